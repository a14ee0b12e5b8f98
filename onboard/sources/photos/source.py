"""Raw frames as a stream of poses and frames, with the ground that they need."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from onboard.camera.block.refinement import Refined, refine
from onboard.camera.block.shots import NO_ATTITUDE, SURVEYED, Shots
from onboard.sources.frames import Entry, FrameSource
from onboard.sources.photos.collection import Collection, PhotoOptions
from onboard.sources.photos.heights import Heights, settle_heights
from shared.columns import Pixels
from shared.errors import InputError
from shared.messages import CameraFrame, Navigation
from shared.rig import Poses, Terrain
from shared.timescale import SECOND_NS

# Frames closer together overlap so much that the camera chain's own registration does better.
MIN_REFINED_INTERVAL_S = 0.6
# Beyond this the tracker follows only what stands.
MAX_TRACKED_INTERVAL_S = 2.5
TIE_SD_M = 0.15  # how well adjusted photos agree on the road
# Of the scale, and so of every speed: where the ground's height is a guess, and the tilt.
GUESSED_GROUND_SD_SHARE = 0.05
GUESSED_TILT_SD_SHARE = 0.05


class PhotoSource:
    """Each frame follows its own pose."""

    def __init__(
        self, frames: FrameSource, poses: Poses, terrain: Terrain, speed_sd_share: float
    ) -> None:
        self.name, self.warnings = frames.name, frames.warnings
        self.terrain, self.speed_sd_share = terrain, speed_sd_share
        self._frames, self._poses = frames, poses

    @property
    def skipped(self) -> int:
        return self._frames.skipped

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[Navigation | CameraFrame]:
        for frame in self._frames:
            pose = self._poses.take(self._poses.time_ns == frame.time_ns)
            yield Navigation(frame.time_ns, pose, self.terrain.datum)
            yield frame


def open_photos(
    name: str,
    photos: Collection,
    options: PhotoOptions,
    quick: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> PhotoSource:
    """With `quick`, the poses are refined only if the ground cannot be found otherwise."""
    photos.complete()
    paths, warnings = [each.path for each in photos.exposures], photos.warnings
    heights = settle_heights([e.pose for e in photos.exposures if e.pose], options.dem, options.crs)
    shots, terrain = _shots(photos, heights), heights.ground()
    interval_s = float(np.median(np.diff(shots.poses.time_ns))) / SECOND_NS if paths[1:] else 0.0
    surveyed, blind = SURVEYED in shots.accuracies, NO_ATTITUDE in shots.accuracies

    def image_of(index: int) -> Pixels:
        if progress:
            progress(index, len(paths))
        return _image(paths[index])

    refined = None
    wanted = len(paths) > 1 and not surveyed and (blind or interval_s >= MIN_REFINED_INTERVAL_S)
    if (wanted and not quick) or (paths[1:] and terrain is None):
        refined = refine(
            shots, image_of, heights.datum, heights.terrain, heights.level_m, heights.lift_sd_m
        )
        warnings += _remarks(refined, paths)
    if refined:
        shots = replace(refined.shots, poses=shots.poses) if surveyed else refined.shots
        terrain = refined.terrain
    if terrain is None:
        raise InputError(
            f"the height of {paths[0]} above the ground is not known: only an altitude is "
            "stated, and no photos overlap to tell more; give --dem, or a column height_takeoff "
            "in frames.csv"
        )
    shares = [photos.interval_sd_share]
    if heights.guess and not (refined.measured if refined else wanted and quick):
        warnings.append(heights.guess)
        shares.append(GUESSED_GROUND_SD_SHARE)
    elif heights.above == "unnamed":
        warnings.append("the poses name no height datum, so they are taken to be above sea level")
    if blind:
        warnings.append(
            "the photos carry no attitude; the camera is taken to look straight down and, unless "
            "their overlap shows otherwise, with its top ahead; speeds have wider deviations"
        )
        shares.append(GUESSED_TILT_SD_SHARE)
    if interval_s > MAX_TRACKED_INTERVAL_S:
        warnings.append(
            f"the photos are {interval_s:.3g} s apart, too far to follow a moving vehicle; those "
            "are counted in each photo and get no speed"
        )
    tied = refined.tied if refined and wanted else np.zeros(len(paths), bool)
    entries = [
        Entry(path, photos.times_ns[path], None, None, lens, TIE_SD_M if is_tied else None)
        for path, lens, is_tied in zip(paths, shots.lenses, tied, strict=True)
    ]
    frames = FrameSource(name, entries, photos.faults, warnings)
    return PhotoSource(frames, shots.poses, terrain, float(np.linalg.norm(shares)))


def _shots(photos: Collection, heights: Heights) -> Shots:
    exposures = photos.exposures
    poses = [each.pose for each in exposures if each.pose]
    lon, lat, roll, pitch, yaw = np.array([(p.lon, p.lat, *p.attitude_deg) for p in poses]).T.copy()
    if np.isnan(yaw).any():
        ends = (np.r_[each[0], each, each[-1]] for each in (np.unwrap(lon, period=360), lat))
        east, north = (each[2:] - each[:-2] for each in ends)
        course = np.degrees(np.arctan2(east * np.cos(np.radians(lat)), north))
        yaw = np.where(np.isnan(yaw), course, yaw)
    times_ns = np.array([photos.times_ns[each.path] for each in exposures], np.int64)
    return Shots(
        Poses(times_ns, lon, lat, heights.camera_m, roll, pitch, yaw),
        [each.lens for each in exposures if each.lens],
        [each.size_px for each in exposures],
        [pose.accuracy for pose in poses],
        calibrated=all(each.calibrated for each in exposures),
    )


def _image(path: Path) -> Pixels:
    try:
        return np.frombuffer(path.read_bytes(), np.uint8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _remarks(refined: Refined | None, paths: list[Path]) -> list[str]:
    if refined is None:
        return ["no two photos show the same ground, so their poses are used as they are stated"]
    remarks = []
    if len(alone := np.flatnonzero(~refined.tied)):
        remarks.append(
            f"{len(alone)} photo(s), such as {paths[alone[0]].name}, share no ground with another; "
            "their poses are not refined and may be metres off"
        )
    if len(turned := np.flatnonzero(refined.turned_deg)):
        remarks.append(
            f"{len(turned)} photo(s) are turned against their stated heading, such as "
            f"{paths[turned[0]].name} by {refined.turned_deg[turned[0]] % 360:.0f} degrees; "
            "their overlap has corrected that"
        )
    return remarks
