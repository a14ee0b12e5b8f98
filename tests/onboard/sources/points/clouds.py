import laspy
import numpy as np
from pyproj import CRS

from onboard.sources.points.cloud import open_points

# 2024-05-17T09:30:00Z, a Friday, with GPS 18 s ahead.
UTC_S = 1_715_938_200
WEEK_TIME_S = 5 * 86_400 + 9.5 * 3600 + 18
ADJUSTED_S = 2314 * 604_800 + WEEK_TIME_S - 1e9
ORIGIN = (691_000, 5_334_000, 500)


def strip(count=4000, length_m=50.0, seconds=2.0):
    """x, y, z and seconds of a scan that moves east."""
    rng = np.random.default_rng(0)
    share = np.linspace(0, 1, count, endpoint=False)
    xyz = np.column_stack([share * length_m, rng.uniform(0, 20, count), rng.uniform(0, 2, count)])
    return np.column_stack([(xyz + ORIGIN).round(3), share * seconds])


def write(
    path, rows, start_s=ADJUSTED_S, crs="EPSG:25832", form=6, scale=0.001, vlrs=(), **columns
):
    header = laspy.LasHeader(point_format=form, version="1.4" if form > 3 else "1.2")
    header.scales, header.offsets = np.full(3, scale), rows[0, :3].round()
    header.vlrs.extend(vlrs)
    if crs:
        header.add_crs(CRS(crs))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = rows[:, :3].T
    if form not in (0, 2):
        cloud.gps_time = start_s + rows[:, 3]
    for name, values in columns.items():
        cloud[name] = values
    with path.open("wb") as file:
        cloud.write(file, do_compress=path.suffix == ".laz", laz_backend=laspy.LazBackend.Lazrs)
    return path


def read(*paths, **options):
    """The source, and its points as x, y, z and seconds after UTC_S, by time."""
    source = open_points(paths, **options)
    parts = [
        [
            b.points.x_m,
            b.points.y_m,
            b.points.z_m,
            b.points.after_s.astype(float) + (b.time_ns / 1e9 - UTC_S),
        ]
        for b in source
    ]
    rows = np.hstack(parts).T
    return source, rows[np.lexsort(rows.T[[1, 0, 3]])]
