"""Chooses the coordinate system of each tile, and the metric one that the flight works in."""

from functools import lru_cache

import numpy as np
from pyproj import CRS

from onboard.sources.points.stated_crs import System, given_system, stated_systems
from onboard.sources.points.tile import Tile
from shared.arrays import Floats
from shared.coordinates import WGS84, metric_crs, transform
from shared.errors import InputError

# Countries stretch a UTM zone sideways over their whole land, but seldom north or south.
AREA_MARGIN_DEG = (12.0, 2.0)
_REMEDY = "name it with --crs, such as --crs EPSG:25832"


class SystemChooser:
    def __init__(
        self, tiles: list[Tile], given: str | None, preferred: str | None, warnings: list[str]
    ) -> None:
        """The flight works in the `preferred` CRS, that of its frames, if it suits the points."""
        self.crs: str | None = None
        self._given = given_system(given) if given is not None else None
        self._preferred = preferred
        self._warnings = warnings
        self._warned: set[str] = set()
        stated = {system for tile in tiles for system in stated_systems(tile.crs_records)[:1]}
        self._common = stated.pop() if len(stated) == 1 else None

    def choose(self, tile: Tile, xy: Floats) -> System:
        """The first reading that puts this typical point of the tile where its CRS is in use."""
        stated = stated_systems(tile.crs_records)
        fallback = self._given or self._common
        places = {s: place for s in (*stated, fallback) if s and (place := _lon_lat(s, xy))}
        if not places:
            raise self._unplaced(tile, xy, (*stated, fallback)[0])
        system = next((s for s in places if _in_use_at(s.crs, *places[s])), next(iter(places)))
        if not _in_use_at(system.crs, *places[system]):
            self._warn_once(
                tile,
                f"lies far from where {system.crs[:60]} is in use; if that or its unit is wrong, "
                f"so are all sizes and speeds: {_REMEDY}",
            )
        if system not in stated and not self._given:
            self._warn_once(tile, "names no usable CRS, and is taken to be in the other tiles'")
        elif system not in stated and stated:
            self._warn_once(tile, "does not fit the CRS that it names, so --crs is used")
        elif self._given and system.crs != self._given.crs:
            self._warn_once(tile, f"names its own CRS, {system.crs[:60]}, so --crs is not used")
        self.crs = self.crs or self._working_crs(system, xy * system.xy_scale)
        return system

    def _working_crs(self, system: System, xy: Floats) -> str:
        if self._preferred:
            there = System(self._preferred, 1.0, 1.0, None)
            moved = transform(xy[None], system.crs, there.crs)[0]
            if _lon_lat(there, moved) and metric_crs(there.crs, *moved) == there.crs:
                return there.crs
        return metric_crs(system.crs, *xy)

    def _unplaced(self, tile: Tile, xy: Floats, system: System | None) -> InputError:
        if system:
            return InputError(
                f"{tile.path} has points near ({xy[0]:.8g}, {xy[1]:.8g}), which is no place in "
                f"{system.crs[:60]}; find out its true coordinate system and {_REMEDY}"
            )
        cause = "that can be used as a map's" if tile.crs_records else "in its header"
        return InputError(f"{tile.path} has no coordinate system {cause}; {_REMEDY}")

    def _warn_once(self, tile: Tile, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warnings.append(f"{tile.path} {text}")


def _lon_lat(system: System, xy: Floats) -> tuple[float, float] | None:
    point = xy[None] * system.xy_scale
    try:
        place = transform(point, system.crs, WGS84)
        back = transform(place, WGS84, system.crs)
    except InputError:
        return None
    lon, lat = place[0].tolist()
    # Far outside its range a projection may still give numbers, but does not return to the start.
    sound = abs(lon) <= 360 and abs(lat) <= 90 and np.abs(back - point).max() <= 360
    return (lon, lat) if sound else None


def _in_use_at(crs: str, lon: float, lat: float) -> bool:
    if (area := _area_of_use(crs)) is None:
        return True
    (west, south, east, north), (sideways, along) = area, AREA_MARGIN_DEG
    width = east - west + (360 if east < west else 0) + 2 * sideways
    return (lon - west + sideways) % 360 <= width and south - along <= lat <= north + along


@lru_cache(maxsize=16)
def _area_of_use(crs: str) -> tuple[float, float, float, float] | None:
    area = CRS(crs).area_of_use
    return area.bounds if area else None
