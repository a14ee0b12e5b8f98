"""Gathers each raw frame's time, pose and lens from the best source that has them."""

import datetime
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from onboard.camera.block.shots import NO_ATTITUDE, SURVEYED
from onboard.camera.rectifier import MAX_POSE_GAP_S
from onboard.navigation.poses import PoseBuffer
from onboard.sources.camera_file import lens_for, read_cameras
from onboard.sources.frame_table import TABLE_NAME, find_table
from onboard.sources.frame_times import FrameClock
from onboard.sources.image_files import find_images
from onboard.sources.photos.exposure import Exposure, Pose
from onboard.sources.photos.geotags import read_exposure
from onboard.sources.photos.heights import common_heights
from onboard.sources.photos.pose_table import has_poses, read_pose_table
from onboard.sources.photos.reconstruction import with_shots
from onboard.sources.photos.times import tagged_times
from onboard.sources.trajectory import read_trajectory
from shared.coordinates import EARTH_RADIUS_M
from shared.errors import InputError
from shared.timescale import SECOND_NS, UNKNOWN_DATE_NS, WEEK_S, to_iso

# A fix has jumped if the way to both its neighbours is this much faster than the usual one.
JUMP_FACTOR, JUMP_MPS = 5.0, 50.0
# A camera with fewer than this share of the busiest one's photos took only snapshots.
MAIN_CAMERA_SHARE = 0.2


@dataclass(frozen=True)
class PhotoOptions:
    camera: Path | None = None
    dem: Path | None = None
    table: Path | None = None  # in place of frames.csv
    trajectory: Path | None = None
    crs: str | None = None
    fps: float | None = None
    date: datetime.date | None = None


