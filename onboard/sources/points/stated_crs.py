"""What a LAS header says of its coordinates, as WKT or as GeoTIFF keys."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pyproj import CRS
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from onboard.sources.gdal import open_raster
from shared.coordinates import crs_name
from shared.errors import InputError
from shared.rig import HeightDatum

_WKT, _KEYS, _DOUBLES, _TEXTS = 2112, 34735, 34736, 34737
_MODEL, _GEOGRAPHIC, _PROJECTED, _PROJECTION, _METHOD = 1024, 2048, 3072, 3074, 3075
_LINEAR_UNIT, _VERTICAL, _VERTICAL_UNIT = 3076, 4096, 4099
_GEOGRAPHIC_MODEL, _USER_DEFINED = 2, 32767
_ELLIPSOID_CODES = range(5001, 5100)  # GeoTIFF 1.0 names the ellipsoid that heights are above
_COMMON_UNITS_M = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


@dataclass(frozen=True)
class System:
    """One reading of a file's coordinates."""

    crs: str  # horizontal
    xy_scale: float  # from the file's unit to that of `crs`
    z_unit_m: float
    datum: HeightDatum | None


def given_system(text: str) -> System:
    """From --crs. Heights are in the unit of x and y unless it is a compound CRS."""
    crs_name(text)
    return _system_of(CRS.from_user_input(text))


def stated_systems(records: dict[int, bytes]) -> tuple[System, ...]:
    """The readings that the header allows, the likeliest first."""
    return _stated(*(records.get(number, b"") for number in (_WKT, _KEYS, _DOUBLES, _TEXTS)))


@lru_cache(maxsize=16)
def _stated(wkt: bytes, directory: bytes, doubles: bytes, texts: bytes) -> tuple[System, ...]:
    rows = np.frombuffer(directory[: len(directory) // 8 * 8], "<u2").reshape(-1, 4)[1:]
    keys = {int(key): int(value) for key, place, _, value in rows if key and not place}
    systems = []
    with suppress(CRSError, InputError):
        text = wkt.partition(b"\0")[0].decode(errors="replace")
        crs = CRS.from_wkt(text)
        system = _system_of(crs)
        systems.append(system if crs.axis_info[2:] else _with_heights(system, keys, text))
    with suppress(CRSError, InputError):
        # The keys are a legacy where there is WKT, and not worth loading GDAL for.
        keyed = _from_keys(keys, None if systems else (directory, doubles, texts))
        systems += [_with_heights(system, keys, "") for system in keyed]
    return tuple(dict.fromkeys(systems))


def _system_of(crs: CRS) -> System:
    axes = crs.axis_info
    z_unit_m = axes[-1].unit_conversion_factor if axes[2:] or crs.is_projected else 1.0
    datum: HeightDatum | None = "geoid" if crs.is_vertical else "ellipsoid" if axes[2:] else None
    return System(crs_name(crs.to_wkt()), 1.0, z_unit_m, datum)


def _from_keys(keys: dict[int, int], records: tuple[bytes, bytes, bytes] | None) -> list[System]:
    code = keys.get(_PROJECTED, 0)
    if 0 < code < _USER_DEFINED and keys.get(_MODEL) != _GEOGRAPHIC_MODEL:
        crs = CRS.from_epsg(code)
        own, own_m = _system_of(crs), crs.axis_info[0].unit_conversion_factor
        unit_m = _unit_m(keys.get(_LINEAR_UNIT))
        if not unit_m or not crs.is_projected or abs(unit_m / own_m - 1) < 1e-9:
            return [own]
        # A metric code with a unit of feet is common and means feet. But some writers always
        # say metres, so the code's own unit remains a second reading.
        return [replace(own, xy_scale=unit_m / own_m, z_unit_m=unit_m), own]
    projected = keys.keys() & {_PROJECTION, _METHOD} and keys.get(_MODEL) != _GEOGRAPHIC_MODEL
    if not projected and 0 < keys.get(_GEOGRAPHIC, 0) < _USER_DEFINED:
        return [_system_of(CRS.from_epsg(keys[_GEOGRAPHIC]))]
    if records and (projected or keys.get(_MODEL) == _GEOGRAPHIC_MODEL or code == _USER_DEFINED):
        with open_raster(_tiff_with(*records), "the GeoTIFF keys") as raster:
            return [_system_of(CRS.from_wkt(raster.crs.to_wkt()))] if raster.crs else []
    return []


def _with_heights(system: System, keys: dict[int, int], wkt: str) -> System:
    """Takes the vertical unit and datum from wherever they stand beside a horizontal CRS."""
    code, unit_m = keys.get(_VERTICAL, 0), _unit_m(keys.get(_VERTICAL_UNIT))
    if code in _ELLIPSOID_CODES:
        system = replace(system, datum="ellipsoid")
    elif 0 < code < _USER_DEFINED:
        system = replace(system, datum="geoid")
        with suppress(CRSError):
            # A code in metres beside a grid in feet mostly names just the datum.
            if (vertical := CRS.from_epsg(code)).is_vertical:
                stated_m = vertical.axis_info[0].unit_conversion_factor
                unit_m = unit_m or (stated_m if stated_m != 1 else None)
    # Some writers nest a vertical CRS in the projected one, with a factor of 1 for any unit.
    if nested := re.search(r'VERT_?CS\[.*?UNIT\["([^"]*)"', wkt, re.DOTALL):
        in_feet = re.search(r"f(oo|ee)?t", nested[1], re.IGNORECASE)
        code = (9003 if "us" in nested[1].lower() else 9002) if in_feet else 9001
        system, unit_m = replace(system, datum="geoid"), _COMMON_UNITS_M[code]
    return replace(system, z_unit_m=unit_m or system.z_unit_m)


def _unit_m(code: int | None) -> float | None:
    if code is None or code in _COMMON_UNITS_M:
        return _COMMON_UNITS_M.get(code or 0)
    units = get_units_map("EPSG", "linear").values()
    return next((unit.conv_factor for unit in units if unit.code == str(code)), None)


def _tiff_with(directory: bytes, doubles: bytes, texts: bytes) -> bytes:
    """A TIFF of one pixel, so that GDAL interprets a projection that is spelt out in keys."""
    rows = np.frombuffer(directory[: len(directory) // 8 * 8], "<u2").reshape(-1, 4).copy()
    rows = rows[rows[:, 0] > 0]  # some writers pad with empty keys, which GDAL refuses
    rows[0, 3] = len(rows) - 1
    # Width, height, bits, photometry, where the pixel is, and its bytes.
    shorts = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = [struct.pack("<HHII", tag, 3, 1, value) for tag, value in shorts.items()]
    body = bytes(2)
    blocks = ((_KEYS, 3, 2, rows.tobytes()), (_DOUBLES, 12, 8, doubles), (_TEXTS, 2, 1, texts))
    for tag, kind, item_bytes, block in blocks:
        padded = block.replace(b"\0", b"|") if tag == _TEXTS else block
        padded += bytes(8 + len(block) % 2) * (tag != _KEYS)
        entries.append(struct.pack("<HHII", tag, kind, len(padded) // item_bytes, 8 + len(body)))
        body += padded
    head = struct.pack("<2sHI", b"II", 42, 8 + len(body))
    return head + body + struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4)
