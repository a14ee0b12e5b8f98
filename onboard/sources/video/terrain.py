"""A terrain from the heights that KLV gives for the middle of each picture."""

from collections.abc import Sequence

import numpy as np

from onboard.sources.video.telemetry import DEGREE_M, Fixes
from shared.coordinates import WGS84
from shared.rig import Georeference, HeightDatum, Terrain

CELLS = 64
MAX_SAMPLES = 500
# A picture reaches about this far from its middle, and the heights say nothing finer.
SMOOTHING_M = 100.0


def terrain_under(takes: Sequence[Fixes], datum: HeightDatum) -> Terrain | None:
    """Weighted by inverse distance. Without the middle's position, the aircraft's stands in."""
    rows = np.vstack(
        [
            np.column_stack(
                [
                    np.where(np.isnan(fixes.ground_lon), fixes.lon, fixes.ground_lon),
                    np.where(np.isnan(fixes.ground_lat), fixes.lat, fixes.ground_lat),
                    fixes.ground_m,
                ]
            )
            for fixes in takes
        ]
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return None
    rows = rows[:: len(rows) // MAX_SAMPLES + 1]
    metres = DEGREE_M * np.array([np.cos(np.radians(np.median(rows[:, 1]))), 1])
    margin = 5 * SMOOTHING_M / metres
    low, high = rows[:, :2].min(axis=0) - margin, rows[:, :2].max(axis=0) + margin
    step = (high - low) / (CELLS - 1)
    nodes = low + step * np.stack(np.meshgrid(range(CELLS), range(CELLS)), axis=-1)
    squared_m2 = (((nodes[:, :, None] - rows[:, :2]) * metres) ** 2).sum(axis=-1)
    weight = (squared_m2 + SMOOTHING_M**2) ** -2
    height_m = weight @ rows[:, 2] / weight.sum(axis=-1)
    (east, north), (west, south) = step.tolist(), low.tolist()
    place = Georeference(WGS84, (east, 0, west, 0, north, south))
    return Terrain(height_m.astype(np.float32), place, datum)