class Collection:
    """The usable exposures in the order of time, and why the others are not."""

    def __init__(self, inputs: Sequence[Path], options: PhotoOptions) -> None:
        self.warnings: list[str] = []
        self.faults: dict[Path, str] = {}
        self.exposures: list[Exposure] = []
        self.times_ns: dict[Path, int] = {}
        self.interval_sd_share = 0.0
        self._inputs, self._options = inputs, options
        self._paths: list[Path] = []
        for image in find_images(inputs, self.warnings):
            if options.dem and image.path.resolve() == options.dem.resolve():
                continue
            self._paths.append(image.path)
            try:
                if image.fault:
                    raise InputError(image.fault)
                self.exposures.append(read_exposure(image.path))
            except InputError as error:
                self.faults[image.path] = str(error)
        self._keep(lambda _: True, "")
        folders = dict.fromkeys(path.parent for path in self._paths)
        self._tables = {
            table: [path for path in self._paths if options.table or path.parent == folder]
            for folder in folders
            if (table := options.table or find_table(folder))
        }

    @property
    def tells_poses(self) -> bool:
        return any(each.pose for each in self.exposures) or any(map(has_poses, self._tables))

    def complete(self) -> None:
        """Raises InputError unless a frame has a time, a pose and a lens."""
        options, timed = self._options, dict[Path, list[Path]]()
        cameras = read_cameras(options.camera) if options.camera else None
        posed = [table for table in self._tables if has_poses(table) and not options.trajectory]
        for table, paths in self._tables.items():
            if table not in posed or self._take_poses(table, paths):
                timed[table] = paths
        if posed:
            self._keep(lambda each: each.pose, f"has no whole pose in {posed[0].name}; add it")
        elif options.camera and (shots := with_shots(options.camera, self.exposures)):
            self.exposures = shots
            self._keep(lambda each: each.pose, f"has no shot in {options.camera.name}")
        elif not options.trajectory:
            self._keep(
                lambda each: each.pose,
                f"has no position; give geotagged photos, their poses in a {TABLE_NAME}, or --gsd",
            )
        if not posed:
            self._keep_main_camera()
        self._take_times(timed)
        if options.trajectory:
            self._follow(options.trajectory)
        self._keep_sound_fixes()
        if options.camera and cameras is not None:
            self.exposures = [
                replace(
                    e, lens=lens_for(cameras, e.size_px, options.camera, e.camera), calibrated=True
                )
                for e in self.exposures
            ]
        self._keep(
            lambda each: each.lens,
            "does not say how wide its view is; give --camera a file with a line such as "
            "focal_35mm = 24",
        )

    def _keep(self, is_usable: Callable[[Exposure], object], fault: str) -> None:
        dropped = {e.path: f"{e.path} {fault}" for e in self.exposures if not is_usable(e)}
        self.faults |= dropped
        self.exposures = [each for each in self.exposures if each.path not in dropped]
        if not self.exposures:
            first = next(iter((dropped or self.faults).values()), "the only image is the DEM")
            raise InputError(f"no frame is usable: {first}")

    def _keep_main_camera(self) -> None:
        """Drones save thermal, zoomed and spectral twins beside each photo."""

        def kind(each: Exposure) -> tuple[int, float, str]:
            focal = each.lens.focal_px / max(each.size_px) if each.lens else 0.0
            return each.size_px[0] * each.size_px[1], -round(focal, 1), each.camera

        counts = Counter(map(kind, self.exposures))
        main = max(key for key in counts if counts[key] >= MAIN_CAMERA_SHARE * max(counts.values()))
        if others := [each for each in self.exposures if kind(each) != main]:
            self.exposures = [each for each in self.exposures if kind(each) == main]
            self.warnings.append(
                f"{len(others)} photo(s) of another camera or size, such as {others[0].path}, are "
                "not used; process them on their own"
            )

    def _take_poses(self, path: Path, images: list[Path]) -> bool:
        """Returns whether the table has times too."""
        table, listed = read_pose_table(path, images, self._options.crs, self.warnings), set(images)
        self.exposures = [
            replace(
                each,
                pose=_merged(table.poses.get(each.path), each.pose),
                camera=table.cameras.get(each.path, ""),
            )
            if each.path in listed
            else each
            for each in self.exposures
        ]
        return table.timed

    def _take_times(self, tables: dict[Path, list[Path]]) -> None:
        options, paths = self._options, [each.path for each in self.exposures]
        clock = FrameClock(options.fps, options.date, self.warnings)
        if tables:
            self.times_ns = clock.from_tables(tables, [p for p in self._inputs if p.is_dir()])
            self.faults |= {path: f"{path} is listed but is not there" for path in clock.absent}
            self._keep(lambda each: each.path in self.times_ns, f"has no time in {TABLE_NAME}")
        elif options.fps or len(paths) == 1:
            start_ns = None
            with suppress(InputError):
                start_ns = tagged_times(self.exposures[:1], self.warnings)[0][0]
            self.times_ns = clock.at_rate(paths, options.fps or 1.0, start_ns)
        else:
            times_ns, self.interval_sd_share = tagged_times(self.exposures, self.warnings)
            self.times_ns = dict(zip(paths, times_ns, strict=True))
        self.exposures.sort(key=lambda each: self.times_ns[each.path])
        firsts = {self.times_ns[each.path]: each.path for each in reversed(self.exposures)}
        self._keep(lambda e: firsts[self.times_ns[e.path]] == e.path, "has another frame's time")

    def _follow(self, path: Path) -> None:
        options, first_ns = self._options, self.times_ns[self.exposures[0].path]
        near_ns = first_ns if first_ns > UNKNOWN_DATE_NS + WEEK_S * SECOND_NS else None
        way = read_trajectory(
            path, self.warnings, crs=options.crs, date=options.date, near_ns=near_ns
        )

        def pose_at(time_ns: int) -> Pose | None:
            buffer = PoseBuffer()
            for message in way.between(time_ns - SECOND_NS, time_ns + SECOND_NS):
                buffer.add(message)
            at, known = buffer.at(np.array([time_ns]), MAX_POSE_GAP_S)
            attitude_deg = at.roll_deg[0], at.pitch_deg[0], at.yaw_deg[0]
            pose = Pose(at.lon[0], at.lat[0], {way.datum: at.height_m[0]}, attitude_deg, SURVEYED)
            return pose if known[0] else None

        self.exposures = [replace(e, pose=pose_at(self.times_ns[e.path])) for e in self.exposures]
        self._keep(
            lambda each: each.pose,
            f"has no pose in {path}, which runs from {' to '.join(map(to_iso, way.span_ns))} while "
            f"the frames begin at {to_iso(first_ns)}; give their UTC times in {TABLE_NAME}",
        )

    def _keep_sound_fixes(self) -> None:
        self._keep(lambda each: each.pose and each.pose.has_fix, "was taken without a GPS fix")
        kinds = set(common_heights([each.pose for each in self.exposures if each.pose]))
        self._keep(
            lambda each: each.pose and kinds and kinds <= set(each.pose.heights_m),
            f"has no flying height; give it in a {TABLE_NAME}, or give --gsd",
        )
        if len(self.exposures) < 4:
            return
        lon, lat = np.radians([(e.pose.lon, e.pose.lat) for e in self.exposures if e.pose]).T
        step_m = EARTH_RADIUS_M * np.hypot(np.diff(np.unwrap(lon)) * np.cos(lat[1:]), np.diff(lat))
        speed_mps = step_m * SECOND_NS / np.diff([self.times_ns[e.path] for e in self.exposures])
        fast = speed_mps > JUMP_FACTOR * np.quantile(speed_mps, 0.3) + JUMP_MPS
        wild = np.r_[not fast[1], fast] & np.r_[fast, not fast[-2]]
        jumped = {each.path for each, is_wild in zip(self.exposures, wild, strict=True) if is_wild}
        self._keep(lambda each: each.path not in jumped, "has a position far off the flight's way")


def _merged(listed: Pose | None, tagged: Pose | None) -> Pose | None:
    """A table of corrected positions leaves the attitude to the tags."""
    if listed and tagged and listed.accuracy is NO_ATTITUDE and tagged.accuracy is not NO_ATTITUDE:
        return replace(listed, attitude_deg=tagged.attitude_deg, accuracy=tagged.accuracy)
    return listed
