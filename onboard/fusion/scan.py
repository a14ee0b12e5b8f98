"""One sweep of the scanner as fusion uses it: a look whose vehicles each have their own time."""

import numpy as np
import shapely

from onboard.fusion.look import Look, oriented_covariance
from onboard.fusion.stretch import UNKNOWN_VAR, Stretch
from shared.arrays import Floats
from shared.messages import CHIP_SHAPE, Detections, Sweep
from shared.timescale import SECOND_NS

THRESHOLD = 0.5
# A scan passes in an instant. Against the frames of the same stretch it weighs as one of them.
DURATION_S = 0.5
ACROSS_SD_M = 0.2
LEAST_ALONG_SD_M = 0.15
CUT_SD_PER_LENGTH = 0.25
WELL_WITHIN_M = 2.5
# A vehicle nearer to the scan's own pace is stretched past recognition.
SLOWEST_CLOSING = 0.25


class Scan(Look):
    def __init__(self, sweep: Sweep, time_ns: int) -> None:
        seen = self.silhouettes = sweep.silhouettes
        count = len(seen)
        found = Detections(
            xy_m=seen.xy_m,
            pixel=np.full((count, 2), np.nan),
            drift_m=np.zeros((count, 2)),
            length_m=seen.usual_length_m,
            width_m=seen.width_m,
            axis_rad=seen.axis_rad,
            class_index=seen.class_index,
            score=seen.score,
            appearance=np.zeros((count, int(np.prod(CHIP_SHAPE))), np.uint8),
            unchanged=np.full(count, np.nan),
        )
        self._patches = [shapely.make_valid(shapely.Polygon(p.outline_m)) for p in sweep.patches]
        self._gradients_s_m = np.array([patch.gradient_s_m for patch in sweep.patches])
        seen_ground = shapely.union_all(self._patches)
        everything = shapely.union(seen_ground, shapely.multipoints(seen.xy_m).buffer(1, 1))
        outline_m = shapely.get_coordinates(everything.convex_hull)[:-1]
        super().__init__("lidar", "", time_ns, outline_m, found, THRESHOLD)
        self.inner, self.times_ns, self.cut = seen_ground, seen.time_ns, seen.cut
        self.duration_s = DURATION_S

        # Each end is as unsure as the length, and the centre lies midway between them.
        along_m = np.hypot(np.nan_to_num(seen.length_sd_m, posinf=0) / 2, LEAST_ALONG_SD_M)
        along_m += CUT_SD_PER_LENGTH * np.maximum(seen.length_m, seen.usual_length_m) * seen.cut
        self.noise = oriented_covariance(self.axis, along_m**2, ACROSS_SD_M**2)
        sheared = np.isfinite(seen.shear_speed_mps) & np.isfinite(seen.shear_sd_mps)
        self.stretch = Stretch(
            seen.length_m,
            np.where(seen.cut, np.inf, seen.length_sd_m),
            np.nan_to_num((seen.gradient_s_m * self.axis).sum(axis=1)),
            np.where(sheared, seen.shear_speed_mps, 0.0),
            np.where(sheared, np.minimum(seen.shear_sd_mps**2, UNKNOWN_VAR), UNKNOWN_VAR),
        )

    def would_meet(self, xy_m: Floats, velocity_mps: Floats, time_ns: int) -> bool:
        """Whether a vehicle that is there at that time passes under this sweep, well within it."""
        if self.inner.is_empty or not (gradient := self.gradient_s_m(xy_m)).any():
            return False
        middle_m = shapely.get_coordinates(self.inner.centroid)[0]
        lag_s = (self.time_ns - time_ns) / SECOND_NS + gradient @ (xy_m - middle_m)
        closing = 1 - gradient @ velocity_mps
        if abs(closing) < SLOWEST_CLOSING:
            return False
        met_m = shapely.Point(xy_m + velocity_mps * lag_s / closing)
        return bool(self.inner.contains(met_m.buffer(WELL_WITHIN_M, 2)))

    def gradient_s_m(self, xy_m: Floats) -> Floats:
        """Of the scan's time at one point; zero if times are unknown."""
        if not self._patches:
            return np.zeros(2)
        nearest = shapely.distance(self._patches, shapely.Point(xy_m)).argmin()
        return np.asarray(np.nan_to_num(self._gradients_s_m[nearest]))
