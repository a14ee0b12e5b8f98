"""A vehicle's speed from how much a scan stretches it (Toth, Grejner-Brzezinska and Paska).

The scan's time rises by `gradient` seconds per metre along the vehicle's axis, which is one over
the aircraft's speed if both go the same way. A vehicle of length s at speed v then reads
s / |1 - gradient · v| long.
"""

from dataclasses import dataclass

import numpy as np

from shared.arrays import Floats
from shared.columns import Columns

UNKNOWN_VAR = 1e6  # of a speed that nothing measured, in m²/s²
# Few drive faster. It tells a vehicle that the scan overtook from one that overtook the scan.
FAST_MPS = 42.0
# Beyond this a stretch more likely comes from half a vehicle, or from a hedge.
_ABSURD_MPS = 55.0
_NEGLIGIBLE_SHARE = 0.15
_LEAST_GRADIENT_S_M = 1e-4


@dataclass(frozen=True, eq=False)
class Stretch(Columns):
    """How a scan distorted some vehicles. Signs are along each one's axis."""

    sensed_m: Floats
    sensed_sd_m: Floats
    gradient_s_m: Floats
    shear_mps: Floats
    shear_var: Floats

    def speed(
        self,
        length_m: Floats,
        length_sd_m: Floats,
        expected_mps: Floats | float = 0.0,
        expected_var: Floats | float = UNKNOWN_VAR,
    ) -> tuple[Floats, Floats]:
        """Speed and variance, given the true length. What is expected only picks the solution."""
        usable = np.isfinite(self.sensed_sd_m) & (np.abs(self.gradient_s_m) > _LEAST_GRADIENT_S_M)
        gradient = np.where(usable, self.gradient_s_m, 1.0)
        noise = np.where(usable, self.sensed_sd_m / self.sensed_m, 0.0)
        ratio = length_m / self.sensed_m / (1 + noise**2)  # a reciprocal's mean is too large
        variance = ratio**2 * ((length_sd_m / length_m) ** 2 + noise**2) / gradient**2
        variance = np.where(usable, np.minimum(variance, UNKNOWN_VAR), UNKNOWN_VAR)

        slower, faster = np.where(usable, [(1 - ratio) / gradient, (1 + ratio) / gradient], 0.0)

        def surprise(speed_mps: Floats) -> Floats:
            beyond = np.maximum(np.abs(speed_mps) - np.sqrt(variance) / 2, 0) / FAST_MPS
            return np.asarray(
                beyond**4
                + 0.5 * (speed_mps - expected_mps) ** 2 / (variance + expected_var)
                + 0.5 * (speed_mps - self.shear_mps) ** 2 / (variance + self.shear_var)
            )

        share = 0.5 + 0.5 * np.tanh((surprise(slower) - surprise(faster)) / 2)
        share = np.where(np.abs(share - 0.5) > 0.5 - _NEGLIGIBLE_SHARE, share.round(), share)
        speed_mps = slower + share * (faster - slower)
        variance = variance + share * (1 - share) * (faster - slower) ** 2
        absurd = np.abs(speed_mps) - np.sqrt(variance) / 2 > _ABSURD_MPS
        speed_mps, variance = np.where(absurd, [[0.0], [UNKNOWN_VAR]], [speed_mps, variance])
        return combined(speed_mps, variance, self.shear_mps, self.shear_var)

    def true_length_m(self, speed_mps: Floats) -> tuple[Floats, Floats]:
        """The inverse: the length, and its variance, of a vehicle at this speed."""
        share = np.abs(1 - self.gradient_s_m * speed_mps)
        return self.sensed_m * share, self.sensed_sd_m**2 * np.maximum(share, 0.1) ** 2


def combined(a: Floats, a_var: Floats, b: Floats, b_var: Floats) -> tuple[Floats, Floats]:
    """Two independent estimates as one."""
    return (a * b_var + b * a_var) / (a_var + b_var), a_var * b_var / (a_var + b_var)
