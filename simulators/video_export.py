"""Writes a simulated flight as a DJI drone would: an MP4 file with subtitles beside it.

Like a gimbal and the camera's own processing, it levels the picture and removes the lens's
distortion, as well as the navigation data allow. The subtitles give position, height above the
take-off, equivalent focal length and the gimbal's angles, which consumer models leave out.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from fractions import Fraction
from itertools import chain
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from shared.arrays import Floats, Image
from shared.coordinates import WGS84, project, transform
from shared.errors import InputError
from shared.messages import CameraFrame, FlightStart, Navigation
from shared.rig import Lens, Poses, Terrain
from shared.timescale import SECOND_NS

# Levelling turns the picture, so only its middle is kept.
KEPT_SHARE = 0.9
# The width of a 4:3 picture with the diagonal of 35 mm film.
FILM_WIDTH_MM = 34.6
_TIME_BASE = Fraction(1, 90_000)
_SENSOR_FROM_OPENCV = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])

_Shot = tuple[CameraFrame, Lens, Poses]


def write_video(messages: Iterable[object], path: Path) -> list[Path]:
    """Writes the raw frames among the messages. Returns the video and its subtitles."""
    import av

    subtitles = path.with_suffix(".SRT")
    for taken in (path, subtitles):
        if taken.exists():
            raise InputError(f"{taken} exists already; remove it or choose another name")
    messages = iter(messages)
    start, shots = next(messages, None), _shots(messages)
    first = next(shots, None)
    if not (isinstance(start, FlightStart) and start.terrain and first):
        raise InputError(f'{path} needs a flight with raw frames; set camera.product = "raw"')
    start_ns, takeoff_m = first[0].time_ns, _ground_m(start.terrain, first[2])
    times_ns: list[int] = []
    texts: list[str] = []
    try:
        with av.open(str(path), "w", format="mp4") as container:
            container.metadata["comment"] = "Simulated by Skytally"
            stream = container.add_stream("libx264", options={"crf": "20", "preset": "veryfast"})
            stream.codec_context.time_base = _TIME_BASE
            for frame, lens, pose in chain([first], shots):
                image, yaw_deg = _levelled(frame, lens, pose)
                picture = av.VideoFrame.from_ndarray(image, format="bgr24")
                if not texts:
                    stream.width, stream.height = picture.width, picture.height
                picture.pts = round(Fraction(frame.time_ns - start_ns, SECOND_NS) / _TIME_BASE)
                container.mux(stream.encode(picture))
                focal_mm = lens.focal_px / max(picture.width, picture.height) * FILM_WIDTH_MM
                times_ns.append(frame.time_ns - start_ns)
                texts.append(_subtitle(frame.time_ns, pose, yaw_deg, focal_mm, takeoff_m))
            container.mux(stream.encode(None))
        ends_ns = [*times_ns[1:], times_ns[-1] + times_ns[-1] // max(len(times_ns) - 1, 1)]
        cues = (
            f'{number}\n{_cue_time(begin)} --> {_cue_time(end)}\n<font size="28">FrameCnt: '
            f"{number}, DiffTime: {(end - begin) // 1_000_000}ms\n{text} </font>\n\n"
            for number, (begin, end, text) in enumerate(
                zip(times_ns, ends_ns, texts, strict=True), 1
            )
        )
        subtitles.write_text("".join(cues), "ascii")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error
    return [path, subtitles]


def _shots(messages: Iterable[object]) -> Iterator[_Shot]:
    """Each raw frame with the nearest pose. The simulator sends a frame after its poses."""
    poses = None
    for message in messages:
        if isinstance(message, Navigation):
            poses = message.poses
        elif isinstance(message, CameraFrame) and message.lens and poses:
            nearest = np.argmin(abs(poses.time_ns - message.time_ns), keepdims=True)
            yield message, message.lens, poses.take(nearest)


def _levelled(frame: CameraFrame, lens: Lens, pose: Poses) -> tuple[Image, float]:
    """The picture, and the heading of its top."""
    image = cv2.imdecode(frame.image, cv2.IMREAD_COLOR)
    attitude = [pose.yaw_deg[0], pose.pitch_deg[0], pose.roll_deg[0]]
    body, mount = (
        Rotation.from_euler("ZYX", angles, degrees=True)
        for angles in (attitude, lens.mount.boresight_deg[::-1])
    )
    yaw, pitch, roll = (body * mount).as_euler("ZYX")
    tilt = Rotation.from_euler("YX", [pitch, roll]).as_matrix()
    size_px = [int(side * KEPT_SHARE) // 2 * 2 for side in image.shape[1::-1]]
    maps = cv2.initUndistortRectifyMap(
        _pinhole(lens.focal_px, *lens.principal_px),
        np.array(lens.distortion, float),
        _SENSOR_FROM_OPENCV.T @ tilt @ _SENSOR_FROM_OPENCV,
        _pinhole(lens.focal_px, *((side - 1) / 2 for side in size_px)),
        size_px,
        cv2.CV_16SC2,
    )
    level = cv2.remap(image, *maps, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return level, float(np.degrees(yaw))


def _pinhole(focal_px: float, col: float, row: float) -> Floats:
    return np.array([[focal_px, 0, col], [0, focal_px, row], [0, 0, 1]])


def _ground_m(terrain: Terrain, pose: Poses) -> float:
    xy = transform(np.column_stack([pose.lon, pose.lat]), WGS84, terrain.georeference.crs)
    cell = project(np.linalg.inv(np.reshape([*terrain.georeference.affine, 0, 0, 1], (3, 3))), xy)
    return float(map_coordinates(terrain.height_m, cell.T[::-1], order=1, mode="nearest")[0])


def _subtitle(time_ns: int, pose: Poses, yaw_deg: float, focal_mm: float, takeoff_m: float) -> str:
    clock = datetime.fromtimestamp(time_ns / SECOND_NS, UTC).replace(tzinfo=None)
    return (
        f"{clock.isoformat(' ', 'milliseconds')}\n[focal_len: {focal_mm:.2f}] "
        f"[latitude: {pose.lat[0]:.6f}] [longitude: {pose.lon[0]:.6f}] "
        f"[rel_alt: {pose.height_m[0] - takeoff_m:.1f} abs_alt: {pose.height_m[0]:.3f}] "
        f"[gb_yaw: {yaw_deg:.1f} gb_pitch: -90.0 gb_roll: 0.0]"
    )


def _cue_time(time_ns: int) -> str:
    seconds, milliseconds = divmod(round(time_ns / 1e6), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02},{milliseconds:03}"
