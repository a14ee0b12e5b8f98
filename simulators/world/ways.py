"""A site's paved surfaces as shapes, indexed by place. A street is cut where it is a bridge."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely

from shared.arrays import Bools, Floats
from shared.coordinates import left_of, unit_vectors
from simulators.site import Site, Street
from simulators.vehicles import Traffic

ROAD_RISE_M = 0.35  # of a road's inner edge above the land
EMBANKMENT_RUN = 1.6  # metres outward for each metre of height
_CAMBER = 0.025
_APRON_RISE_M = 0.28
# Paved beyond the lanes: on the inner side, on the kerb side, and past each end. A motorway's
# shoulder has to carry on through its junctions.
_MARGINS_M = {"motorway": (0.75, 2.5, 12.0), "road": (0.35, 0.45, 1.0), "path": (0.0, 0.0, 3.0)}
_VERTEX_SPACING_M = 5.0
_HEADROOM_M = 3.0  # a street this far above another bridges it
_BRIDGE_OVERLAP_M = 2.5  # of a deck on its abutment
_CROSSROADS_REACH_M, _CROSSROADS_ARMS = 25.0, 5  # two streets in and out are a mere joint
_PARKING_MARGIN_M, _PARKING_AISLE_M = 0.8, 4.0


@dataclass(frozen=True, eq=False)
class Places:
    """Points relative to a way."""

    along_m: Floats
    across_m: Floats  # from the inner edge of the lanes towards the kerb
    outside_m: Floats  # beyond the paving; negative on it
    past_end_m: Floats
    level_m: Floats


@dataclass(frozen=True, eq=False)
class Way:
    """A street, or the part of one that is on the ground or on a bridge."""

    street: Street
    number: int  # the same for both directions of a road
    points_m: Floats
    along_m: Floats
    level_m: Floats
    span_m: tuple[float, float]  # paved from and to
    kerb_side: int  # 1 on the left, -1 on the right
    two_way: bool
    length_m: float  # of the whole street
    stops: bool  # at a line, where it ends
    bridge: bool

    @property
    def lanes_m(self) -> float:
        return self.street.lanes * self.street.lane_width_m

    @property
    def paved_m(self) -> tuple[float, float]:
        inner_m, kerb_m, _ = _MARGINS_M[self.street.kind]
        return -inner_m, self.lanes_m + kerb_m

    def beyond(self, along_m: Floats, across_m: Floats) -> tuple[Floats, Floats]:
        """How far points lie beyond the paving's sides, and beyond its ends."""
        (inner_m, kerb_m), (from_m, to_m) = self.paved_m, self.span_m
        return (
            np.maximum(inner_m - across_m, across_m - kerb_m),
            np.maximum(from_m - along_m, along_m - to_m),
        )

    def rise_m(self, places: Places) -> Floats:
        """Of the paving above the land."""
        return places.level_m + ROAD_RISE_M - _CAMBER * np.clip(places.across_m, 0, self.lanes_m)

    def locate(self, xy_m: Floats) -> Places:
        middle_m = (xy_m.min(axis=0) + xy_m.max(axis=0)) / 2
        gaps_m = np.hypot(*(self.points_m[:-1] - middle_m).T)
        reach_m = float(np.hypot(*np.ptp(xy_m, axis=0))) + _VERTEX_SPACING_M
        legs = np.flatnonzero(gaps_m <= gaps_m.min() + reach_m)
        lengths_m = np.diff(self.along_m)[legs]
        east, north = (np.diff(self.points_m, axis=0)[legs].T / lengths_m).astype(np.float32)
        xy, starts = ((p - middle_m).astype(np.float32) for p in (xy_m, self.points_m[legs]))
        dx, dy = xy[:, :1] - starts[:, 0], xy[:, 1:] - starts[:, 1]
        ahead_m, left_m = dx * east + dy * north, dy * east - dx * north
        past_m = ahead_m - np.clip(ahead_m, 0, lengths_m.astype(np.float32))
        best = np.arange(len(xy_m)), (left_m**2 + past_m**2).argmin(axis=1)
        leg, ahead_m, left_m, past_m = legs[best[1]], ahead_m[best], left_m[best], past_m[best]
        # Past its ends the line runs on straight; outside a corner it is rounded.
        past_m[np.where(past_m < 0, leg == 0, leg == len(self.along_m) - 2)] = 0
        along_m = self.along_m[leg] + ahead_m - past_m
        across_m = self.lanes_m / 2 + self.kerb_side * np.copysign(np.hypot(left_m, past_m), left_m)
        aside_m, past_end_m = self.beyond(along_m, across_m)
        level_m = np.interp(along_m, self.along_m, self.level_m)
        return Places(along_m, across_m, np.maximum(aside_m, past_end_m), past_end_m, level_m)


