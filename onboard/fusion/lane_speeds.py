"""Pools speeds over a lane, since vehicles near each other drive alike.

Speed along a carriageway is a Gaussian process: a part that all lanes share and that changes over
some hundred metres, a part for each lane, and each driver's own.
"""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats, Ints
from shared.columns import Columns

USUAL_MPS = 18.0
CARRIAGEWAY_SD_MPS = 14.0
LANE_SD_MPS = 3.5
DRIVER_SD_MPS = 2.0
REACH_M = 250.0
REACH_S = 30.0
# A speed further than this many deviations from its neighbours' is believed the less.
OUTLIER_SDS = 2.5
# The latest so many vehicles of a carriageway bound the cost.
MAX_SAMPLES = 250


@dataclass(frozen=True, eq=False)
class Spots(Columns):
    way: Ints  # the number of a carriageway, or -1
    along_m: Floats
    lane: Ints
    time_s: Floats


class LaneSpeeds:
    def __init__(
        self, spots: Spots, speed_mps: Floats, variance: Floats, gradient_s_m: Floats
    ) -> None:
        """Signs are those of the carriageway. The gradient is 0 unless a stretch gave the speed."""
        self.pooled_mps, self.pooled_var = speed_mps.copy(), variance.copy()
        self._fits: dict[int, tuple[Spots, Floats, Floats]] = {}
        for way in np.unique(spots.way[spots.way >= 0]).tolist():
            rows = np.flatnonzero(spots.way == way)
            rows = rows[np.argsort(spots.time_s[rows], kind="stable")[-MAX_SAMPLES:]]
            self.pooled_mps[rows], self.pooled_var[rows] = self._fit(
                way, spots.take(rows), speed_mps[rows], variance[rows], gradient_s_m[rows]
            )

    def expect(self, spots: Spots) -> tuple[Floats, Floats]:
        """The speed of an unknown vehicle at each spot, and its variance; NaN with no evidence."""
        speed_mps, variance = np.full((2, len(spots)), np.nan)
        for way, (known, inverse, weights) in self._fits.items():
            rows = np.flatnonzero(spots.way == way)
            alike = _covariance(spots.take(rows), known)
            speed_mps[rows] = USUAL_MPS + alike @ weights
            explained = ((alike @ inverse) * alike).sum(axis=1)
            variance[rows] = CARRIAGEWAY_SD_MPS**2 + LANE_SD_MPS**2 + DRIVER_SD_MPS**2 - explained
        return speed_mps, variance

    def _fit(
        self, way: int, spots: Spots, speed_mps: Floats, variance: Floats, gradient_s_m: Floats
    ) -> tuple[Floats, Floats]:
        shared = _covariance(spots, spots)
        noise, driver = variance, np.full(len(spots), DRIVER_SD_MPS**2)
        for last in (False, False, True):
            inverse = np.linalg.inv(shared + np.diag(noise + driver))
            weights, own = inverse @ (speed_mps - USUAL_MPS), inverse.diagonal()
            pooled_mps = speed_mps - noise * weights
            if last:
                break
            # A stretch that errs low also seems surer, which would pull the mean down.
            seeming = np.maximum(np.abs(1 - gradient_s_m * speed_mps), 1e-3)
            scale = np.clip(np.abs(1 - gradient_s_m * pooled_mps) / seeming, 0.6, 1.6) ** 3
            # Each one's miss against all the others. Driver or measurement may be to blame.
            usual_var = 1 / own - noise - driver + variance * scale + DRIVER_SD_MPS**2
            doubt = np.maximum((weights / own) ** 2 / usual_var / OUTLIER_SDS**2, 1) ** 2
            noise = variance * scale * np.where(gradient_s_m == 0, 1, doubt)
            driver = DRIVER_SD_MPS**2 * doubt
        self._fits[way] = spots, inverse, weights
        return pooled_mps, noise - noise**2 * own


def _covariance(a: Spots, b: Spots) -> Floats:
    apart = ((a.along_m[:, None] - b.along_m) / REACH_M) ** 2
    apart += ((a.time_s[:, None] - b.time_s) / REACH_S) ** 2
    same_lane = a.lane[:, None] == b.lane
    return np.asarray(np.exp(-apart / 2) * (CARRIAGEWAY_SD_MPS**2 + LANE_SD_MPS**2 * same_lane))
