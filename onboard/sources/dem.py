"""The raster of --dem, cut to a flight."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from shared.arrays import Floats
from shared.coordinates import (
    EARTH_RADIUS_M,
    WGS84,
    crs_name,
    extent_text,
    project,
    transform,
)
from shared.errors import InputError
from shared.rig import Georeference, HeightDatum, Terrain

# A camera is used up to 70 degrees off nadir, and so sees this many flying heights far.
REACH = 2.75
MIN_REACH_M = 300.0
MAX_CELLS = 4_000_000  # 16 MB in the message that opens a flight
# From the Dead Sea to Everest. Other values stand for no data, whether the file says so or not.
_HEIGHTS_M = (-500.0, 9000.0)
_FOOT_M = 0.3048


@dataclass(frozen=True)
class Dem:
    path: Path
    height_m: Floats
    georeference: Georeference
    datum: HeightDatum | None  # None: the file does not say

    def terrain(self, datum: HeightDatum, lowered_m: float = 0.0) -> Terrain:
        return Terrain((self.height_m - lowered_m).astype(np.float32), self.georeference, datum)

    def at(self, lon_lat: Floats) -> Floats:
        """The heights of the nearest cells."""
        map_from_cell = np.reshape([*self.georeference.affine, 0, 0, 1], (3, 3))
        xy = transform(lon_lat, WGS84, self.georeference.crs)
        last = np.array(self.height_m.shape[::-1]) - 1
        col, row = project(np.linalg.inv(map_from_cell), xy).round().clip(0, last).astype(int).T
        return np.asarray(self.height_m[row, col], float)


def read_dem(path: Path, lon_lat: Floats, top_m: float, crs: str | None = None) -> Dem:
    """What can be seen from these places, of which the highest is at `top_m` in any datum.

    `crs` stands in if the file names none. Holes take the height of the nearest cell.
    """
    import rasterio

    if not path.exists():
        raise InputError(f"{path} does not exist; check the path of --dem")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute()) as raster:
            system = _system(path, raster, crs)
            near = _cut(path, raster, system, lon_lat, MIN_REACH_M)
            reach_m = REACH * (top_m - float(near.height_m.min()))
            return _cut(path, raster, system, lon_lat, reach_m) if reach_m > MIN_REACH_M else near
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(
            f"{path} is not a whole, readable raster; give --dem the ground's heights as a "
            "GeoTIFF or in another format that GDAL reads"
        ) from error


def _system(path: Path, raster: Any, crs: str | None) -> CRS:
    if not raster.count or (raster.count >= 3 and raster.dtypes[0] == "uint8"):
        raise InputError(
            f"{path} is a picture or has no band of heights; give --dem an elevation model"
        )
    if raster.transform.is_identity:
        raise InputError(f"{path} has no georeference; give --dem a georeferenced raster")
    if not raster.crs and not crs:
        raise InputError(f"{path} names no coordinate system; give it with --crs")
    text = raster.crs.to_wkt(version="WKT2_2019") if raster.crs else crs or ""
    try:
        crs_name(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return CRS(text)


def _cut(path: Path, raster: Any, system: CRS, lon_lat: Floats, reach_m: float) -> Dem:
    from rasterio.enums import Resampling
    from scipy.ndimage import distance_transform_edt

    crs, size = crs_name(system.to_wkt()), np.array([raster.width, raster.height])
    map_from_corner = np.reshape(raster.transform, (3, 3))
    reach_deg = math.degrees(reach_m / EARTH_RADIUS_M) / np.array(
        [np.cos(np.radians(lon_lat[0, 1])), 1]
    )
    some = lon_lat[:: len(lon_lat) // 1000 + 1]
    around = (some[:, None] + reach_deg * [(-1, -1), (-1, 1), (1, -1), (1, 1)]).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        cells = project(np.linalg.inv(map_from_corner), transform(around, WGS84, crs))
    low = np.floor(np.nan_to_num(cells.min(axis=0)) - 1).clip(0, size).astype(int)
    high = np.ceil(np.nan_to_num(cells.max(axis=0)) + 1).clip(0, size).astype(int)
    if not np.isfinite(cells).all() or (high <= low).any():
        raise _outside(path, project(map_from_corner, np.array([[0, 0], size])), crs, lon_lat)
    coarser = max(math.sqrt((high - low).prod() / MAX_CELLS), 1)
    cols, rows = np.ceil((high - low) / coarser).astype(int).tolist()
    window = (int(low[1]), int(high[1])), (int(low[0]), int(high[0]))
    band = raster.read(
        1, window=window, out_shape=(rows, cols), masked=True, resampling=Resampling.nearest
    )
    height_m = band.astype(np.float32).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    height_m *= _unit_m(raster, system)
    hole = ~((height_m > _HEIGHTS_M[0]) & (height_m < _HEIGHTS_M[1]))
    if hole.all():
        corners = project(map_from_corner, np.array([[0, 0], size]))
        raise _outside(path, corners, crs, lon_lat, " (it has only empty cells there)")
    if hole.any():
        nearest = distance_transform_edt(hole, return_distances=False, return_indices=True)
        height_m = height_m[tuple(nearest)]
    step = (high - low) / (cols, rows)
    corner_from_cell = np.vstack([np.column_stack([np.diag(step), low + step / 2]), [0, 0, 1]])
    affine = tuple((map_from_corner @ corner_from_cell)[:2].ravel().tolist())
    datum: HeightDatum | None = "ellipsoid" if len(system.axis_info) == 3 else None
    return Dem(path, height_m, Georeference(crs, affine), "geoid" if system.is_vertical else datum)


def _unit_m(raster: Any, system: CRS) -> float:
    """That of the vertical CRS, of the band or of x and y, as for point clouds."""
    if len(system.axis_info) == 3:
        return system.axis_info[2].unit_conversion_factor
    if unit := (raster.units[0] or "").lower():
        return _FOOT_M if any(word in unit for word in ("ft", "foot", "feet")) else 1.0
    return system.axis_info[0].unit_conversion_factor if system.is_projected else 1.0


def _outside(path: Path, corners: Floats, crs: str, lon_lat: Floats, note: str = "") -> InputError:
    there = transform(lon_lat, WGS84, crs)
    crs = CRS(crs).name if "[" in crs else crs  # WKT is too long to quote
    also = (
        f", which is {extent_text(there, crs)}" if crs != WGS84 and np.isfinite(there).all() else ""
    )
    return InputError(
        f"the flight is outside the DEM{note}: {path} spans {extent_text(corners, crs)} and the "
        f"flight {extent_text(lon_lat, WGS84)}{also}; give a DEM of this place, check both CRSs, "
        "or leave out --dem"
    )
