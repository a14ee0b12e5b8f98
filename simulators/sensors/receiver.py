"""Which of the surfaces in a pulse's footprint the scanner reports, and how bright."""

import numpy as np

from shared.arrays import Bools, Floats, Ints
from simulators.sensors.casting import Hits

_RESOLUTION_M = 1.2  # surfaces closer together than this give one return
_THRESHOLD = 0.03  # the reflectance that is detected half the time
_FADING, _SPECKLE = 0.4, 0.1  # deviations of the logarithms of that threshold and of intensity
_PENETRATION_M = 0.5  # into foliage, on average
_INNER_RETURN_CHANCE = 0.45
_THROUGH_FOLIAGE = 0.5  # of the light of a pulse that gets through
_FULL_SCALE = 4095


def receive(
    halves: tuple[Hits, Hits],
    clear: Floats,
    range_noise_m: float,
    response: float,
    rng: np.random.Generator,
) -> tuple[Ints, Floats, Floats, Bools]:
    """For each return, in order: its pulse, range, intensity, and whether it is the last.

    `halves` are what two halves of each footprint met; `clear` is the light that cloud lets by.
    Intensity is light to the power of `response`.
    """
    one, other = halves
    count = len(one)
    near_m, far_m = np.minimum(one.range_m, other.range_m), np.maximum(one.range_m, other.range_m)
    both = one.reflectance + other.reflectance
    near = np.where(one.range_m < other.range_m, one.reflectance, other.reflectance)
    merged = far_m - near_m < _RESOLUTION_M
    near_m += merged * (far_m - near_m) * (1 - near / np.maximum(both, 1e-9))
    near = np.where(merged, both, near)

    outer_m = one.foliage_m + np.minimum(
        rng.exponential(_PENETRATION_M, count), one.foliage_depth_m
    )
    depth, inner_luck, through_luck = rng.random((3, count))
    inner_m = outer_m + _RESOLUTION_M + depth * one.foliage_depth_m
    leafy = outer_m < near_m - _RESOLUTION_M / 2
    inner = leafy & (inner_luck < _INNER_RETURN_CHANCE) & (inner_m < near_m - _RESOLUTION_M)
    inner &= inner_m < one.foliage_m + one.foliage_depth_m
    through = np.where(leafy, _THROUGH_FOLIAGE * (through_luck < one.gaps), 1.0) / 2
    leaves = one.foliage_reflectance * (0.15 + 0.55 * depth)

    ranges_m = np.column_stack([outer_m, inner_m, near_m, far_m])
    light = np.column_stack(
        [leafy * leaves, inner * leaves / 2, through * near, through * (both - near)]
    )
    rows = np.flatnonzero(light > 0)
    light = light.take(rows) * clear[rows // 4]
    detected = light > _THRESHOLD * rng.lognormal(0, _FADING, len(rows))
    rows, light = rows[detected], light[detected]
    pulse = rows // 4
    range_m = ranges_m.take(rows) + rng.normal(0, range_noise_m, len(rows))
    light = np.minimum(light * rng.lognormal(0, _SPECKLE, len(rows)), 1)
    intensity = np.rint(_FULL_SCALE * light**response)
    return pulse, range_m, intensity, np.diff(pulse, append=count) > 0
