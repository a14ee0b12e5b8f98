"""Pools speeds over a lane, since vehicles near each other drive alike.

Speed along a carriageway is a Gaussian process: a level, waves over some hundred metres, a part for
each lane, and each driver's own. The speeds themselves tell whether the waves are those of free
flow or of a jam's tail.
"""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats, Ints
from shared.columns import Columns

USUAL_MPS, LEVEL_SD_MPS = 20.0, 18.0
WAVE_SDS_MPS = (2.5, 12.0)
WAVE_M, WAVE_S = 250.0, 30.0
LANE_SD_MPS = 3.5
DRIVER_SD_MPS = 2.0
# Level and lanes hold for this many times the length and duration of a wave.
LASTING = 4.0
# The vehicles of one place are all longer or shorter than usual, and pooling cannot mend that.
FLEET_LENGTH_SD = 0.03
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
        self._fits: dict[int, _Fit] = {}
        for way in np.unique(spots.way[spots.way >= 0]).tolist():
            rows = np.flatnonzero(spots.way == way)
            rows = rows[np.argsort(spots.time_s[rows], kind="stable")[-MAX_SAMPLES:]]
            fit = _Fit(spots.take(rows), speed_mps[rows], variance[rows], gradient_s_m[rows])
            self._fits[way] = fit
            self.pooled_mps[rows], self.pooled_var[rows] = fit.pooled_mps, fit.pooled_var

    def expect(self, spots: Spots) -> tuple[Floats, Floats]:
        """The speed of an unknown vehicle at each spot, and its variance; NaN with no evidence."""
        speed_mps, variance = np.full((2, len(spots)), np.nan)
        for way in self._fits.keys() & spots.way.tolist():
            rows = np.flatnonzero(spots.way == way)
            speed_mps[rows], variance[rows] = self._fits[way].expect(spots.take(rows))
        return speed_mps, variance


class _Fit:
    def __init__(
        self, spots: Spots, speed_mps: Floats, variance: Floats, gradient_s_m: Floats
    ) -> None:
        self._spots = spots
        off_mps, stretched = speed_mps - USUAL_MPS, gradient_s_m != 0
        noise, driver = variance, np.full(len(spots), DRIVER_SD_MPS**2)
        bias_mps = np.zeros(len(spots))

        def misfit(wave_sd_mps: float) -> float:
            total = _covariance(spots, spots, wave_sd_mps) + np.diag(noise + driver)
            return float(off_mps @ np.linalg.solve(total, off_mps) + np.linalg.slogdet(total)[1])

        self._wave_sd_mps = min(WAVE_SDS_MPS, key=misfit)
        shared = _covariance(spots, spots, self._wave_sd_mps)
        for _ in range(3):
            errors = np.diag(noise) + np.outer(bias_mps, bias_mps)
            self._inverse = np.linalg.inv(shared + errors + np.diag(driver))
            self._weights, own = self._inverse @ off_mps, self._inverse.diagonal()
            self.pooled_mps = speed_mps - errors @ self._weights
            lane_mps = self.pooled_mps - driver * self._weights
            # A stretch that errs low also seems surer, which would pull the mean down.
            seeming = np.maximum(np.abs(1 - gradient_s_m * speed_mps), 1e-3)
            fair = variance * np.clip(np.abs(1 - gradient_s_m * lane_mps) / seeming, 0.6, 1.6) ** 3
            # Each one's miss against all the others. Driver or measurement may be to blame.
            usual_var = 1 / own - noise - driver + fair + DRIVER_SD_MPS**2
            doubt = np.maximum((self._weights / own) ** 2 / usual_var / OUTLIER_SDS**2, 1) ** 2
            noise, driver = fair * np.where(stretched, doubt, 1), DRIVER_SD_MPS**2 * doubt
            bias_mps[stretched] = FLEET_LENGTH_SD * (
                1 / gradient_s_m[stretched] - lane_mps[stretched]
            )
        self.pooled_var = errors.diagonal() - ((errors @ self._inverse) * errors).sum(axis=1)

    def expect(self, spots: Spots) -> tuple[Floats, Floats]:
        alike = _covariance(spots, self._spots, self._wave_sd_mps)
        prior_var = LEVEL_SD_MPS**2 + self._wave_sd_mps**2 + LANE_SD_MPS**2 + DRIVER_SD_MPS**2
        explained = ((alike @ self._inverse) * alike).sum(axis=1)
        return USUAL_MPS + alike @ self._weights, prior_var - explained


def _covariance(a: Spots, b: Spots, wave_sd_mps: float) -> Floats:
    apart = ((a.along_m[:, None] - b.along_m) / WAVE_M) ** 2
    apart += ((a.time_s[:, None] - b.time_s) / WAVE_S) ** 2
    lasting = LEVEL_SD_MPS**2 + LANE_SD_MPS**2 * (a.lane[:, None] == b.lane)
    return np.asarray(
        wave_sd_mps**2 * np.exp(-apart / 2) + lasting * np.exp(-apart / 2 / LASTING**2)
    )
