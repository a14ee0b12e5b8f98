"""Traffic with prescribed speeds: each lane is a column of vehicles that a wave runs through.

A vehicle that would stand at p is at p + v·t + A·sin(k·p + ω·t). Two neighbours are then never
closer than (1 - k·A) times their spacing in p, which is chosen so that a safe gap remains.
"""

import math
from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats
from shared.messages import Road, VehicleClass
from simulators.scene import layout
from simulators.scene.layout import Alignment
from simulators.truth import TrueVehicle

# Least and greatest length, width and height in metres.
_SIZES_M: dict[VehicleClass, tuple[tuple[float, float, float], tuple[float, float, float]]] = {
    "car": ((3.8, 1.70, 1.4), (4.95, 1.92, 1.7)),
    "van": ((5.2, 1.95, 2.0), (6.9, 2.10, 2.6)),
    "truck": ((8.5, 2.45, 3.4), (18.0, 2.55, 4.0)),
    "bus": ((11.5, 2.50, 3.1), (13.5, 2.55, 3.6)),
}
# Shares of these classes in lanes 1, 2 and 3.
_CLASS_SHARES = ((0.54, 0.13, 0.28, 0.05), (0.85, 0.13, 0.01, 0.01), (0.95, 0.05, 0.0, 0.0))
_MAXSPEED_KMH = 130.0
_VERTEX_SPACING_M = 20.0
_OFF_CENTRE_M = 0.35  # keeps two lorries side by side apart
_PARKED_CARS = 6


@dataclass(frozen=True)
class Carriageway:
    """One direction of the motorway and the state of its traffic."""

    road_id: str
    sense: int  # 1 along the alignment and on its right, -1 against it and on its left
    speeds_kmh: tuple[float, ...]  # mean, in lanes 1, 2 and 3
    wave_kmh: float  # how far speeds swing about the mean
    wave_period_s: float
    squeeze: float  # k·A: the share by which spacings swing
    least_gap_m: float
    mean_extra_gap_m: float


CARRIAGEWAYS = (
    Carriageway("eastbound", 1, (88, 110, 128), 4, 30, 0.05, 24, 42),
    Carriageway("westbound", -1, (21, 26, 30), 13, 45, 0.3, 2.5, 4.5),
)


def roads(alignment: Alignment, origin_m: Floats) -> tuple[Road, ...]:
    """The middle of each carriageway's running lanes, drawn in the direction of travel."""
    count = math.ceil((alignment.to_m - alignment.from_m) / _VERTEX_SPACING_M) + 1
    along_m = np.linspace(alignment.from_m, alignment.to_m, count)
    offset_m = (layout.LANES_FROM_M + layout.LANES_TO_M) / 2
    return tuple(
        Road(
            id=way.road_id,
            points=origin_m + alignment.at(along_m[:: way.sense], -way.sense * offset_m),
            name=f"Simulated motorway, {way.road_id}",
            oneway="forward",
            lanes=layout.LANES,
            width_m=round(layout.LANES * layout.LANE_WIDTH_M, 2),
            maxspeed_kmh=_MAXSPEED_KMH,
        )
        for way in CARRIAGEWAYS
    )


@dataclass(frozen=True)
class _Body:
    vehicle_class: VehicleClass
    length_m: float
    width_m: float
    height_m: float


def _draw_body(vehicle_class: VehicleClass, rng: np.random.Generator) -> _Body:
    low, high = np.array(_SIZES_M[vehicle_class])
    share = rng.uniform() ** (0.4 if vehicle_class == "truck" else 1)  # most are articulated
    return _Body(vehicle_class, *(low + share * (high - low)).round(2).tolist())