@dataclass(frozen=True, eq=False)
class Apron:
    """Paving with no lanes: a junction or a parking place."""

    shape: shapely.Polygon
    level_m: float
    bridge: bool = False

    def rise_m(self, places: Places) -> Floats:
        return places.level_m + _APRON_RISE_M

    def locate(self, xy_m: Floats) -> Places:
        distance_m = shapely.distance(self.shape.boundary, shapely.points(xy_m))
        outside_m = np.where(shapely.contains_xy(self.shape, xy_m), -distance_m, distance_m)
        zeros = np.zeros(len(xy_m))
        return Places(zeros, zeros, outside_m, zeros, zeros + self.level_m)


class Ways:
    def __init__(self, site: Site, traffic: Traffic) -> None:
        self._site, self._traffic = site, traffic
        self._lines = [shapely.LineString(street.points_m) for street in site.streets]
        self._index = shapely.STRtree(self._lines)
        directions = defaultdict(set)
        for street in site.streets:
            directions[street.road_id].add(street.direction)
        self._roads = {
            road: (n, len(ways) > 1) for n, (road, ways) in enumerate(directions.items())
        }
        self._ways: dict[int, list[Way]] = {}
        highest_m = max((float(street.level_m.max()) for street in site.streets), default=0.0)
        self._reach_m = 25 + EMBANKMENT_RUN * highest_m  # half the widest street, and its verge

    def near(self, low_m: Floats, high_m: Floats) -> tuple[list[Way], list[Apron]]:
        """Whatever may shape the ground in a box."""
        box = shapely.box(*(low_m - self._reach_m), *(high_m + self._reach_m))
        streets = sorted(self._index.query(box, predicate="intersects").tolist())
        aprons, index = self._aprons
        return (
            [way for street in streets for way in self._cut(street)],
            [aprons[number] for number in sorted(index.query(box, predicate="intersects"))],
        )

    def _cut(self, number: int) -> list[Way]:
        if number not in self._ways:
            self._ways[number] = self._pieces(number) if self._lines[number].length else []
        return self._ways[number]

    def _pieces(self, number: int) -> list[Way]:
        street = self._site.streets[number]
        points_m = shapely.get_coordinates(
            shapely.segmentize(
                shapely.remove_repeated_points(self._lines[number]), _VERTEX_SPACING_M
            )
        )
        along_m = chainage_m(points_m)
        level_m = np.interp(along_m, chainage_m(street.points_m), street.level_m)
        aloft = self._aloft(points_m, level_m, street.lanes * street.lane_width_m / 2)
        bridged = aloft[:-1] | aloft[1:]
        cuts = [0, *(np.flatnonzero(np.diff(bridged)) + 1).tolist(), len(bridged)]
        road, two_way = self._roads[street.road_id]
        stops = street.kind == "road" and self._is_crossroads(points_m[-1])
        ways = []
        for first, last in pairwise(cuts):
            overlap_m = _BRIDGE_OVERLAP_M * bridged[first]
            before_m, after_m = (
                _MARGINS_M[street.kind][2] if end in (0, len(bridged)) else overlap_m
                for end in (first, last)
            )
            part = slice(first, last + 1)
            ways.append(
                Way(
                    street,
                    road,
                    points_m[part],
                    along_m[part],
                    level_m[part],
                    (float(along_m[first] - before_m), float(along_m[last] + after_m)),
                    kerb_side=-1 if self._site.drive_on_right else 1,
                    two_way=two_way and street.kind != "motorway",
                    length_m=float(along_m[-1]),
                    stops=stops,
                    bridge=bool(bridged[first]),
                )
            )
        return ways

    def _aloft(self, points_m: Floats, level_m: Floats, half_width_m: float) -> Bools:
        """Where an embankment would bury a lower street."""
        aloft = np.zeros(len(points_m), bool)
        if level_m.max() < _HEADROOM_M:
            return aloft
        points = shapely.points(points_m)
        pairs = self._index.query(points, predicate="dwithin", distance=self._reach_m)
        for other in np.unique(pairs[1]):
            mine, line, street = (
                pairs[0, pairs[1] == other],
                self._lines[other],
                self._site.streets[other],
            )
            along_m = shapely.line_locate_point(line, points[mine])
            above_m = level_m[mine] - np.interp(
                along_m, chainage_m(street.points_m), street.level_m
            )
            clear_m = street.lanes * street.lane_width_m / 2 + _MARGINS_M[street.kind][1]
            near = shapely.distance(line, points[mine]) < clear_m + half_width_m + above_m / 2
            aloft[mine] |= near & (above_m >= _HEADROOM_M)
        return aloft

    def _is_crossroads(self, xy_m: Floats) -> bool:
        near = self._index.query(shapely.Point(xy_m), "dwithin", _CROSSROADS_REACH_M)
        streets = (self._site.streets[number] for number in near)
        ends_m = [street.points_m[[0, -1]] for street in streets if street.kind == "road"]
        gaps_m = np.linalg.norm(np.array(ends_m) - xy_m, axis=-1).min(axis=1)
        return bool((gaps_m < _CROSSROADS_REACH_M).sum() >= _CROSSROADS_ARMS)

    @cached_property
    def _aprons(self) -> tuple[list[Apron], shapely.STRtree]:
        aprons = [Apron(shape, 0.0) for shape in _parking_places(self._traffic)]
        for junction in self._site.junctions:
            if len(junction.outline_m) >= 3:
                outline_m, level_m = junction.outline_m, junction.level_m
                shape = shapely.make_valid(shapely.Polygon(outline_m)).buffer(0.45, quad_segs=1)
                aloft = self._aloft(outline_m, np.full(len(outline_m), level_m), 0).any()
                aprons.append(Apron(shape, level_m, bool(aloft)))
        return aprons, shapely.STRtree([apron.shape for apron in aprons])


def chainage_m(points_m: Floats) -> Floats:
    return np.asarray(np.r_[0.0, np.cumsum(np.hypot(*np.diff(points_m, axis=0).T))])


def _parking_places(traffic: Traffic) -> list[shapely.Polygon]:
    states = traffic.at(0.0)
    states = states.take(traffic.fleet.parked[states.vehicle] & (states.level_m < 1))
    fleet = traffic.fleet.take(states.vehicle)
    ahead = unit_vectors(states.heading_rad)
    front_m, side_m = (
        ahead * fleet.length_m[:, None] / 2,
        left_of(ahead) * fleet.width_m[:, None] / 2,
    )
    corners_m = [front_m + side_m, front_m - side_m, -front_m - side_m, side_m - front_m]
    boxes = shapely.polygons(states.xy_m[:, None] + np.stack(corners_m, axis=1))
    # Growing and shrinking joins neighbours, and rows with an aisle between them.
    grown = shapely.buffer(boxes, _PARKING_AISLE_M + _PARKING_MARGIN_M, join_style="mitre")
    lots = shapely.union_all(grown).buffer(-_PARKING_AISLE_M, join_style="mitre")
    return [lot for lot in shapely.get_parts(lots.simplify(0.1)) if not lot.is_empty]
