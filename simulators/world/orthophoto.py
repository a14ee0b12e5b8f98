"""A user's orthophoto as the ground's texture."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
import shapely
from rasterio.enums import ColorInterp, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.warp import transform_bounds

from shared.arrays import Floats
from shared.coordinates import transform
from shared.errors import InputError
from simulators.site import Site
from simulators.world.canvas import TILE_PX, Canvas

_SAMPLE_PX = 256
_WHITE_PERCENTILE = 99.9


class Orthophoto:
    def __init__(self, path: Path, site: Site, route_m: Floats) -> None:
        self._path, self._site = path, site
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                self._file = rasterio.open(path)
            self._bands = self._blue_green_red()
            self._gain = 1.0 if self._file.dtypes[0] == "uint8" else 255 / self._white()
        except RasterioError as error:
            raise self._unreadable(error) from error
        file = self._file
        if not file.crs or file.transform.is_identity:
            raise InputError(
                f"{path} has no coordinate system or no place; give a GeoTIFF with both"
            )
        rows, cols = (0, 0, file.height, file.height), (0, file.width, file.width, 0)
        outline = np.column_stack(rasterio.transform.xy(file.transform, rows, cols, offset="ul"))
        outline_m = transform(outline, file.crs.to_wkt(), site.crs) - site.origin_m
        self.area = shapely.Polygon(outline_m if np.isfinite(outline_m).all() else None)
        route = shapely.LineString(route_m)
        if not self.area.intersects(route):
            theirs = transform_bounds(file.crs, "EPSG:4326", *file.bounds)
            ours = transform_bounds(
                site.crs, "EPSG:4326", *route.bounds + np.tile(site.origin_m, 2)
            )
            raise InputError(
                f"{path} covers {np.round(theirs, 4).tolist()} (west, south, east, north), but the "
                f"route lies in {np.round(ours, 4).tolist()}; give an orthophoto of that place"
            )

    def paint(self, canvas: Canvas) -> None:
        if not self.area.intersects(shapely.box(*canvas.low_m, *canvas.high_m)):
            return
        west, north = self._site.origin_m + np.array([canvas.low_m[0], canvas.high_m[1]])
        try:
            with WarpedVRT(
                self._file,
                crs=self._site.crs,
                transform=rasterio.Affine(canvas.pixel_m, 0, west, 0, -canvas.pixel_m, north),
                width=TILE_PX,
                height=TILE_PX,
                resampling=Resampling.bilinear,
                add_alpha=ColorInterp.alpha not in self._file.colorinterp,
            ) as warped:
                bands = warped.read(self._bands)[:, ::-1] * np.float32(self._gain)
                alpha = warped.read(warped.colorinterp.index(ColorInterp.alpha) + 1)[::-1]
        except RasterioError as error:
            raise self._unreadable(error) from error
        blue, green, red = np.nan_to_num(bands)
        # Plants, known by their excess of green, are bright in the near infrared.
        infrared = 0.4 * red + np.clip(2 * (2 * green - red - blue), 0, 80)
        np.copyto(canvas.ground, np.stack([blue, green, red, infrared]), where=alpha > 0)

    def _blue_green_red(self) -> list[int]:
        meanings = self._file.colorinterp
        wanted = ColorInterp.blue, ColorInterp.green, ColorInterp.red
        if ColorInterp.palette in meanings:
            raise InputError(f"{self._path} has a palette; convert it to red, green and blue bands")
        if all(colour in meanings for colour in wanted):
            return [meanings.index(colour) + 1 for colour in wanted]
        return [3, 2, 1] if len(meanings) >= 3 else [1, 1, 1]

    def _white(self) -> float:
        sample = self._file.read(self._bands, out_shape=(3, _SAMPLE_PX, _SAMPLE_PX), masked=True)
        values = np.ma.masked_invalid(sample).compressed()
        return float(np.percentile(values, _WHITE_PERCENTILE) or 1) if values.size else 1.0

    def _unreadable(self, error: Exception) -> InputError:
        cause = error.__cause__ or error
        return InputError(
            f"{self._path} cannot be read as an orthophoto ({cause}); give a whole GeoTIFF"
        )