class _Lane:
    def __init__(
        self,
        way: Carriageway,
        lane: int,
        alignment: Alignment,
        duration_s: float,
        rng: np.random.Generator,
    ) -> None:
        self.way, self.lane = way, lane
        self._speed_mps = way.speeds_kmh[lane - 1] / 3.6
        self._omega = 2 * math.pi / way.wave_period_s
        self._amplitude_m = way.wave_kmh / 3.6 / self._omega
        first_m, last_m = sorted((way.sense * alignment.from_m, way.sense * alignment.to_m))
        # Starts far enough upstream for the road to stay full until the end.
        place_m = first_m - self._speed_mps * duration_s - self._amplitude_m
        self.bodies: list[_Body] = []
        places_m = []
        classes = list(_SIZES_M)
        while place_m < last_m + self._amplitude_m:
            body = _draw_body(classes[rng.choice(len(classes), p=_CLASS_SHARES[lane - 1])], rng)
            behind_m = self.bodies[-1].length_m if self.bodies else 0.0
            place_m += ((behind_m + body.length_m) / 2 + way.least_gap_m) / (1 - way.squeeze)
            place_m += rng.gamma(1.5, way.mean_extra_gap_m / 1.5)
            self.bodies.append(body)
            places_m.append(place_m)
        self._places_m = np.array(places_m)
        self._phases = way.squeeze / self._amplitude_m * self._places_m + rng.uniform(0, 1.5)
        off_centre_m = rng.triangular(-_OFF_CENTRE_M, 0, _OFF_CENTRE_M, len(places_m))
        self.left_m = -way.sense * layout.lane_offset_m(lane) + off_centre_m

    def at(self, time_s: float) -> tuple[Floats, Floats]:
        """Each vehicle's chainage, and how fast it covers chainage."""
        phases = self._phases + self._omega * time_s
        travelled_m = self._places_m + self._speed_mps * time_s + self._amplitude_m * np.sin(phases)
        rates_mps = self._speed_mps + self._amplitude_m * self._omega * np.cos(phases)
        return self.way.sense * travelled_m, rates_mps


class Traffic:
    def __init__(self, alignment: Alignment, duration_s: float, rng: np.random.Generator) -> None:
        self._alignment = alignment
        self._parked = _parked_cars(alignment, rng)
        self._lanes = [
            _Lane(way, lane, alignment, duration_s, rng)
            for way in CARRIAGEWAYS
            for lane in range(1, layout.LANES + 1)
        ]

    def at(self, time_s: float) -> list[TrueVehicle]:
        """Every vehicle on the mapped stretch."""
        alignment = self._alignment
        vehicles = list(self._parked)
        first_id = len(vehicles) + 1
        for lane in self._lanes:
            along_m, rates_mps = lane.at(time_s)
            xy = alignment.at(along_m, lane.left_m)
            speeds_mps = rates_mps * alignment.stretch(along_m, lane.left_m)
            headings_deg = np.degrees(alignment.bearing_rad(along_m)) + 90 * (1 - lane.way.sense)
            on_map = (along_m > alignment.from_m) & (along_m < alignment.to_m)
            vehicles += [
                TrueVehicle(
                    id=first_id + index,
                    x_m=float(xy[index, 0]),
                    y_m=float(xy[index, 1]),
                    speed_mps=float(speeds_mps[index]),
                    heading_deg=float(headings_deg[index] % 360),
                    **vars(lane.bodies[index]),
                    road_id=lane.way.road_id,
                    direction="forward",
                    lane=lane.lane,
                )
                for index in np.flatnonzero(on_map).tolist()
            ]
            first_id += len(lane.bodies)
        return vehicles


def _parked_cars(alignment: Alignment, rng: np.random.Generator) -> list[TrueVehicle]:
    bays_m = np.arange(layout.LAY_BY_ALONG_M[0] + 5, layout.LAY_BY_ALONG_M[1] - 4, 7.0)
    along_m = np.sort(rng.choice(bays_m, _PARKED_CARS, replace=False))
    along_m += rng.uniform(-0.5, 0.5, _PARKED_CARS)
    xy = alignment.at(along_m, -(layout.PAVED_TO_M + layout.LAY_BY_WIDTH_M - 1.6))
    headings_deg = np.degrees(alignment.bearing_rad(along_m)) + rng.uniform(-3, 3, _PARKED_CARS)
    return [
        TrueVehicle(
            id=index + 1,
            x_m=float(xy[index, 0]),
            y_m=float(xy[index, 1]),
            speed_mps=0.0,
            heading_deg=float(headings_deg[index]),
            **vars(_draw_body("car", rng)),
            road_id=None,
            direction=None,
            lane=None,
        )
        for index in range(_PARKED_CARS)
    ]
