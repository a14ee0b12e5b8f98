"""How vehicles stand on the road: its height under them, and its slope."""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Bools, Floats
from shared.columns import Columns
from shared.coordinates import left_of, unit_vectors
from simulators.vehicles import Fleet, States
from simulators.world.relief import Relief
from simulators.world.tiles import Mosaic
from simulators.world.ways import ROAD_RISE_M

_AXLES = 0.35  # of a vehicle's length, before and behind its centre
_TOLERANCE_M = 1.3  # a surface further than this from a vehicle's level is not its road
_LOWEST_DECK_M = 2.0
# Points on a vehicle's top, as shares of its length, width and height.
_TOP = np.array([(a, b, 1.0) for a in np.linspace(-0.4, 0.4, 5) for b in (-0.33, 0, 0.33)])


@dataclass(frozen=True, eq=False)
class Stances(Columns):
    origin_m: Floats  # (n, 3): the road under the centre
    axes: Floats  # (n, 3, 3): ahead, left and up as rows. Ahead rises with the road
    size_m: Floats  # (n, 3): length, width and height
    on_bridge: Bools

    def tops_m(self) -> Floats:
        """Points (n, k, 3) spread over each vehicle's top."""
        return np.asarray(self.origin_m[:, None] + (_TOP * self.size_m[:, None]) @ self.axes)


def axles_m(states: States, fleet: Fleet) -> Floats:
    """Rear and front, (2, n, 2)."""
    reach_m = unit_vectors(states.heading_rad) * _AXLES * fleet.length_m[states.vehicle, None]
    return np.stack([states.xy_m - reach_m, states.xy_m + reach_m])


def stand(states: States, fleet: Fleet, relief: Relief, mosaic: Mosaic) -> Stances:
    xy_m = axles_m(states, fleet)
    expected_m = relief.height_m(xy_m) + states.level_m + ROAD_RISE_M
    floor_m, deck_m = mosaic.at(xy_m, "coarse_floor_m"), mosaic.at(xy_m, "coarse_lift_m")
    on_deck = (np.abs(deck_m - expected_m) < _TOLERANCE_M) & (states.level_m > _LOWEST_DECK_M)
    road_m = np.where(np.abs(floor_m - expected_m) < _TOLERANCE_M, floor_m, expected_m)
    rear_m, front_m = np.where(on_deck, deck_m, road_m)
    size_m = np.column_stack([fleet.length_m, fleet.width_m, fleet.height_m])[states.vehicle]
    ahead = unit_vectors(states.heading_rad)
    axes = np.zeros((len(states), 3, 3))
    axes[:, 0, :2], axes[:, 1, :2], axes[:, 2, 2] = ahead, left_of(ahead), 1
    axes[:, 0, 2] = (front_m - rear_m) / (2 * _AXLES * size_m[:, 0])
    origin_m = np.column_stack([states.xy_m, (front_m + rear_m) / 2])
    return Stances(origin_m, axes, size_m, np.asarray(on_deck.any(axis=0)))
