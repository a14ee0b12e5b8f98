"""The text files of Ohio State's I_FLOW: heights (.xyz), intensities (.xyi), a centreline (.clp).

They name no CRS and no times. The intensities are points of their own, in any number and order.
"""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from onboard.sources.number_files import NumberFile
from onboard.sources.points.census import MIN_POINTS_M2, Census, cell_keys
from onboard.sources.points.cloud import MAX_BATCH_POINTS, SQUARE_M, SQUARE_STEP_NS
from onboard.sources.points.stated_crs import given_system
from onboard.sources.points.store import POINT, PointStore, chosen, grouped
from onboard.sources.scans.source import ScanSource
from shared.arrays import AnyArray, Floats
from shared.coordinates import WGS84, metric_crs, transform
from shared.errors import InputError
from shared.messages import LidarPoints, PointBatch, Road, RoadMap
from shared.timescale import UNKNOWN_DATE_NS, from_datetime

# An intensity from further away than about the spacing of points is of another surface.
INTENSITY_REACH_M = 1.0
_LAYOUTS = {".xyz": ("X Y Z", {3}), ".xyi": ("X Y I", {3}), ".clp": ("X Y or X Y Z", {2, 3})}


def open_iflow(
    paths: Sequence[Path],
    crs: str | None,
    date: datetime.date | None,
    near_ns: int | None,
    working_crs: str | None,
) -> ScanSource:
    heights, intensities, lines = (
        [_checked(path) for path in paths if path.suffix.lower() == suffix] for suffix in _LAYOUTS
    )
    if not heights:
        raise InputError(f"{paths[0]} has no heights to find vehicles in; give the .xyz file too")
    reader = _Reader(heights[0].path, crs, working_crs)
    census, store, shades = Census(), PointStore(), PointStore()
    for points in reader.points(heights, reader.system.z_unit_m):
        store.add(points, cell_keys(points, SQUARE_M), 0)
        census.add(points)
    for points in reader.points(intensities, 1.0):
        shades.add(points, cell_keys(points, SQUARE_M), 0)
    squares, shade_runs = list(grouped(store.runs(), "key")), shades.runs()
    warnings = reader.warnings
    warnings.append(
        f"{heights[0].path} has no times: vehicles are counted, but speeds and the "
        "moving-observer correction of density are unavailable"
    )
    if (points_m2 := census.points_m2()) < MIN_POINTS_M2:
        warnings.append(f"{points_m2:.2g} points per square metre are too sparse for vehicles")
    if intensities and not np.isin(shade_runs["key"], store.runs()["key"]).any():
        warnings.append(f"{intensities[0].path} is of another place than the heights")
    day_ns = date and from_datetime(datetime.datetime.combine(date, datetime.time()))
    start_ns = near_ns or day_ns or UNKNOWN_DATE_NS
    datum = reader.system.datum

    def read() -> Iterator[PointBatch]:
        for number, runs in enumerate(squares):
            shade = _thinned(shades, shade_runs[shade_runs["key"] == runs["key"][0]])
            points = _joined(_thinned(store, runs), shade)
            yield PointBatch(start_ns + number * SQUARE_STEP_NS, reader.crs, points, datum, False)

    span_ns = start_ns, start_ns + len(squares) * SQUARE_STEP_NS
    roads = reader.roads(lines)
    return ScanSource(
        reader.crs, datum, census.corners_m, span_ns, False, roads, warnings, len(squares), read
    )


def _checked(path: Path) -> NumberFile:
    file, (layout, widths) = NumberFile(path), _LAYOUTS[path.suffix.lower()]
    if file.width not in widths:
        raise InputError(f"{path} has rows of {file.width} plain numbers; write {layout} in each")
    return file


class _Reader:
    def __init__(self, first: Path, crs: str | None, preferred: str | None) -> None:
        if crs is None:
            raise InputError(
                f"{first} names no coordinate system; give it with --crs, such as --crs EPSG:26917"
            )
        self.system = given_system(crs)
        self.warnings: list[str] = []
        xy = np.median(next(NumberFile(first).chunks([]))[:, :2], axis=0)
        if not (np.abs(transform(xy[None], self.system.crs, WGS84)) <= (360, 90)).all():
            raise InputError(
                f"{first} has points near ({xy[0]:.8g}, {xy[1]:.8g}), which is no place in "
                f"{self.system.crs[:60]}; give its true coordinate system with --crs"
            )
        self.crs = preferred or metric_crs(self.system.crs, *xy)

    def points(self, files: list[NumberFile], unit: float) -> Iterator[AnyArray]:
        """The third column, times `unit`, goes in `z_m`, whatever it is."""
        for rows in (rows for file in files for rows in file.chunks(self.warnings)):
            points = np.zeros(len(rows), POINT)
            xy_m = transform(rows[:, :2], self.system.crs, self.crs)
            points["x_m"], points["y_m"], points["z_m"] = *xy_m.T, rows[:, 2] * unit
            if len(points := chosen(points, np.isfinite(xy_m[:, 0] + xy_m[:, 1]))):
                yield points

    def roads(self, files: list[NumberFile]) -> RoadMap | None:
        roads = []
        for file in files:
            xy = np.vstack(list(file.chunks(self.warnings)))[:, :2]
            xy = xy[np.r_[True, np.diff(xy, axis=0).any(axis=1)]]
            if len(xy) < 2:
                raise InputError(f"{file.path} has one point; a centreline needs two or more")
            roads.append(Road(file.path.stem.encode(errors="replace").decode(), xy))
        return RoadMap(tuple(roads), self.system.crs, f"{roads[0].id}.clp") if roads else None


def _thinned(store: PointStore, runs: AnyArray) -> AnyArray:
    return store.read(runs, -(-int(runs["count"].sum()) // MAX_BATCH_POINTS))


def _joined(points: AnyArray, shades: AnyArray) -> LidarPoints:
    intensity = np.zeros(len(points), np.float32)
    if len(shades):
        tree = KDTree(_xy_m(shades), balanced_tree=False)
        _, nearest = tree.query(_xy_m(points), distance_upper_bound=INTENSITY_REACH_M)
        intensity = np.append(shades["z_m"], np.median(shades["z_m"]))[nearest]
    x_m, y_m, z_m = (points[name].copy() for name in ("x_m", "y_m", "z_m"))
    return LidarPoints(x_m, y_m, z_m, np.zeros_like(z_m), intensity, np.ones(len(z_m), bool))


def _xy_m(points: AnyArray) -> Floats:
    return np.column_stack([points["x_m"], points["y_m"]])
