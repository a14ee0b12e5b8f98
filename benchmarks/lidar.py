"""The LiDAR sweeper: its CPU time against laspy's bare decode, its growth, and its accuracy."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import laspy
import numpy as np

from benchmarks import lidar_labels, lidar_truth
from onboard.lidar.sweeper import Sweeper
from shared.messages import PointBatch
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings
from shared.timescale import SECOND_NS

TARGET_RATIO = 1.0
# The sweeper's time goes with the road flown, and the decode with the swath.
_SWATHS_M = (150.0, 300.0)
_FLIGHT_S = 12
_WEEK_NS = 7 * 86400 * SECOND_NS
_GROWTH, _GROWTH_SLACK = 10, 1.3
_SPARSE_SHARES = {"ign_lidarhd": 0.2, "fusa": 0.46}  # leave 2 points/m² in each look


def report(data: Path = Path("../shared/data")) -> bool:
    """True if the sweeper with a road file meets the targets for time and growth."""
    cv2.setNumThreads(1)
    print("\nSimulated motorway at 5 points/m². CPU time of the sweeper on one thread:")
    ratios = []
    for swath_m in _SWATHS_M:
        _, batches, roads = lidar_truth.fly(100, _FLIGHT_S, swath_m=swath_m)
        count, bare_s = sum(len(batch.points) for batch in batches), _decode_s(batches)
        with_s, without_s = (min(_cpu_s(batches, r) for _ in range(3)) for r in (roads, None))
        ratios.append(with_s / bare_s)
        print(
            f"swath {swath_m:.0f} m: laspy {count / bare_s / 1e6:.1f} million points/s; "
            f"with a road file {with_s / bare_s:.2f} x its time, without {without_s / bare_s:.2f}"
        )
    longer = _cpu_s(_repeated(batches), roads) / with_s
    short_mb, long_mb = _peak_mb(batches, roads), _peak_mb(_repeated(batches), roads)
    print(f"{_GROWTH} x the points: {longer:.1f} x the time, {long_mb:.0f} MB for {short_mb:.0f}")
    print(f"Target with a road file: {TARGET_RATIO:g} x laspy")

    lidar_truth.report()
    for site in lidar_labels.SITES if data.is_dir() else ():
        for label, kept in (("all points", 1.0), ("2 points/m²", _SPARSE_SHARES[site])):
            recall, precision = lidar_labels.score(data / "lidar" / site, kept)
            print(f"real {site}, {label}: recall {recall:.2f}, precision {precision:.2f}")
    scales = longer < _GROWTH * _GROWTH_SLACK and long_mb < short_mb * _GROWTH_SLACK
    return max(ratios) <= TARGET_RATIO and scales


def _cpu_s(batches: Iterable[PointBatch], roads: RoadNetwork | None) -> float:
    began_s = time.process_time()
    sweeper = Sweeper(roads, LidarSettings())
    for batch in batches:
        sweeper.step(batch)
    sweeper.finish()
    return time.process_time() - began_s


def _peak_mb(batches: Iterable[PointBatch], roads: RoadNetwork) -> float:
    tracemalloc.start()
    _cpu_s(batches, roads)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _repeated(batches: list[PointBatch]) -> Iterator[PointBatch]:
    for strip in range(_GROWTH):
        for batch in batches:
            yield replace(batch, time_ns=batch.time_ns + strip * _FLIGHT_S * SECOND_NS)


def _decode_s(batches: list[PointBatch]) -> float:
    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(batch.points, name) for batch in batches])

    cloud = laspy.create(point_format=6)
    cloud.header.offsets = [batches[0].points.x_m[0], batches[0].points.y_m[0], 0]
    cloud.x, cloud.y, cloud.z = column("x_m"), column("y_m"), column("z_m")
    cloud.intensity = (column("intensity") / column("intensity").max() * 4095).astype(np.uint16)
    cloud.gps_time = np.concatenate(
        [b.time_ns % _WEEK_NS / SECOND_NS + b.points.after_s.astype(float) for b in batches]
    )
    cloud.return_number[:], cloud.number_of_returns = 1, 2 - column("last").astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flight.laz")
        cloud.write(path, laz_backend=laspy.LazBackend.Lazrs)
        times_s = []
        for _ in range(3):
            began_s = time.process_time()
            laspy.read(path, laz_backend=laspy.LazBackend.Lazrs)
            times_s.append(time.process_time() - began_s)
    return min(times_s)
