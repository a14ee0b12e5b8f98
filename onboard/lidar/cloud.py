"""Points on their way from a batch to a sweep, and the grid of cells that they are kept by."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from shared.arrays import Bools, Floats, Ints
from shared.columns import Columns

# Holds some 30 points of the sparsest usable scan. A tile of untimed points is a whole number.
CELL_M = 4
_CELL_BITS = 23
_CELL_BIAS = 1 << (_CELL_BITS - 1)
ROW_STEP = 1 << _CELL_BITS  # from a cell's key to that of the cell north of it
MAX_COORDINATE_M = CELL_M * (_CELL_BIAS - 8)


def cell_key(x_m: Floats, y_m: Floats) -> Ints:
    """Names the cell of each point. Keys ascend from west to east, then from south to north."""
    cols, rows = ((v / CELL_M + _CELL_BIAS).astype(np.int64) for v in (x_m, y_m))
    return rows * ROW_STEP + cols


def cell_corner_m(key: Ints) -> Ints:
    """The south-west corner of each cell."""
    return (np.column_stack([key % ROW_STEP, key // ROW_STEP]) - _CELL_BIAS) * CELL_M


@dataclass(frozen=True, eq=False)
class Cloud(Columns):
    x_m: Floats
    y_m: Floats
    z_m: Floats
    time_s: Floats  # since the flight's first batch
    intensity: Floats
    last: Bools
    cell: Ints
    swept: Bools  # a sweep has reported its cell; it is kept as the surroundings of the next
    claimed: Bools  # by a vehicle that has been reported

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
