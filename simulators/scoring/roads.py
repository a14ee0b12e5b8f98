"""Completeness and correctness of the reported roads by length (Wiedemann et al. 1998)."""

import numpy as np
import shapely

from shared.messages import Road
from simulators.scoring.coverage import Looks
from simulators.scoring.measures import Scores, ratio
from simulators.scoring.truth import Truth

# A line is on a road if it is within this distance of its lanes.
BESIDE_M = 3.0
# Road nearer than this to the edge of all that was observed was not seen over its whole width.
_EDGE_M = 8.0
_SEAM_M = 2.0  # between two exposures of a scanner


def score_roads(truth: Truth, looks: Looks, roads: list[Road]) -> Scores:
    """`roads` are in the site's coordinates. Only what the sensors passed over counts."""
    observed = shapely.union_all(looks.outline)
    observed = observed.buffer(_SEAM_M).buffer(-_SEAM_M - _EDGE_M)
    true_roads = truth.site.road_map.roads
    lines = np.array([shapely.LineString(r.points - truth.site.origin_m) for r in true_roads])
    within_m = np.array([(road.width_m or 0) / 2 + BESIDE_M for road in true_roads])
    near = shapely.dwithin(lines, observed, within_m)
    lines, within_m = lines[near], within_m[near]
    reported = shapely.MultiLineString([road.points for road in roads]) & observed.buffer(_EDGE_M)
    true = shapely.intersection(lines, observed)
    found = shapely.intersection(true, shapely.buffer(reported, within_m))
    claimed = reported & observed
    right = claimed & shapely.union_all(shapely.buffer(lines, within_m))
    true_m = shapely.length(true).sum()
    return {
        "roads": {
            "completeness": ratio(shapely.length(found).sum(), true_m),
            "correctness": ratio(right.length, claimed.length),
            "true_m": round(float(true_m)),
            "reported_m": round(claimed.length),
        }
    }
