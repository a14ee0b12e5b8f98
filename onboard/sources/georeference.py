"""Where a frame lies: GeoTIFF tags, world files, and their .prj and .aux.xml side-cars."""

import math
import re
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pyproj import Geod

from onboard.sources.gdal import open_raster
from onboard.sources.image_files import ImageFile
from shared.coordinates import WGS84, crs_name, transform
from shared.errors import InputError
from shared.rig import Georeference
from shared.text import folded, read_text

# Finer than this no aircraft sees; coarser, a car is a pixel. Beyond lies a mistake of units.
MIN_GSD_M, MAX_GSD_M = 0.002, 2.0
_WORLD_SUFFIXES = {
    "JPEG": (".jgw", ".jpgw", ".jpw", ".jpegw"),
    "PNG": (".pgw", ".pngw"),
    "TIFF": (".tfw", ".tifw", ".tiffw"),
    "BMP": (".bpw", ".bmpw"),
    "WebP": (".wpw", ".webpw"),
    "JPEG 2000": (".j2w", ".jp2w"),
}
_ELLIPSOID = Geod(ellps="WGS84")
_crs_name = cache(crs_name)  # looking a WKT up takes far longer than reading a frame

Affine = tuple[float, float, float, float, float, float]


class GeoreferenceReader:
    """Reads the georeferences of one flight's frames. `crs` stands in where a frame names none."""

    def __init__(self, crs: str | None, warnings: list[str]) -> None:
        self._crs = _named(crs, "--crs") if crs is not None else None
        self._warnings = warnings
        self._listing = cache(_listing)
        self._folder_crs = cache(self._common_crs)
        self._overruled: set[str] = set()

    def read(self, image: ImageFile) -> Georeference | None:
        path = image.path
        affine, crs = _embedded(path) if image.format in ("TIFF", "JPEG 2000") else (None, None)
        source = path
        if not (affine and crs) and (aux := self._beside(path, ".aux.xml")):
            aux_affine, aux_crs = _read_aux(aux)
            affine, crs = affine or aux_affine, crs or aux_crs
        suffixes = (*_WORLD_SUFFIXES[image.format or ""], f"{path.suffix}w", ".wld")
        if not affine and (world := self._beside(path, *suffixes)):
            affine, source = _read_world_file(world), world
        if not affine:
            return None
        if not crs and (prj := self._beside(path, ".prj")):
            crs = _read_prj(prj)
        if crs and self._crs and crs != self._crs and crs not in self._overruled:
            self._overruled.add(crs)
            self._warnings.append(f"--crs is ignored where frames name their own, as {path} does")
        crs = crs or self._crs or self._folder_crs(path.parent)
        if not crs:
            raise InputError(
                f"{source} gives a position but no coordinate system; name it with --crs, "
                f"such as --crs EPSG:25832, or put {path.stem}.prj beside it"
            )
        return _checked(affine, crs, source)

    def _beside(self, image: Path, *suffixes: str) -> Path | None:
        listing = self._listing(image.parent)
        names = (folded(base + suffix) for suffix in suffixes for base in (image.name, image.stem))
        return next((listing[name] for name in names if name in listing), None)

    def _common_crs(self, folder: Path) -> str | None:
        """One .prj often serves a whole folder. That of a Shapefile says nothing of the frames."""
        listing = self._listing(folder)
        systems = {
            _read_prj(path)
            for name, path in listing.items()
            if name.endswith(".prj") and f"{name[:-4]}.shp" not in listing
        }
        return systems.pop() if len(systems) == 1 else None


def _listing(folder: Path) -> dict[str, Path]:
    try:
        return {folded(path.name): path for path in sorted(folder.iterdir())}
    except OSError:
        return {}


def _named(text: str, source: Path | str) -> str:
    try:
        return _crs_name(text.strip())
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


def _read_prj(path: Path) -> str:
    return _named(read_text(path, known_words=()), path)


def _from_corner(a: float, b: float, c: float, d: float, e: float, f: float) -> Affine:
    """GDAL counts from the corner of the first pixel, and a Georeference from its centre."""
    return a, b, c + (a + b) / 2, d, e, f + (d + e) / 2


def _embedded(path: Path) -> tuple[Affine | None, str | None]:
    with open_raster(path, str(path)) as raster:
        matrix, crs = raster.transform, raster.crs
        on_a_map = crs and (crs.is_projected or crs.is_geographic)
        wkt = crs.to_wkt() if on_a_map else None
    return (
        None if matrix.is_identity else _from_corner(*matrix[:6]),
        _named(wkt, path) if wkt else None,
    )


def _read_aux(path: Path) -> tuple[Affine | None, str | None]:
    try:
        root = ElementTree.fromstring(read_text(path, known_words=()).strip())
        affine = None
        if numbers := root.findtext("GeoTransform"):
            c, a, b, f, d, e = map(float, numbers.split(","))
            affine = _from_corner(a, b, c, d, e, f)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}); export it again or delete it") from error
    wkt = root.findtext("SRS") or root.findtext(".//SpatialReference/WKT")  # GDAL's, ArcGIS's
    return affine, _named(wkt, path) if wkt else None


def _read_world_file(path: Path) -> Affine:
    """A world file already refers to the centre of the first pixel."""
    remedy = "a world file is six numbers, one on each line"
    numbers = []
    for line, text in enumerate(read_text(path, known_words=()).split("\n"), start=1):
        for word in re.sub(r"#.*", "", text).split():
            try:
                numbers.append(float(word.replace(",", ".").replace("\N{MINUS SIGN}", "-")))
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: {word[:40]!r} is not a number; {remedy}"
                ) from None
    if len(numbers) != 6:
        raise InputError(f"{path} holds {len(numbers)} numbers; {remedy}")
    a, d, b, e, c, f = numbers
    return a, b, c, d, e, f


def _checked(affine: Affine, crs: str, source: Path) -> Georeference:
    try:
        georeference = Georeference(crs, affine)
    except ValueError as error:
        raise InputError(
            f"{source} gives pixels no size or no finite place; georeference the frame again"
        ) from error
    a, b, x, d, e, y = affine
    lon, lat = transform(np.array([[x, y], [x + a, y + d], [x + b, y + e]]), crs, WGS84).T.tolist()
    remedy = "correct the coordinate system (--crs or the .prj file) or the georeference"
    system = "its coordinate system" if "[" in crs else crs  # WKT is too long to quote
    if not (abs(lon[0]) <= 360 and abs(lat[0]) <= 90):
        raise InputError(f"{source}: position ({x:.1f}, {y:.1f}) is outside {system}; {remedy}")
    gsd_m = math.sqrt(math.prod(_ELLIPSOID.inv(lon[0], lat[0], lon[i], lat[i])[2] for i in (1, 2)))
    if not MIN_GSD_M <= gsd_m <= MAX_GSD_M:
        raise InputError(
            f"{source}: in {system} a pixel measures {gsd_m:.3g} m, and finding vehicles needs "
            f"{MIN_GSD_M:g} to {MAX_GSD_M:g} m; use other images or, if that is wrong, {remedy}"
        )
    return georeference
