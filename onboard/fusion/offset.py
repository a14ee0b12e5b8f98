"""How far apart the scanner and the camera put the same thing.

Standing vehicles are the static features that both see. A driving one serves as well where the
camera's track fixes its place at the scan's time, and in any case across its lane.
"""

import numpy as np

from shared.arrays import Floats

PRIOR_SD_M = 2.0
# What differs from one tie to the next: the frame's own error, terrain, the parallax of a roof.
LOCAL_SD_M = 0.25
MEMORY_S = 20.0
MAX_TIES = 150
# How much likelier a tie is to be true than false, if it fits exactly.
_ODDS = 20.0
_STARTS = 30


class SensorOffset:
    def __init__(self) -> None:
        self.mean_m: Floats = np.zeros(2)
        self.covariance: Floats = np.eye(2) * PRIOR_SD_M**2
        self._time_s: Floats = np.empty(0)
        self._miss_m: Floats = np.empty((0, 2))
        self._precision: Floats = np.empty((0, 2, 2))

    def update(self, time_s: float, miss_m: Floats, covariance: Floats) -> None:
        """Takes in candidate ties, scanner minus camera. Many may be false."""
        if not len(miss_m):
            return
        kept = np.flatnonzero(self._time_s > time_s - MEMORY_S)[-MAX_TIES:]
        precision = np.linalg.inv(covariance + np.eye(2) * LOCAL_SD_M**2)
        self._time_s = np.r_[self._time_s[kept], np.full(len(miss_m), time_s)]
        self._miss_m = np.vstack([self._miss_m[kept], miss_m])
        self._precision = np.vstack([self._precision[kept], precision])

        # It is found afresh each time, so that a wrong early guess cannot hold.
        surest = np.argsort(-np.linalg.det(self._precision), kind="stable")[:_STARTS]
        guesses = np.vstack([np.zeros(2), self.mean_m, self._miss_m[surest]])
        for _ in range(3):
            odds = self._odds(guesses)
            weighed = (odds / (1 + odds))[..., None, None] * self._precision
            total = np.linalg.inv(weighed.sum(axis=1) + np.eye(2) / PRIOR_SD_M**2)
            guesses = np.einsum("gij,gtjk,tk->gi", total, weighed, self._miss_m)
        support = np.log1p(self._odds(guesses)).sum(axis=1)
        best = (support - 0.5 * (guesses**2).sum(axis=1) / PRIOR_SD_M**2).argmax()
        self.mean_m, self.covariance = guesses[best], total[best] + np.eye(2) * LOCAL_SD_M**2

    def _odds(self, guesses: Floats) -> Floats:
        away_m = self._miss_m - guesses[:, None]
        distance = np.einsum("gti,tij,gtj->gt", away_m, self._precision, away_m)
        return np.asarray(_ODDS * np.exp(-distance / 2))
