"""Opens the inputs of `process` and `import` as one flight, and checks it before any long work."""

import datetime
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from onboard.camera.suitability import ground_in_frames
from onboard.sources.frames import open_frames
from onboard.sources.overlap import SeenGround, ground_in_scans, points_missed, roads_missed
from onboard.sources.points.files import split_inputs
from shared.errors import InputError
from shared.messages import CameraFrame, FlightEnd, FlightStart, RoadMap, SensorMessage
from shared.recording import is_recording
from shared.roads.files import read_roads
from shared.timescale import SECOND_NS, UNKNOWN_DATE_NS, WEEK_S, to_iso
from skytally.flights import OpenFlight, Progress, open_recording

if TYPE_CHECKING:
    from onboard.sources.points.cloud import PointSource

# One sensor may pass a place this long after the other, and still meet the same vehicles.
_SAME_PASS_NS = 30 * SECOND_NS


def open_flight(
    inputs: list[Path],
    roads: Path | None,
    crs: str | None,
    gsd_m: float | None,
    fps: float | None,
    date: datetime.date | None,
    progress: Progress | None = None,
) -> tuple[OpenFlight, Progress | None]:
    """Raises InputError unless a sensor has usable data and, if they are given, roads in view.

    Decoding point clouds is the first half of `progress`. What is returned reports the rest.
    """
    road_map = read_roads(roads, crs) if roads else None
    clouds, others = split_inputs(inputs)
    name = str(next(chain(others, inputs), ""))
    flight, first, remarks = None, None, []
    try:
        if len(others) == 1 and is_recording(others[0]):
            flight = open_recording(others[0], road_map)
            if gsd_m is not None or fps is not None or (date and not clouds):
                flight.warnings.append(
                    "--gsd, --fps and --date are ignored: the recording has its own"
                )
        elif others or not clouds:
            flight = _open_frames(others, road_map, crs, gsd_m, fps, date)
        if flight and not clouds:
            return _checked(flight, name, road_map), progress
        first = _first_frame(flight, name) if flight else None
    except InputError as error:
        # Previews and maps often lie among the tiles of a survey.
        among_tiles = set(others) <= {cloud.parent for cloud in clouds}
        if not (clouds and among_tiles and gsd_m is None and fps is None):
            raise
        flight, remarks = None, [f"the images beside the point clouds are not used: {error}"]

    from onboard.sources.points.cloud import open_points  # loads laspy

    dated = first and first.time_ns > UNKNOWN_DATE_NS + WEEK_S * SECOND_NS
    points = open_points(
        clouds,
        crs=crs,
        date=date,
        near_ns=first.time_ns if first and dated else None,
        working_crs=first.crs if first else None,
        progress=progress and (lambda done, total: progress(_half(done, total), 100)),
    )
    points.warnings.extend(remarks)
    if flight:
        points.warnings.extend(_mismatches(flight, name, points))
    else:
        flight = _without_camera(inputs, road_map, len(points))
        if gsd_m is not None or fps is not None:
            points.warnings.append("--gsd and --fps are ignored: there are no frames")
    rest = progress and (lambda done, total: progress(50 + _half(done, total or 0), 100))
    return _checked(_with_points(flight, points), name, road_map), rest


def _half(done: int, total: int) -> int:
    return 50 * done // total if total else 0


def _open_frames(
    inputs: list[Path],
    road_map: RoadMap | None,
    crs: str | None,
    gsd_m: float | None,
    fps: float | None,
    date: datetime.date | None,
) -> OpenFlight:
    source = open_frames(inputs, gsd_m=gsd_m, fps=fps, crs=crs, date=date)

    def read() -> Iterator[SensorMessage]:
        yield FlightStart(source.name, roads=road_map)
        yield from source
        yield FlightEnd(tuple(source.warnings), source.skipped)

    return OpenFlight(source.name, len(source), read, source.warnings)


def _without_camera(inputs: list[Path], road_map: RoadMap | None, steps: int) -> OpenFlight:
    first = inputs[0].resolve()
    name = first.name if first.is_dir() or len(inputs) == 1 else first.parent.name
    start = FlightStart(name.encode(errors="replace").decode(), roads=road_map, sensors=())
    return OpenFlight(start.name, steps, lambda: iter((start, FlightEnd())), [])


def _first_frame(flight: OpenFlight, name: str) -> SeenGround:
    if "lidar" in _start_of(flight).sensors:
        raise InputError(f"{name} has LiDAR data of its own; give it without the point clouds")
    first = next(ground_in_frames(name, flight.read()))
    if first.crs is None:
        raise InputError(
            f"the frames of {name} have no georeference, so they cannot be laid over the points; "
            "give georeferenced frames, or process frames and point clouds apart"
        )
    return first


def _mismatches(flight: OpenFlight, name: str, points: "PointSource") -> list[str]:
    found = [points_missed(ground_in_frames(name, flight.read()), points.corners_m, points.crs)]
    (start_ns, end_ns), times_ns = points.span_ns, []
    for frame in (message for message in flight.read() if isinstance(message, CameraFrame)):
        if not points.timed or start_ns - _SAME_PASS_NS < frame.time_ns < end_ns + _SAME_PASS_NS:
            break
        times_ns.append(frame.time_ns)
    else:
        found.append(
            f"the frames ({to_iso(min(times_ns))} to {to_iso(max(times_ns))}) and the points "
            f"({to_iso(start_ns)} to {to_iso(end_ns)}) are of different times, so no vehicle is "
            "matched between them; if they are of one flight, give the frames' UTC times in "
            "frames.csv"
        )
    return [text for text in found if text]


def _with_points(flight: OpenFlight, points: "PointSource") -> OpenFlight:
    """The points join the first flight of the stream."""
    flight.warnings.extend(points.warnings)

    def merged() -> Iterator[SensorMessage]:
        messages, batches = flight.read(), iter(points)
        start, batch = next(messages), next(batches, None)
        assert isinstance(start, FlightStart)
        yield replace(start, sensors=(*start.sensors, "lidar"))
        for message in messages:
            while batch and batch.time_ns < getattr(message, "time_ns", math.inf):
                yield batch
                batch = next(batches, None)
            yield message

    return replace(flight, read=lambda: _warned(merged(), points.warnings))


def _checked(flight: OpenFlight, name: str, road_map: RoadMap | None) -> OpenFlight:
    """What rules out only one sensor of two is a warning."""
    lookers = {"camera": (ground_in_frames, "frames"), "lidar": (ground_in_scans, "points")}
    sensors = [sensor for sensor in _start_of(flight).sensors if sensor in lookers] or ["camera"]
    faults = []
    for look, what in (lookers[sensor] for sensor in sensors):
        try:
            seen = look(name, flight.read())
            first = next(seen)
            if road_map and (missed := roads_missed(road_map, chain([first], seen), what)):
                faults.append(missed)
        except InputError as error:
            faults.append(str(error))
    if len(faults) == len(sensors):
        raise InputError("; and ".join(faults))
    if not faults:
        return flight
    flight.warnings.extend(faults)
    return replace(flight, read=lambda: _warned(flight.read(), faults))


def _start_of(flight: OpenFlight) -> FlightStart:
    start = next(flight.read(), None)
    return start if isinstance(start, FlightStart) else FlightStart()


def _warned(messages: Iterable[SensorMessage], warnings: list[str]) -> Iterator[SensorMessage]:
    for message in messages:
        if isinstance(message, FlightEnd):
            message = replace(
                message, warnings=tuple(dict.fromkeys([*message.warnings, *warnings]))
            )
        yield message
