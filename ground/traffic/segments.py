"""How a road is cut into segments."""

import math
from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats, Ints

# Moving a road's end changes no segment further from it than this many segment lengths.
END_REACH_SEGMENTS = 2


@dataclass(frozen=True)
class Segments:
    """Segment n runs from chainage n * `segment_m` to the next multiple.

    Cutting on chainage keeps the segments in place while a road grows. An end piece of half a
    segment or less joins its neighbour, because one car on 3 m would read as 333 per km.
    """

    start_m: float
    end_m: float
    segment_m: float

    @property
    def first(self) -> int:
        return math.floor(self.start_m / self.segment_m + 0.5)

    @property
    def last(self) -> int:
        return max(self.first, math.ceil(self.end_m / self.segment_m - 0.5) - 1)

    def index(self, along_m: Floats) -> Ints:
        index = np.clip(np.floor(along_m / self.segment_m), self.first, self.last)
        return np.asarray(index, np.int64)

    def bounds_m(self, index: int) -> tuple[float, float]:
        return (
            self.start_m if index == self.first else index * self.segment_m,
            self.end_m if index == self.last else (index + 1) * self.segment_m,
        )
