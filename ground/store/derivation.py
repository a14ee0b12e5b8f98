"""Keeps the traffic table in step with the observations, one time window at a time."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from ground.store.snapshot import Period, Snapshot
from ground.store.tables import (
    observations,
    stale_moments,
    traffic,
    traffic_inputs,
    traffic_recipe,
)
from ground.traffic.exposure import Exposure, exposures
from ground.traffic.flown_roads import FlownRoad
from ground.traffic.window import window_traffic
from shared.messages import Direction
from shared.settings import TrafficSettings
from shared.timescale import SECOND_NS

# Raise it with any change in `ground.traffic` that alters a figure: stores then compute afresh.
METHOD = 1


def follows_recipe(connection: Connection, settings: TrafficSettings) -> bool:
    found = connection.execute(select(traffic_recipe)).mappings().first()
    return found is not None and dict(found) == _recipe(settings)


def start_afresh(connection: Connection, settings: TrafficSettings) -> None:
    for table in (traffic, traffic_inputs, stale_moments, traffic_recipe):
        connection.execute(delete(table))
    moments = select(observations.c.time_ns).distinct()
    connection.execute(insert(stale_moments).from_select(["time_ns"], moments))
    connection.execute(insert(traffic_recipe), _recipe(settings))


def stale_windows(connection: Connection, settings: TrafficSettings) -> list[int]:
    window_ns = settings.window_s * SECOND_NS
    moments = connection.scalars(select(stale_moments.c.time_ns))
    return sorted({time_ns - time_ns % window_ns for time_ns in moments})


def derive_window(connection: Connection, start_ns: int, settings: TrafficSettings) -> None:
    snapshot = Snapshot(connection, settings.window_s * SECOND_NS)
    window = Period(start_ns, start_ns + snapshot.window_ns - 1)
    seen: dict[FlownRoad, dict[Direction, Exposure]] = {}
    inputs = []
    for stored in snapshot.flights_observing(window):
        observed = list(snapshot.observations(stored.key, window))
        withdrawn = snapshot.withdrawn_vehicles(stored.key)
        by_road: dict[str, dict[Direction, Exposure]] = defaultdict(dict)
        for (road_id, direction), exposure in exposures(observed).items():
            by_road[road_id][direction] = exposure
        for road_id, by_direction in by_road.items():
            # Before withdrawn vehicles and unknown roads are left out: either can come back.
            place = {"flight_key": stored.key, "road_id": road_id, "start_ns": start_ns}
            inputs.append(place | _extent(by_direction.values()))
            if road := snapshot.road(stored.key, road_id):
                seen[road] = {way: each.without(withdrawn) for way, each in by_direction.items()}
    rows = [
        {"start_ns": start_ns, "position": position, **vars(row), **vars(row.measures)}
        for position, row in enumerate(window_traffic(seen, settings.segment_m))
    ]
    for table, values in ((traffic, rows), (traffic_inputs, inputs)):
        connection.execute(delete(table).where(table.c.start_ns == start_ns))
        if values:
            names = table.c.keys()
            connection.execute(insert(table), [{n: row[n] for n in names} for row in values])
    connection.execute(
        delete(stale_moments).where(stale_moments.c.time_ns.between(start_ns, window.last_ns))
    )


def _recipe(settings: TrafficSettings) -> dict[str, float]:
    return {"method": METHOD, "segment_m": settings.segment_m, "window_s": settings.window_s}


def _extent(exposed: Collection[Exposure]) -> dict[str, object]:
    ids = np.concatenate([exposure.presences.vehicle_id for exposure in exposed])
    return {
        "from_m": min(float(exposure.looks.from_m.min()) for exposure in exposed),
        "to_m": max(float(exposure.looks.to_m.max()) for exposure in exposed),
        "lowest_vehicle": int(ids.min()) if len(ids) else None,
        "highest_vehicle": int(ids.max()) if len(ids) else None,
    }
