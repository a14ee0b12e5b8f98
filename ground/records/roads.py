"""Roads, as centrelines and as surfaces."""

from collections.abc import Iterator

import shapely
from shapely.geometry.polygon import orient

from ground.records.record import Record, Value, published_shape, rounded
from ground.store import Snapshot
from ground.traffic.flown_roads import FlownRoad, group_same_roads
from shared.roads.network import LANE_WIDTH_M, stated_width_m


def road_records(snapshot: Snapshot) -> Iterator[Record]:
    for same in _roads(snapshot):
        yield _record(snapshot, same, same[0].line.geometry)


def surface_records(snapshot: Snapshot) -> Iterator[Record]:
    """Each centreline widened to the road's width, or to one lane a direction where it has none."""
    for same in _roads(snapshot):
        line = same[0].line
        width_m = stated_width_m(line.road) or LANE_WIDTH_M * len(line.road.directions)
        surface = line.geometry.buffer(width_m / 2, quad_segs=4, cap_style="flat")
        if surface.geom_type == "Polygon":
            surface = orient(surface)  # GeoJSON wants outer rings anticlockwise
        yield _record(snapshot, same, surface)


def _roads(snapshot: Snapshot) -> list[list[FlownRoad]]:
    return group_same_roads(road for key in snapshot.flights for road in snapshot.roads(key))


def _record(snapshot: Snapshot, same: list[FlownRoad], shape_m: shapely.Geometry) -> Record:
    line = same[0].line
    road = line.road
    values: dict[str, Value] = {
        "road_id": road.id,
        "name": road.name or None,
        "oneway": road.oneway,
        "lanes": road.lanes,
        "width_m": rounded(stated_width_m(road), 2),
        "maxspeed_kmh": rounded(road.maxspeed_kmh, 1),
        "length_m": rounded(line.end_m - line.start_m, 1),
        "derived": road.derived,
    }
    flights = tuple(snapshot.flights[each.flight_key] for each in same)
    return Record(values, published_shape(shape_m, same[0].flight.crs), flights)
