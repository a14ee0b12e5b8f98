"""Poses and zoom from the KLV of a live stream."""

import math
from collections import deque
from statistics import median

import numpy as np

from onboard.sources.live import Surroundings
from onboard.sources.video.klv import KlvParser, fix_columns
from shared.messages import Navigation
from shared.rig import HeightDatum, Lens, Poses

# A record whose stamp strays further from its place in the stream is timed by that place.
MAX_STRAY_S = 0.5


class StreamPoses:
    def __init__(self, name: str, around: Surroundings) -> None:
        self._name = name
        self._around = around
        self._parser = KlvParser()
        self._leads_s: deque[float] = deque(maxlen=101)
        self._focal_widths = math.nan
        self.posed = False

    def step(self, data: bytes, shown_s: float, zero_ns: int | None) -> list[Navigation]:
        """`shown_s` is the place of the data in the stream, whose time 0 is `zero_ns` in UTC."""
        warn, records = self._around.warn, self._parser.step(data)
        if self._parser.eg_0104:
            warn(f"{self._name} has metadata of MISB EG 0104, which is not read; only ST 0601 is")
        if self._parser.damaged:
            warn(f"damaged KLV packets of {self._name} are skipped")
        self._leads_s.extend(record["clock_s"] - shown_s for record in records)
        if not records or zero_ns is None:
            return []
        times_s = np.array([record["clock_s"] for record in records]) - median(self._leads_s)
        times_s[abs(times_s - shown_s) > MAX_STRAY_S] = shown_s
        fixes, ellipsoid = fix_columns(records)
        datum: HeightDatum = "ellipsoid" if ellipsoid else "geoid"
        height_m = fixes["altitude_m"]
        if not self._around.settings.sources.dem:
            # The ground is then level at the height of what the camera looks at.
            height_m, datum = height_m - fixes["ground_m"], "takeoff"
        angles = (fixes[f"{name}_deg"] for name in ("roll", "pitch", "yaw"))
        values = np.array([fixes["lon"], fixes["lat"], height_m, *angles])
        if not (whole := np.isfinite(values).all(axis=0)).any():
            warn(
                f"KLV of {self._name} lacks the position, the pointing or the ground's height; "
                "for the last, set sources.dem"
            )
            return []
        self.posed, self._focal_widths = True, float(fixes["focal_widths"][-1])
        times_ns = zero_ns + np.rint(times_s[whole] * 1e9).astype(np.int64)
        return [Navigation(int(times_ns[-1]), Poses(times_ns, *values[:, whole]), datum)]

    def lens(self, size_px: tuple[int, int]) -> Lens | None:
        width, height = size_px
        if not 0 < self._focal_widths < math.inf:
            return None
        return Lens(self._focal_widths * width, ((width - 1) / 2, (height - 1) / 2))
