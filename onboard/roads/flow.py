"""Where traffic was seen to go: the evidence for carriageways and lanes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shared.arrays import Bools, Floats, Ints
from shared.columns import Columns
from shared.roads.line import RoadLine

SAMPLE_SPACING_M = 2.0
# Headings come from chords this long, which the scatter of a centre hardly turns.
CHORD_M = 6.0


@dataclass(frozen=True, eq=False)
class Flow(Columns):
    """Points along the ways of vehicles, evenly spaced, with unit headings."""

    xy_m: Floats
    heading: Floats
    vehicle: Ints

    def within(self, line: RoadLine, reach_m: float) -> Bools:
        """A quick first cut: the samples in the line's bounding box, grown by `reach_m`."""
        west, south, east, north = line.geometry.bounds
        low, high = (west - reach_m, south - reach_m), (east + reach_m, north + reach_m)
        return np.asarray(((self.xy_m > low) & (self.xy_m < high)).all(axis=1))

    @classmethod
    def along(cls, vehicle: int, way_m: Floats) -> Self:
        kept = [way_m[0]]
        for point in way_m[1:]:  # while a vehicle waits, its centre only jitters
            if np.hypot(*(point - kept[-1])) >= SAMPLE_SPACING_M:
                kept.append(point)
        points = np.array(kept)
        chainage_m = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
        along_m = np.arange(0, chainage_m[-1], SAMPLE_SPACING_M)

        def at(where_m: Floats) -> Floats:
            return np.column_stack([np.interp(where_m, chainage_m, part) for part in points.T])

        chord = at(along_m + CHORD_M / 2) - at(along_m - CHORD_M / 2)
        heading = chord / np.maximum(np.linalg.norm(chord, axis=1, keepdims=True), 1e-9)
        return cls(at(along_m), heading, np.full(len(along_m), vehicle))

    @classmethod
    def standing(cls, vehicle: int, xy_m: Floats, heading: Floats) -> Self:
        """A queued vehicle vouches for the lane under it and the gaps before and behind."""
        along_m = SAMPLE_SPACING_M * np.arange(-2, 3)
        points = xy_m + np.outer(along_m, heading)
        return cls(points, np.tile(heading, (len(points), 1)), np.full(len(points), vehicle))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            np.vstack([np.empty((0, 2)), *(part.xy_m for part in parts)]),
            np.vstack([np.empty((0, 2)), *(part.heading for part in parts)]),
            np.concatenate([np.empty(0, np.int64), *(part.vehicle for part in parts)]),
        )
