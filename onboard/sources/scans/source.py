"""What any scanner's files become."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from shared.arrays import Floats
from shared.messages import LidarPacket, Navigation, PointBatch, RoadMap
from shared.rig import HeightDatum

ScanMessage = Navigation | LidarPacket | PointBatch


@dataclass(frozen=True)
class ScanSource:
    """Messages in the order of time. It may be read more than once, as a `PointSource` may."""

    crs: str
    datum: HeightDatum | None
    corners_m: Floats  # of a box round the scan
    span_ns: tuple[int, int]
    timed: bool
    roads: RoadMap | None  # if the files bring their own
    warnings: list[str]  # may grow while it is read
    _steps: int
    _read: Callable[[], Iterator[ScanMessage]]

    def __len__(self) -> int:
        """Its packets or batches."""
        return self._steps

    def __iter__(self) -> Iterator[ScanMessage]:
        return self._read()
