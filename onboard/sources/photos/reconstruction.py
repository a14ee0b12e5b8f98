"""The poses in OpenSfM's reconstruction.json, as OpenDroneMap writes it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.camera.block.shots import SURVEYED
from onboard.sources.frame_table import ImageNames
from onboard.sources.photos.exposure import Exposure, Pose, from_map
from shared.coordinates import WGS84, transform, utm_crs
from shared.errors import InputError
from shared.text import read_text
from shared.timescale import SECOND_NS


def with_shots(path: Path, exposures: Sequence[Exposure]) -> list[Exposure] | None:
    """The exposures with the file's poses, or with none where it has none. None if it has no shots.

    The file must have passed `read_cameras`.
    """
    text = read_text(path, [exposure.path.name for exposure in exposures])
    if '"shots"' not in text:
        return None
    by_path = {each.path: replace(each, pose=None) for each in exposures}
    names, found = ImageNames(list(by_path)), 0
    try:
        for model in json.loads(text):
            for name, shot in model["shots"].items():
                if image := names.find(name, str(path)) or names.find(Path(name).stem, str(path)):
                    by_path[image] = _posed(by_path[image], shot, model["reference_lla"])
                    found += 1
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is not a georeferenced reconstruction ({cause}); give its cameras.json instead"
        ) from error
    if not found:
        raise InputError(
            f"{path} has a shot for none of the frames, such as {exposures[0].path.name}; for "
            "another flight with the same camera give its cameras.json"
        )
    return list(by_path.values())


def _posed(exposure: Exposure, shot: dict[str, Any], origin: dict[str, float]) -> Exposure:
    """OpenDroneMap's axes are those of the UTM zone, moved to the reference point."""
    lon_lat = np.array([[origin["longitude"], origin["latitude"]]], float)
    crs = utm_crs(*lon_lat[0])
    map_from_image = Rotation.from_rotvec([shot["rotation"]]).inv()
    place_m = -map_from_image.apply(shot["translation"])
    xy_m = place_m[:, :2] + transform(lon_lat, WGS84, crs)
    ((lon, lat),), (attitude_deg,) = (each.tolist() for each in from_map(xy_m, crs, map_from_image))
    height_m = float(place_m[0, 2] + origin["altitude"])
    pose = Pose(lon, lat, {"unnamed": height_m}, tuple(attitude_deg), SURVEYED)
    shot_ns = round(shot.get("capture_time", 0) * 1e6) * (SECOND_NS // 10**6) or None
    return replace(exposure, pose=pose, camera=shot["camera"], clock_ns=shot_ns)
