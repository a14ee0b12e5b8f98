"""A tile's records as points in metres, without those that it marks as false."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from onboard.sources.points.gps_time import usable_times_s
from onboard.sources.points.store import POINT, chosen
from onboard.sources.points.systems import SystemChooser
from onboard.sources.points.tile import Tile
from shared.arrays import AnyArray, Bools, Floats
from shared.coordinates import transform_many
from shared.rig import HeightDatum

LOW_NOISE_CLASS, HIGH_NOISE_CLASS = 7, 18
# Far below any scanner's accuracy. The zeros that it leaves let recordings be compressed.
STEP_M = 2.0**-10
# Damaged records land anywhere. Headers have stale bounds too, so a point is dropped only if it
# lies beyond them by this many times their size, or by this much in the steps of its coordinates.
WILD_SIZES, WILD_STEPS = 3, 1_000_000


class TileDecoder:
    def __init__(self, tile: Tile, systems: SystemChooser) -> None:
        self.datum: HeightDatum | None = None
        self.decoded = 0
        self.wild = 0
        self._tile = tile
        self._systems = systems

    def __iter__(self) -> Iterator[AnyArray]:
        header, system, bounds = self._tile.header, None, None
        for records in self._tile.chunks():
            self.decoded += len(records)
            array = records.array
            x, y = (
                array[name] * header.scales[i] + header.offsets[i] for i, name in enumerate("XY")
            )
            if system is None:
                step = len(x) // 1000 + 1
                typical = np.median([x[::step], y[::step]], axis=1)
                system, bounds = self._systems.choose(self._tile, typical), _bounds(header, typical)
                self.datum = system.datum
            keep = _trusted(records)
            if bounds is not None:
                (west, south), (east, north) = bounds
                near = (x >= west) & (x <= east) & (y >= south) & (y <= north)
                self.wild += len(near) - int(np.count_nonzero(near))
                keep &= near
            if not keep.any():
                continue
            if not keep.all():
                x, y, records = x[keep], y[keep], _rows(records, keep)
            if system.xy_scale != 1:
                x, y = x * system.xy_scale, y * system.xy_scale
            x_m, y_m = transform_many(x, y, system.crs, self._systems.crs or system.crs)
            z_m = (records.array["Z"] * header.scales[2] + header.offsets[2]) * system.z_unit_m
            points = _points(records, x_m, y_m, z_m)
            if not np.isfinite(x_m.sum() + y_m.sum()):
                points = chosen(points, np.isfinite(x_m + y_m))
                self.wild += len(x_m) - len(points)
            if len(points):
                yield points


def _bounds(header: Any, typical: Floats) -> Floats | None:
    """None if the header's bounds have nothing to do with the points."""
    low, high = header.mins[:2], header.maxs[:2]
    if not ((low <= typical) & (typical <= high)).all():
        return None
    margin = np.maximum(WILD_SIZES * (high - low).max(), WILD_STEPS * np.abs(header.scales[:2]))
    return np.array([low - margin, high + margin])


def _trusted(records: Any) -> Bools:
    classes = np.asarray(records["classification"])
    noise = (classes == LOW_NOISE_CLASS) | (classes == HIGH_NOISE_CLASS)
    return np.asarray(~noise & (np.asarray(records["withheld"]) == 0))


def _rows(records: Any, keep: Bools) -> Any:
    array = records.array
    whole = array.view(np.dtype((np.void, array.itemsize)))
    return type(records)(whole[keep].view(array.dtype), records.point_format)


def _points(records: Any, x_m: Floats, y_m: Floats, z_m: Floats) -> AnyArray:
    points = np.zeros(len(x_m), POINT)
    for name, column_m in (("x_m", x_m), ("y_m", y_m), ("z_m", z_m)):
        points[name] = np.rint(column_m / STEP_M) * STEP_M
    array = records.array
    timed = "gps_time" in array.dtype.names
    points["time_s"] = usable_times_s(np.ascontiguousarray(array["gps_time"])) if timed else np.nan
    points["intensity"] = array["intensity"]
    points["last"] = np.asarray(records["return_number"]) >= np.asarray(
        records["number_of_returns"]
    )
    return points
