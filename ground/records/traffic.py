"""Traffic rows, placed on the present line of their road."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import shapely

from ground.records.record import Record, Value, published_shape, rounded
from ground.store import Period, Snapshot
from ground.store.snapshot import ALWAYS
from ground.traffic.flown_roads import FlownRoad, group_same_roads
from ground.traffic.tally import ALL_LANES
from ground.traffic.window import TrafficRow
from shared.timescale import to_iso

# Lanes, directions and neighbouring windows share a segment's shape.
_CACHED_SHAPES = 4096


def traffic_records(
    snapshot: Snapshot, period: Period = ALWAYS, *, latest: bool = False
) -> Iterator[Record]:
    """By window, road, direction, segment and lane. `latest` keeps each segment's newest window."""
    rows: Iterable[tuple[int, TrafficRow, FlownRoad]] = (
        (start_ns, row, road)
        for start_ns, row in snapshot.traffic(period, newest=latest)
        # A road can be withdrawn or cut short between deriving the traffic and reading it.
        if (road := snapshot.road(row.flight_key, row.road_id))
        and max(row.from_m, road.line.start_m) < min(row.to_m, road.line.end_m)
    )
    if latest:
        rows = _newest_of_all_flights(list(rows))
    shape = lru_cache(_CACHED_SHAPES)(_shape)
    for start_ns, row, road in rows:
        line, measures = road.line, row.measures
        from_m, to_m = max(row.from_m, line.start_m), min(row.to_m, line.end_m)
        values: dict[str, Value] = {
            "road_id": row.road_id,
            "direction": row.direction,
            "from_m": rounded(from_m - line.start_m, 1),
            "to_m": rounded(to_m - line.start_m, 1),
            "lane": "all" if row.lane == ALL_LANES else row.lane,
            "start": to_iso(row.from_ns),
            "end": to_iso(min(row.until_ns, start_ns + snapshot.window_ns)),
            "observed_m": rounded(measures.observed_m, 1),
            "vehicles": measures.vehicles,
            "density_veh_km": rounded(measures.density_veh_km, 2),
            "density_sd": rounded(measures.density_sd, 2),
            "speed_kmh": rounded(measures.speed_kmh, 2),
            "speed_sd_kmh": rounded(measures.speed_sd_kmh, 2),
            "flow_veh_h": rounded(measures.flow_veh_h, 1),
            "flow_sd": rounded(measures.flow_sd, 1),
            "level_of_service": measures.level_of_service,
            "speed_source": measures.speed_source,
        }
        flights = tuple(snapshot.flights[key] for key in row.seen_by)
        yield Record(values, shape(road, from_m, to_m), flights)


def _shape(road: FlownRoad, from_m: float, to_m: float) -> shapely.Geometry | None:
    return published_shape(shapely.LineString(road.line.stretch(from_m, to_m)), road.flight.crs)


def _newest_of_all_flights(
    rows: list[tuple[int, TrafficRow, FlownRoad]],
) -> list[tuple[int, TrafficRow, FlownRoad]]:
    """Drops the rows, which are in order of time, that a later flight has superseded."""
    groups = group_same_roads(dict.fromkeys(road for _, _, road in rows))
    leader = {road: group[0] for group in groups for road in group}
    newest_ns = {
        (leader[road], row.direction, row.segment): start_ns for start_ns, row, road in rows
    }
    return [
        (start_ns, row, road)
        for start_ns, row, road in rows
        if start_ns == newest_ns[leader[road], row.direction, row.segment]
    ]
