"""Any input as one stream of sensor messages."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import structlog

from shared.errors import InputError
from shared.messages import CameraFrame, FlightEnd, FlightStart, RoadMap, SensorMessage
from shared.recording import Recording, is_recording

PathName = str | PathLike[str]
Progress = Callable[[int, int | None], None]  # frames done, and frames in all if known

log = structlog.get_logger()


@dataclass(frozen=True)
class OpenFlight:
    name: str
    frames: int | None
    read: Callable[[], Iterator[SensorMessage]]  # from the start, each time it is called
    warnings: list[str]  # grows while the flight is read

    def messages(self, progress: Progress | None = None) -> Iterator[SensorMessage]:
        done = logged = 0
        for message in self.read():
            for warning in self.warnings[logged:]:
                log.warning(warning)
            logged = len(self.warnings)
            yield message
            if progress and isinstance(message, CameraFrame):
                done += 1
                progress(done, self.frames)


def as_paths(inputs: PathName | Iterable[PathName]) -> list[Path]:
    return [Path(inputs)] if isinstance(inputs, str | PathLike) else [*map(Path, inputs)]


def open_flight(
    inputs: list[Path],
    roads: Path | None,
    crs: str | None,
    gsd_m: float | None,
    fps: float | None,
    date: datetime.date | None,
) -> OpenFlight:
    """Raises InputError unless the flight has a usable frame and, if given, roads in view."""
    # These load OpenCV and GDAL, which `replay` does without.
    from onboard.camera.suitability import check_flight
    from onboard.sources.frames import open_frames
    from shared.roads.files import read_roads

    road_map = read_roads(roads, crs) if roads else None
    if len(inputs) == 1 and inputs[0].is_file() and is_recording(inputs[0]):
        flight = open_recording(inputs[0], road_map)
        if (gsd_m, fps, date) != (None, None, None):
            flight.warnings.append("--gsd, --fps and --date are ignored: the recording has its own")
    else:
        source = open_frames(inputs, gsd_m=gsd_m, fps=fps, crs=crs, date=date)

        def read() -> Iterator[SensorMessage]:
            yield FlightStart(source.name, roads=road_map)
            yield from source
            yield FlightEnd(tuple(source.warnings), source.skipped)

        flight = OpenFlight(source.name, len(source), read, source.warnings)
    frames = (message for message in flight.read() if isinstance(message, CameraFrame))
    check_flight(str(inputs[0]), frames, road_map)
    return flight


def open_recording(path: Path, road_map: RoadMap | None = None) -> OpenFlight:
    """The recording's sensor messages, between a start and an end even if it lacks them."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; make a recording of it with `skytally import`")
    recording = Recording(path)

    def read() -> Iterator[SensorMessage]:
        flying, end = False, FlightEnd()
        for message in recording:
            if isinstance(message, FlightEnd):
                flying = False
                yield message
            elif isinstance(message, FlightStart):
                flying = True
                yield replace(message, roads=road_map or message.roads)
            elif isinstance(message, CameraFrame):
                if not flying:
                    flying = True
                    yield FlightStart(path.stem, roads=road_map)
                yield message
        if flying:
            yield replace(end, warnings=tuple(recording.warnings))

    return OpenFlight(path.stem, recording.frames, read, recording.warnings)
