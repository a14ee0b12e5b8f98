"""The LiDAR sweeper on the real clouds that have labels."""

import csv
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import shapely

from onboard.lidar.sweeper import Sweeper
from onboard.sources.points.cloud import open_points
from shared.messages import PointBatch, Road, Silhouettes, Sweep
from shared.roads.files import read_roads
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings

SITES = ("ign_lidarhd", "fusa")
_CAR_PARK = Road("car park", np.array([(277833.0, 6122254.0), (277833.0, 6122294.0)]), width_m=46)
_MATCH_M = 2.0
_KERB_M = 2.25  # the labelled area reaches this far beyond a road's stated width


def sweep(
    folder: Path, roads: RoadNetwork | None = None, crs: str | None = None, kept: float = 1.0
) -> Silhouettes:
    """Every silhouette, from an even share of the pulses."""
    batches = list(open_points(sorted(folder.glob("*.laz")), crs=crs))
    thinned = [_thinned(batch, kept) for batch in batches]
    return silhouettes_of(all_sweeps(thinned, roads or _roads(folder, batches[0].crs)))


def all_sweeps(batches: list[PointBatch], roads: RoadNetwork) -> list[Sweep]:
    sweeper = Sweeper(roads, LidarSettings())
    return [each for batch in batches for each in sweeper.step(batch)] + sweeper.finish()


def silhouettes_of(sweeps: list[Sweep]) -> Silhouettes:
    tables = [each.silhouettes for each in sweeps]
    names = [field.name for field in fields(Silhouettes)]
    return Silhouettes(*(np.concatenate([getattr(t, name) for t in tables]) for name in names))


def score(folder: Path, kept: float = 1.0) -> tuple[float, float]:
    """The share of the labelled vehicles that some look found, and of silhouettes that are true."""
    with (folder / "labels.csv").open(encoding="utf-8") as file:
        labels = list(csv.DictReader(file))
    roads = _roads(folder, f"EPSG:{labels[0]['epsg']}")
    found = sweep(folder, roads, kept=kept)
    found = found.take(found.score >= 0.5)
    true, hits = np.zeros(len(found), bool), dict[str, bool]()
    for label in labels:
        away_m = np.hypot(*(found.xy_m - (float(label["x"]), float(label["y"]))).T)
        match = away_m < _MATCH_M
        if label["strip"] == "1":  # seen once, so one silhouette is right and a second is not
            match &= away_m == away_m[~true].min(initial=np.inf)
        true |= match
        name = label["track"] or label["x"] + label["y"]
        hits[name] = hits.get(name, False) or bool(match.any())
    labelled = shapely.union_all(
        [
            shapely.LineString(road.points).buffer((road.width_m or 0) / 2 + _KERB_M, cap_style=2)
            for road in roads.roads
        ]
    )
    judged = true | shapely.contains_xy(labelled, *found.xy_m.T)
    return float(np.mean(list(hits.values()))), float(true[judged].mean())


def _roads(folder: Path, crs: str) -> RoadNetwork:
    mapped = RoadNetwork.from_map(read_roads(folder / "roads.geojson"), crs).roads
    return RoadNetwork(mapped + (_CAR_PARK,) * (folder.name == "fusa"))


def _thinned(batch: PointBatch, kept: float) -> PointBatch:
    points = batch.points.take(np.argsort(batch.points.after_s, kind="stable"))
    pulse = np.asarray(np.cumsum(points.last) - points.last, float)
    return replace(batch, points=points.take(np.floor((pulse + 1) * kept) > np.floor(pulse * kept)))
