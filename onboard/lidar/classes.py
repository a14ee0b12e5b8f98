"""Classes from width and heights, which the scan does not stretch (Toth et al.).

The principal components of a table of body types span a small space, and the nearest body type in
it gives the class. The table holds ordinary European sizes; nothing is fitted to a data set.
"""

from functools import cache

import numpy as np

from shared.arrays import Floats
from shared.messages import VEHICLE_CLASSES, VehicleClass
from shared.settings import LidarSettings

# Class, length setting, width, height, and the mean height of each quarter as a share of that.
_BODIES: tuple[tuple[VehicleClass, str, float, float, tuple[float, ...]], ...] = (
    ("car", "car", 1.80, 1.43, (0.60, 0.88, 0.97, 0.72)),  # saloon
    ("car", "car", 1.75, 1.50, (0.60, 0.88, 0.98, 0.88)),  # hatchback, estate
    ("car", "car", 1.85, 1.68, (0.62, 0.90, 0.99, 0.92)),  # sport utility
    ("van", "van", 1.92, 1.98, (0.65, 0.97, 1.00, 0.98)),
    ("van", "van", 2.02, 2.30, (0.65, 0.97, 1.00, 1.00)),
    ("van", "van", 2.05, 2.65, (0.62, 0.97, 1.00, 1.00)),  # high roof
    ("truck", "truck", 2.50, 2.90, (0.95, 0.60, 0.55, 0.55)),  # flatbed, tipper
    ("truck", "truck", 2.45, 3.35, (0.80, 0.98, 1.00, 1.00)),  # box body
    ("truck", "articulated", 2.55, 3.70, (0.90, 1.00, 1.00, 1.00)),
    ("truck", "articulated", 2.55, 4.00, (0.92, 1.00, 1.00, 1.00)),
    ("bus", "bus", 2.55, 3.05, (0.98, 0.99, 0.99, 0.98)),
    ("bus", "bus", 2.55, 3.35, (0.99, 1.00, 1.00, 0.99)),  # coach
)
# How far width, height and the four shares stray within a body type, as measured.
_SPREADS = np.array([0.2, 0.12, 0.15, 0.2, 0.2, 0.2])
_COMPONENTS = 4
_HOLE_LORRY_WIDTH_M = 2.7  # a hole is wider than its vehicle by the shadow


@cache
def _space() -> tuple[Floats, Floats]:
    """The projection, and each body type in it."""
    table = np.array([(width, height, *shares) for _, _, width, height, shares in _BODIES])
    table /= _SPREADS
    components = np.linalg.svd(table - table.mean(axis=0))[2][:_COMPONENTS].T
    return components / _SPREADS[:, None], table @ components


def classify(
    width_m: float, height_m: float, profile_m: Floats, settings: LidarSettings
) -> tuple[int, float, float]:
    """The class, and the usual length of such a vehicle with its deviation."""
    if np.isnan(height_m):
        kind: VehicleClass = "truck" if width_m > _HOLE_LORRY_WIDTH_M else "car"
        length_m, sd_m = getattr(settings, f"{kind}_length_m")
        return VEHICLE_CLASSES.index(kind), length_m, 1.5 * sd_m
    shares = np.where(np.isnan(profile_m), 1.0, profile_m / height_m)
    if shares[0] > shares[3]:
        shares = shares[::-1]
    projection, bodies = _space()
    either_way = np.array([(width_m, height_m, *s) for s in (shares, shares[::-1])]) @ projection
    distances = ((bodies[:, None] - either_way) ** 2).sum(axis=2).min(axis=1)
    weights = np.exp((distances.min() - distances) / 2)
    weights /= weights.sum()
    lengths_m, sds_m = np.array([getattr(settings, f"{body[1]}_length_m") for body in _BODIES]).T
    length_m = float(weights @ lengths_m)
    sd_m = float(weights @ (sds_m**2 + (lengths_m - length_m) ** 2)) ** 0.5
    return VEHICLE_CLASSES.index(_BODIES[int(distances.argmin())][0]), length_m, sd_m
