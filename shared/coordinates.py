"""Coordinate reference systems and plane geometry. x is always east, or longitude."""

from functools import lru_cache

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError, ProjError

from shared.arrays import Floats
from shared.errors import InputError

WGS84 = "EPSG:4326"
# A grid whose metre is further than this from a true metre (Web Mercator) would falsify speeds.
MAX_SCALE_ERROR = 0.003
_ELLIPSOID = Geod(ellps="WGS84")


def crs_name(text: str) -> str:
    """The horizontal part of a CRS as `AUTHORITY:code`, or as WKT where it has no code."""
    try:
        crs = CRS.from_user_input(text).to_2d()
    except CRSError as error:
        raise InputError(
            f"{text[:80]!r} is not a known coordinate system; give one such as EPSG:25832"
        ) from error
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"{crs.name!r} is not a map coordinate system; give one such as EPSG:25832"
        )
    authority = crs.to_authority()
    return ":".join(authority) if authority else crs.to_wkt()


def transform(xy: Floats, source: str, target: str) -> Floats:
    """Points (n, 2) in another CRS; infinite where they have no place in it."""
    if source == target:
        return xy
    return np.column_stack(_transformer(source, target).transform(*xy.T.tolist()))


def metric_crs(crs: str, x: float, y: float) -> str:
    """`crs` itself if it measures true metres east and north at this point, else the UTM zone."""
    corners = transform(np.array([[x, y], [x + 1, y], [x, y + 1]]), crs, WGS84)
    lon, lat = corners[0]
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        raise InputError(f"position ({x:.1f}, {y:.1f}) lies outside {crs[:80]}; check the CRS")
    east, north = (_ELLIPSOID.inv(lon, lat, *corner) for corner in corners[1:])
    true_to_scale = max(abs(east[2] - 1), abs(north[2] - 1)) < MAX_SCALE_ERROR
    if true_to_scale and abs(north[0]) < 10 and east[0] > 0:
        return crs
    return f"EPSG:{(32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6)}"


def true_heading_deg(xy: Floats, grid_heading_deg: Floats, crs: str) -> Floats:
    """Headings against the grid's north, turned into headings against true north."""
    ahead = xy + unit_vectors(np.radians(grid_heading_deg))
    start, end = transform(xy, crs, WGS84), transform(ahead, crs, WGS84)
    return np.asarray(_ELLIPSOID.inv(*start.T.tolist(), *end.T.tolist())[0]) % 360


def unit_vectors(bearing_rad: Floats) -> Floats:
    """East and north parts of bearings, which run clockwise from north."""
    return np.stack([np.sin(bearing_rad), np.cos(bearing_rad)], axis=-1)


def bearings_rad(vectors: Floats) -> Floats:
    return np.arctan2(vectors[..., 0], vectors[..., 1])


def left_of(vectors: Floats) -> Floats:
    """Vectors turned a quarter anticlockwise."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)


def project(homography: Floats, xy: Floats) -> Floats:
    """Points (n, 2) through a 3 x 3 homography."""
    mapped = xy @ homography[:, :2].T + homography[:, 2]
    return mapped[:, :2] / mapped[:, 2:]


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(f"cannot convert {source[:80]} to {target[:80]}: {error}") from error
