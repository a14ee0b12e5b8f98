"""Points sorted into buckets, in memory while they are few and in a temporary file beyond that."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from shared.arrays import AnyArray, Ints
from shared.errors import SkytallyError

# A million points. The system caches the file, so it is hardly slower.
MEMORY_BYTES = 32 << 20
# NumPy moves records of 32 bytes fastest.
POINT = np.dtype(
    {
        "names": ["x_m", "y_m", "time_s", "z_m", "intensity", "last"],
        "formats": ["f8", "f8", "f8", "f4", "u2", "?"],
        "itemsize": 32,
    }
)
# Points of one tile and one bucket that lie together in the store.
RUN = np.dtype([("key", "i8"), ("tile", "i8"), ("start", "i8"), ("count", "i8")])
_WHOLE = np.dtype((np.void, POINT.itemsize))


class PointStore:
    def __init__(self) -> None:
        # The file has no name, so it goes with the process however that ends.
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES, prefix="skytally-")  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._runs = [np.empty(0, RUN)]
        self._count = 0

    def add(self, points: AnyArray, keys: Ints, tile: int) -> None:
        if (keys[1:] < keys[:-1]).any():
            low = keys.min()
            # Sixteen bits are sorted by radix, in linear time.
            small = (keys - low).astype(np.uint16) if keys.max() - low < 1 << 16 else keys
            order = np.argsort(small, kind="stable")
            points, keys = points.view(_WHOLE).take(order), keys[order]
        starts = np.r_[0, np.flatnonzero(keys[1:] != keys[:-1]) + 1]
        runs = np.empty(len(starts), RUN)
        runs["key"], runs["tile"] = keys[starts], tile
        runs["start"], runs["count"] = self._count + starts, np.diff(starts, append=len(keys))
        try:
            self._file.seek(self._count * POINT.itemsize)
            self._file.write(points.view(np.uint8).data)
        except OSError as error:
            raise SkytallyError(
                f"cannot sort the points in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR "
                f"to a folder with room for {POINT.itemsize} bytes a point"
            ) from error
        self._runs.append(runs)
        self._count += len(keys)

    def runs(self) -> AnyArray:
        """In the order in which they were added."""
        return np.concatenate(self._runs)

    def read(self, runs: AnyArray, every: int = 1) -> AnyArray:
        """The points of these runs, or every so manieth."""
        if every > 1:
            parts = [self.read(run[None]).view(_WHOLE)[::every].copy() for run in runs]
            return np.concatenate(parts).view(POINT)
        data, done = np.empty(runs["count"].sum() * POINT.itemsize, np.uint8), 0
        for start, count in zip(runs["start"].tolist(), runs["count"].tolist(), strict=True):
            self._file.seek(start * POINT.itemsize)
            done += self._file.readinto(data[done : done + count * POINT.itemsize].data)
        return data.view(POINT)


def grouped(runs: AnyArray, field: str) -> Iterator[AnyArray]:
    """The runs that share each value of a field, in rising order."""
    runs = runs[np.argsort(runs[field], kind="stable")]
    yield from np.split(runs, np.flatnonzero(np.diff(runs[field])) + 1)


def joined(parts: list[AnyArray]) -> AnyArray:
    return np.concatenate([part.view(_WHOLE) for part in parts]).view(POINT)


def chosen(points: AnyArray, rows: AnyArray) -> AnyArray:
    """As `points[rows]`, which would copy field by field."""
    return points.view(_WHOLE)[rows].view(POINT)
