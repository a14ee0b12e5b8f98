"""Gross errors, which the adjustment could not start from: of flying height and of heading.

The way from one photo to the next is known twice, from their positions and from their ties. The
ratio of the two lengths is the flying height, and the angle between them the error of the heading.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from onboard.camera.block.shots import NO_ATTITUDE, Shots
from onboard.camera.block.ties import Pair
from shared.arrays import Floats

# A shorter way is mostly the error of the positions, or of the tilts.
MIN_BASE_SDS = 4.0
MIN_BASE_SHARE = 0.03  # of the flying height
# How far two photos miss each other through their tilts alone, as a share of the flying height.
TILT_MISS = 0.03
# Loose enough for a few photos in a line to overrule a heading that is wrong by half a turn.
STATED_TURN_SD, UNKNOWN_TURN_SD = 0.5, 5.0
_ROUNDS = 4


def ground_levels_m(shots: Shots, pairs: list[Pair]) -> Floats:
    """The height of the ground, by each pair of photos that are far enough apart to tell."""
    place_m, levels_m = shots.places()[0], []
    for pair in pairs:
        (a, b), (one, other) = pair.photos, pair.slopes
        factor = np.vdot(other - other.mean(), one - one.mean()) / (len(other) * other.var())
        base = abs(one.mean() - factor * other.mean())
        base_m = np.linalg.norm(place_m[b, :2] - place_m[a, :2])
        if base > MIN_BASE_SHARE and base_m > MIN_BASE_SDS * shots.accuracies[a].place_m:
            levels_m.append(place_m[a, 2] - base_m / base)
    return np.array(levels_m)


def heading_errors_rad(shots: Shots, pairs: list[Pair], depth_m: Floats) -> Floats:
    """The anticlockwise turn that each photo needs; zero for one without ties.

    With places as complex numbers, a turn and a shift of every photo is a linear problem.
    """
    count, xy_m = len(shots), shots.places()[0][:, :2] @ (1, 1j)
    columns, values, gaps = [], [], []
    for pair in pairs:
        (a, b), (one, other) = pair.photos, pair.slopes
        # Two points stand for all ties; their scatter would otherwise shrink the photos.
        factor = np.vdot(other - other.mean(), one - one.mean()) / (len(other) * other.var())
        for side in (-other.std(), other.std()):
            here, there = one.mean() + factor * side, other.mean() + side
            sd_m = TILT_MISS * depth_m[a]
            columns.append([a, b, count + a, count + b])
            values.append(np.array([here * depth_m[a], -there * depth_m[b], 1, -1]) / sd_m)
            gaps.append((xy_m[b] - xy_m[a]) / sd_m)
    rows = np.repeat(np.arange(len(gaps)), 4)
    design = sparse.csr_array((np.ravel(values), (rows, np.ravel(columns))), (len(gaps), 2 * count))
    turn_sd = [
        UNKNOWN_TURN_SD if each is NO_ATTITUDE else STATED_TURN_SD for each in shots.accuracies
    ]
    prior = 1 / np.r_[turn_sd, [each.place_m for each in shots.accuracies]] ** 2
    stated, weight = np.repeat([1.0, 0.0], count), np.ones(len(gaps))
    for _ in range(_ROUNDS):
        weighted = design.conj().T @ sparse.diags_array(weight)
        normal = (weighted @ design + sparse.diags_array(prior)).tocsc()
        solution = spsolve(normal, weighted @ np.array(gaps) + prior * stated)
        weight = 1 / (1 + np.abs(design @ solution - gaps) ** 2 / 4)
    return np.asarray(np.angle(solution[:count]))
