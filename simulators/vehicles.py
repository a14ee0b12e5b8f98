"""The vehicles of a scenario and where each is at any time. Conventions are those of `site`."""

from dataclasses import dataclass
from typing import Protocol

from shared.arrays import Bools, Floats, Ints
from shared.columns import Columns


@dataclass(frozen=True, eq=False)
class Fleet(Columns):
    """A row for each vehicle; its number is that of its row."""

    class_index: Ints  # into VEHICLE_CLASSES
    length_m: Floats
    width_m: Floats
    height_m: Floats
    parked: Bools


@dataclass(frozen=True, eq=False)
class States(Columns):
    vehicle: Ints
    xy_m: Floats  # of its centre
    level_m: Floats  # of the road under it, above the terrain
    heading_rad: Floats
    speed_mps: Floats


class Traffic(Protocol):
    @property
    def fleet(self) -> Fleet: ...

    def at(self, time_s: float) -> States:
        """Every vehicle that exists then, parked ones too."""
