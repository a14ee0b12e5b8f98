"""Brings the cameras' heights and the ground into one datum, from whatever is stated."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.camera.block.relief import level_terrain
from onboard.sources.dem import Dem, read_dem
from onboard.sources.photos.exposure import Above, Pose
from shared.arrays import Floats
from shared.errors import InputError
from shared.rig import HeightDatum, Terrain

# How far a DEM may lie from the poses: in one datum, by a consumer's receiver; and by a guess.
SAME_DATUM_SD_M, GUESSED_SD_M = 5.0, 30.0
_ABSOLUTE: tuple[Above, ...] = ("geoid", "ellipsoid", "unnamed")
_PREFERRED: tuple[Above, ...] = ("takeoff", *_ABSOLUTE, "ground")


@dataclass(frozen=True)
class Heights:
    camera_m: Floats
    above: Above
    terrain: Terrain | None = None  # from a DEM
    level_m: float | None = None  # of the ground, as far as the poses tell
    lift_sd_m: float = SAME_DATUM_SD_M
    guess: str = ""  # the warning that is due unless overlapping photos correct the heights

    @property
    def datum(self) -> HeightDatum:
        return _datum(self.above)

    def ground(self) -> Terrain | None:
        if self.terrain or self.level_m is None:
            return self.terrain
        return level_terrain(self.level_m, self.datum)


def common_heights(poses: Sequence[Pose]) -> list[Above]:
    """The kinds of height that most poses have."""
    return [k for k in _PREFERRED if 2 * sum(k in pose.heights_m for pose in poses) > len(poses)]


def settle_heights(poses: Sequence[Pose], dem_file: Path | None, crs: str | None) -> Heights:
    """Every pose must have each of the `common_heights`, and there must be one."""
    stated_m = {k: np.array([pose.heights_m[k] for pose in poses]) for k in common_heights(poses)}
    if dem_file:
        lon_lat = np.array([(pose.lon, pose.lat) for pose in poses])
        top_m = max(float(column.max()) for column in stated_m.values())
        return _over_dem(stated_m, read_dem(dem_file, lon_lat, top_m, crs), lon_lat)
    above, camera_m = next(iter(stated_m.items()))
    if above == "takeoff":
        guess = "the ground is taken to be level with the take-off; if it is not, give --dem"
        return Heights(camera_m, above, level_m=0.0, guess=guess)
    if "ground" not in stated_m:
        return Heights(camera_m, above)
    level_m = float(np.median(camera_m - stated_m["ground"]))
    guess = "the ground is taken to be flat; if it is not, give --dem"
    return Heights(camera_m, above, level_m=level_m, guess=guess)


def _over_dem(stated_m: dict[Above, Floats], dem: Dem, lon_lat: Floats) -> Heights:
    def heights(camera_m: Floats, above: Above, guess: str = "") -> Heights:
        sd_m = GUESSED_SD_M if guess else SAME_DATUM_SD_M
        return Heights(camera_m, above, dem.terrain(_datum(above)), None, sd_m, guess)

    own: Above = dem.datum or "unnamed"
    if dem.datum and dem.datum in stated_m:
        return heights(stated_m[dem.datum], dem.datum)
    if "ground" in stated_m:
        return heights(stated_m["ground"] + dem.at(lon_lat), own)
    for above in (k for k in _ABSOLUTE if k in stated_m and (k == "unnamed" or not dem.datum)):
        guess = (
            f"the poses' heights and those of {dem.path} are taken to have the same datum, which "
            "they do not both name; two datums may differ by 100 m"
        )
        # A barometer's "absolute" height may put the take-off far under the ground, or over it.
        takeoff_m = np.median(stated_m[above] - stated_m.get("takeoff", np.nan))
        if not (takeoff_m < dem.height_m.min() or takeoff_m > dem.height_m.max()):
            return heights(stated_m[above], above if above != "unnamed" else own, guess)
    if "takeoff" in stated_m:
        takeoff_m = dem.at(lon_lat[:1])[0]
        guess = (
            f"the take-off is taken to be at {takeoff_m:.0f} m, the height of {dem.path} below the "
            "first frame; if it was not, sizes and speeds are wrong"
        )
        return heights(stated_m["takeoff"] + takeoff_m, own, guess)
    raise InputError(
        f"the poses' heights are above the {next(iter(stated_m))} and those of {dem.path} above "
        f"the {dem.datum}, which may differ by 100 m; give both in one datum, or leave out --dem"
    )


def _datum(above: Above) -> HeightDatum:
    """Poses and terrain always get the same one, so for the last two kinds it is only a label."""
    return "geoid" if above == "unnamed" else "takeoff" if above == "ground" else above
