"""What the simulated sensors truly had before them. It is truth, and never part of a message."""

from dataclasses import dataclass

from shared.arrays import Floats, Ints
from shared.columns import Columns
from shared.messages import Sensor


@dataclass(frozen=True, eq=False)
class Glimpses(Columns):
    """A row for each vehicle whose centre one look passed over."""

    vehicle: Ints
    time_s: Floats
    visible_share: Floats  # of its top: not under trees, bridges or cloud, nor beyond the edge
    pixel: Floats  # (n, 2): its centre at half its height, in the frame as sent; NaN for a scanner


@dataclass(frozen=True, eq=False)
class Exposure:
    """One frame, one turn of a spinning scanner, or about a second of a scan line's way."""

    sensor: Sensor
    name: str  # of the frame; empty for a scanner
    start_s: float
    end_s: float
    outline_m: Floats  # on the ground
    glimpses: Glimpses

    @property
    def swept(self) -> bool:
        """False if the whole outline is seen at one instant."""
        return self.end_s > self.start_s
