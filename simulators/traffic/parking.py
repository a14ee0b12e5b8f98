"""Parked vehicles, in bays at the kerb and in car parks, with the paving under them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from shared.arrays import Floats
from shared.coordinates import bearings_rad, left_of
from simulators.site import Junction, Site
from simulators.traffic.trajectories import Trajectories
from simulators.traffic.vehicle_types import MODELS, fleet_of

_PARKING_MODELS = [model for model in MODELS if model.greatest[0] <= 5.5 and model.share > 0.01]
_OCCUPIED = 0.75
_KERB_PLACE_M = (6.2, 2.4)  # along and across the road
_PLACES_PER_BAY = 6
_STALL_M = (2.7, 5.2)
_STALLS_PER_ROW = 14
_AISLE_M = 6.0
_VERGE_M = 6.0  # between a car park and any road
_JUNCTION_CLEARANCE_M = 8.0


@dataclass(frozen=True, eq=False)
class _Lot:
    outline: shapely.Polygon
    places_m: Floats
    heading_rad: Floats


def with_parking(
    site: Site,
    route: shapely.LineString,
    near_m: float,
    per_km: float,
    car_parks: int,
    area: shapely.Geometry,
    random: np.random.Generator,
) -> tuple[Site, Trajectories]:
    """`per_km` counts along each kerb. Car parks lie as close to `near_m` on the route as fits."""
    lanes = [
        shapely.LineString(street.points_m).buffer(
            street.lanes * street.lane_width_m / 2, cap_style="flat"
        )
        for street in site.streets
    ]
    crossings = [
        shapely.MultiPoint(each.outline_m).convex_hull.buffer(_JUNCTION_CLEARANCE_M)
        for each in site.junctions
    ]
    paved = shapely.STRtree(lanes + crossings)
    lots: list[_Lot] = []
    for lot in _car_parks(route, near_m):
        room = lot.outline.buffer(_VERGE_M)
        free = area.contains(room) and not len(paved.query(room, "intersects"))
        if len(lots) < car_parks and free and not any(room.intersects(o.outline) for o in lots):
            lots.append(lot)
    for lot in _bays(site, per_km, random):
        # On a bend the straight bay touches its own street.
        if area.contains(lot.outline) and not len(
            paved.query(lot.outline.buffer(-0.4), "intersects")
        ):
            lots.append(lot)
    places_m = np.vstack([np.empty((0, 2)), *(lot.places_m for lot in lots)])
    heading_rad = np.concatenate([np.empty(0), *(lot.heading_rad for lot in lots)])
    taken = random.random(len(places_m)) < _OCCUPIED
    count = int(taken.sum())
    shares = np.array([model.share for model in _PARKING_MODELS])
    models = random.choice(len(shares), count, p=shares / shares.sum())
    parked = Trajectories.standing(
        fleet_of([_PARKING_MODELS[model].drawn(random) for model in models], parked=True),
        places_m[taken] + random.uniform(-0.15, 0.15, (count, 2)),
        heading_rad[taken] + random.normal(0, 0.02, count),
    )
    paving = (Junction(shapely.get_coordinates(lot.outline)[:-1], 0.0) for lot in lots)
    return replace(site, junctions=(*site.junctions, *paving)), parked


def _bays(site: Site, per_km: float, random: np.random.Generator) -> Iterator[_Lot]:
    length_m = _PLACES_PER_BAY * _KERB_PLACE_M[0]
    chance = per_km * _KERB_PLACE_M[0] / 1000 / _OCCUPIED
    ahead_m = (np.arange(_PLACES_PER_BAY) + 0.5) * _KERB_PLACE_M[0] - length_m / 2
    for street in site.streets:
        if street.kind != "road" or street.level_m.any():
            continue
        line = shapely.LineString(street.points_m)
        starts_m = np.arange(_JUNCTION_CLEARANCE_M, line.length - length_m, length_m)
        aside_m = (street.lanes * street.lane_width_m + _KERB_PLACE_M[1]) / 2
        for start_m in starts_m[random.random(len(starts_m)) < chance]:
            middle_m, along = _chord(line, start_m, start_m + length_m)
            middle_m += left_of(along) * (-aside_m if site.drive_on_right else aside_m)
            yield _Lot(
                _rectangle(middle_m, along, length_m, _KERB_PLACE_M[1]),
                middle_m + ahead_m[:, None] * along,
                np.full(_PLACES_PER_BAY, bearings_rad(along)),
            )


def _car_parks(line: shapely.LineString, near_m: float) -> Iterator[_Lot]:
    """Every place worth trying for two rows of stalls, the nearest first."""
    length_m, depth_m = _STALLS_PER_ROW * _STALL_M[0], 2 * _STALL_M[1] + _AISLE_M
    ahead_m = np.tile((np.arange(_STALLS_PER_ROW) + 0.5) * _STALL_M[0] - length_m / 2, 2)
    row = np.repeat((-1, 1), _STALLS_PER_ROW)
    tries_m = [(on, aside) for on in range(-400, 401, 20) for aside in (-24, 24, -40, 40)]
    for on_m, aside_m in sorted(tries_m, key=lambda each: np.hypot(*each)):
        at_m = near_m + on_m
        if length_m < at_m < line.length - length_m:
            middle_m, along = _chord(line, at_m - length_m / 2, at_m + length_m / 2)
            left = left_of(along)
            middle_m += aside_m * left
            across_m = row * (_STALL_M[1] + _AISLE_M) / 2
            yield _Lot(
                _rectangle(middle_m, along, length_m + 2, depth_m),
                middle_m + ahead_m[:, None] * along + across_m[:, None] * left,
                bearings_rad(row[:, None] * left),
            )


def _chord(line: shapely.LineString, from_m: float, to_m: float) -> tuple[Floats, Floats]:
    start_m, end_m = shapely.get_coordinates(shapely.line_interpolate_point(line, [from_m, to_m]))
    return (start_m + end_m) / 2, (end_m - start_m) / np.linalg.norm(end_m - start_m)


def _rectangle(middle_m: Floats, along: Floats, length_m: float, width_m: float) -> shapely.Polygon:
    axis = shapely.LineString([middle_m - length_m / 2 * along, middle_m + length_m / 2 * along])
    return axis.buffer(width_m / 2, cap_style="flat")
