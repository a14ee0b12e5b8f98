"""Scanners that keep looking at the same ground: many beams on a spinning head, or any in a hover.

Their points are cut into exposures, like the frames of a camera.
"""

import numpy as np

from onboard.lidar.cloud import Cloud
from onboard.lidar.visits import Visits
from shared.arrays import Floats

# An exposure is the shortest of these that is dense enough. Most heads turn in 0.1 s.
# A longer one would smear a moving car into the ground that it uncovers.
_EXPOSURES_S = (0.1, 0.2, 0.3)
_LONG_VISIT_S = 0.35
# Where one scan line crosses a cell, however slowly, position explains nearly all of the time.
_MIN_EXPLAINED = 0.5
# Dense enough: this share of the square metres that are hit at all are hit in one exposure.
_MIN_FILL = 0.8
_SEAM_PLAY = 0.25  # of an exposure, by which its end may move to meet a pause in the returns


def is_staring(visits: Visits, was_staring: bool) -> bool:
    if visits.end_s.max() - visits.start_s.min() < 2 * _LONG_VISIT_S:  # too brief to tell
        return was_staring
    long = visits.end_s - visits.start_s > _LONG_VISIT_S
    if 2 * visits.size[long].sum() < len(visits.cloud):
        return False

    def centred(values: Floats) -> Floats:
        means = np.add.reduceat(values, visits.first) / visits.size
        return np.asarray(values - np.repeat(means, visits.size))

    def dot(a: Floats, b: Floats) -> Floats:
        return np.add.reduceat(a * b, visits.first)

    t, x, y = map(centred, (visits.cloud.time_s, visits.cloud.x_m, visits.cloud.y_m))
    explained = sum(dot(t, v) ** 2 / (dot(t, t) * dot(v, v) + 1e-12) for v in (x, y))
    return bool(2 * visits.size[long & (explained < _MIN_EXPLAINED)].sum() > len(visits.cloud))


def exposures(cloud: Cloud, until_s: float) -> tuple[list[Cloud], Cloud]:
    """The exposures that are complete by `until_s`, and the points left over."""
    times_s = np.sort(cloud.time_s)
    length_s = _exposure_s(cloud, float(times_s[len(times_s) // 2]))
    play_s = _SEAM_PLAY * _EXPOSURES_S[0]
    found, start_s = [], times_s[0]
    while start_s <= times_s[-1] and start_s + length_s + play_s <= until_s:
        low, high = np.searchsorted(times_s, start_s + length_s + np.array([-play_s, play_s]))
        near_s = np.r_[times_s, np.inf][low - 1 : high + 1]
        pauses_s = np.diff(near_s)
        # With no clear pause, such as a head's turn through the sky, the nominal end is as good.
        clear = pauses_s.max() > play_s / 2
        end_s = near_s[pauses_s.argmax() + 1] if clear else start_s + length_s
        found.append(cloud.take((cloud.time_s >= start_s) & (cloud.time_s < end_s)))
        start_s = np.r_[times_s, np.inf][np.searchsorted(times_s, end_s)]
    return found, cloud.take(cloud.time_s >= start_s)


def _exposure_s(cloud: Cloud, middle_s: float) -> float:
    squares = np.floor(cloud.x_m).astype(np.int64) << 32 | cloud.y_m.astype(np.int64) & 0xFFFFFFFF
    away_s = np.abs(cloud.time_s - middle_s)
    hit = [len(np.unique(squares[away_s <= length_s / 2])) for length_s in _EXPOSURES_S]
    return next(s for s, n in zip(_EXPOSURES_S, hit, strict=True) if n >= _MIN_FILL * hit[-1])
