"""What the files say of themselves, also when they do not make a flight."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from onboard.camera.block.shots import NO_ATTITUDE
from onboard.sources.frame_table import find_table
from onboard.sources.image_files import files_in, holds_images
from onboard.sources.photo_tags import read_photo_tags
from onboard.sources.photos.geotags import read_exposure
from onboard.sources.photos.pose_table import has_poses
from onboard.sources.trajectory import is_trajectory, read_trajectory
from onboard.sources.video import is_telemetry, is_video, read_telemetry
from onboard.sources.video.clip import Clip
from onboard.sources.video.finding import sidecars
from shared.coordinates import WGS84
from shared.errors import InputError
from shared.recording import is_recording
from shared.timescale import SECOND_NS
from skytally.inputs import sort_inputs
from skytally.inspection.facts import Facts, extent, span
from skytally.options import InputOptions

Reader = Callable[[list[Path], InputOptions], Facts]


def file_facts(inputs: list[Path], options: InputOptions) -> dict[str, Facts]:
    """A section for each kind of file that is there."""
    paths = [path for given in inputs for path in (files_in(given) if given.is_dir() else [given])]
    paths = [path for path in dict.fromkeys(paths) if path not in options.files]
    clouds, scans, _ = sort_inputs(inputs)
    images, videos = ([*filter(is_kind, paths)] for is_kind in (holds_images, is_video))
    recordings = [path for path in inputs if path.is_file() and is_recording(path)]
    rest = sorted(set(paths) - {*clouds, *images, *videos, *recordings})
    named = [path for path in rest if path in inputs or path == find_table(path.parent)]
    tables = [path for path in named if images and has_poses(path)]
    logs = [path for path in named if not images and _is_log(path, options)]
    ways = [path for path in rest if path not in tables + logs and is_trajectory(path)]
    ways = [path for path in ways if not is_recording(path)]
    kinds: dict[str, tuple[list[Path], Reader | None]] = {
        "images": (images, _images),
        "pose table": (tables, None),
        "video": (videos, _videos),
        "telemetry": (logs or [next(iter(sidecars(path)), path) for path in videos], _telemetry),
        "point clouds": (clouds, _clouds),
        "scanner files": ([path for path in scans if path not in ways + logs], None),
        "trajectory": (ways, _trajectories),
        "recording": (recordings, None),
    }
    sections: dict[str, Facts] = {}
    for kind, (files, reader) in kinds.items():
        if files:
            try:
                sections[kind] = {"files": len(files)} | (reader(files, options) if reader else {})
            except InputError as error:
                sections[kind] = {"unusable": [str(error)]}
    return sections


def _images(paths: list[Path], _: InputOptions) -> Facts:
    exposures = []
    for path in paths:
        with suppress(InputError):
            exposures.append(read_exposure(path))
    poses = [each.pose for each in exposures if each.pose and each.pose.has_fix]
    times_ns = [t for e in exposures if (t := e.utc_ns or read_photo_tags(e.path).time_ns)]
    facts: Facts = {
        "readable": len(exposures),
        "size_px": sorted({"{} x {}".format(*each.size_px) for each in exposures})[:5],
        "with_a_time_tag": len(times_ns),
        "with_a_geotag": len(poses),
    }
    if times_ns:
        facts |= span(min(times_ns), max(times_ns))
    if poses:
        facts |= extent(np.array([(pose.lon, pose.lat) for pose in poses]), WGS84)
        facts["with_an_attitude"] = sum(pose.accuracy is not NO_ATTITUDE for pose in poses)
        facts["with_a_focal_length"] = sum(each.lens is not None for each in exposures)
        facts["heights_above"] = sorted({above for pose in poses for above in pose.heights_m})
        facts["camera"] = sorted({each.camera for each in exposures if each.camera}) or None
    return facts


def _videos(paths: list[Path], options: InputOptions) -> Facts:
    clips = [Clip(path, options.fps) for path in paths]
    return {
        "size_px": sorted({"{} x {}".format(*clip.size_px) for clip in clips}),
        "duration_s": round(sum(clip.duration_s for clip in clips), 2),
        "rate_hz": sorted({round(clip.rate_hz, 2) for clip in clips}),
    }


def _is_log(path: Path, options: InputOptions) -> bool:
    """A flight log and a text trajectory have much the same headings."""
    if not is_telemetry(path):
        return False
    with suppress(InputError):
        if is_trajectory(path) and read_trajectory(path, [], crs=options.crs, date=options.date):
            return False
    return True


def _telemetry(paths: list[Path], options: InputOptions) -> Facts:
    found = [read_telemetry(path, options.date) for path in paths]
    places = np.vstack([np.column_stack([each.fixes.lon, each.fixes.lat]) for each in found])
    ends_ns = [
        each.start_ns + round(each.fixes.time_s[end] * SECOND_NS)
        for each in found
        for end in (0, -1)
        if each.start_ns is not None
    ]
    return (
        {"kind": sorted({each.kind for each in found}), "fixes": len(places)}
        | (span(min(ends_ns), max(ends_ns)) if ends_ns else {"start": None})
        | extent(places, WGS84)
        | {"lacks": sorted({what for each in found for what in each.lacking})}
    )


def _trajectories(paths: list[Path], options: InputOptions) -> Facts:
    ways = [read_trajectory(path, [], crs=options.crs, date=options.date) for path in paths]
    places = np.array([(each.poses.lon[0], each.poses.lat[0]) for way in ways for each in way])
    places = places[np.isfinite(places).all(axis=1) & places.any(axis=1)]
    return (
        {"poses": sum(len(way.times_ns) for way in ways), "height_datum": ways[0].datum}
        | span(min(way.span_ns[0] for way in ways), max(way.span_ns[1] for way in ways))
        | (extent(places, WGS84) if len(places) else {})
    )


def _clouds(paths: list[Path], _: InputOptions) -> Facts:
    """By their headers."""
    import laspy

    headers = []
    for path in paths:
        with suppress(laspy.LaspyException, OSError, ValueError), path.open("rb") as file:
            headers.append(laspy.LasHeader.read_from(file))
    corners = np.array([end[:2] for header in headers for end in (header.mins, header.maxs)])
    box = np.r_[corners.min(axis=0), corners.max(axis=0)].round(3).tolist() if headers else None
    return {"readable": len(headers), "points": sum(h.point_count for h in headers), "extent": box}
