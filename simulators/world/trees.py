"""Trees: domes roughened by noise, lit from the side of the sun, with gaps for a laser."""

from dataclasses import dataclass

import cv2
import numpy as np

from shared.arrays import Bools, Floats
from shared.columns import Columns
from simulators.world.canvas import Canvas
from simulators.world.relief import Relief

_FOLIAGE = np.array(
    [(48, 84, 58, 95), (54, 96, 72, 110), (58, 104, 88, 115), (46, 70, 48, 75), (56, 92, 64, 100)],
    np.float32,
).T
_CROWN_DEPTH = 0.33  # of the tree's height, above its widest level and below it
_CLUMP_GRAIN_M, _CLUMP_HEIGHT_M = 0.9, 0.45
_RAGGEDNESS = 0.17
_REACH = 1.25  # of the raggedest crown, in radii
_GAPS_AT_RIM, _GAPS_IN_MIDDLE = 0.75, 0.3


@dataclass(frozen=True, eq=False)
class Trees(Columns):
    xy_m: Floats
    radius_m: Floats
    height_m: Floats
    kind: Floats  # from 0 to 1


def plant(canvas: Canvas, groups: list[Trees], relief: Relief) -> None:
    trees = Trees(*map(np.concatenate, zip(*(vars(g).values() for g in groups), strict=True)))
    widest_m = (1 - _CROWN_DEPTH) * trees.height_m
    shadows_m = trees.xy_m + widest_m[:, None] * canvas.sky.shadow_per_height
    stretch = float(np.hypot(1, np.linalg.norm(canvas.sky.shadow_per_height)))
    shading = _touch(canvas, shadows_m, _REACH * stretch * trees.radius_m)
    standing = _touch(canvas, trees.xy_m, _REACH * trees.radius_m)
    if not (shading.any() or standing.any()):
        return
    clumps = canvas.noise("clumps", _CLUMP_GRAIN_M)
    if shading.any():
        _cast_shadows(canvas, shadows_m[shading], trees.radius_m[shading], stretch, clumps)
    if standing.any():
        trees = trees.take(standing)
        _raise_crowns(canvas, trees, relief.height_m(trees.xy_m) + widest_m[standing], clumps)


def _touch(canvas: Canvas, xy_m: Floats, reach_m: Floats) -> Bools:
    reach_m = reach_m[:, None]
    return np.asarray(
        ((xy_m + reach_m > canvas.low_m) & (xy_m - reach_m < canvas.high_m)).all(axis=1)
    )


def _cast_shadows(
    canvas: Canvas, centres_m: Floats, radii_m: Floats, stretch: float, clumps: Floats
) -> None:
    """A ball's shadow is an ellipse, `stretch` times as long as it is wide."""
    east, north = (canvas.sky.shadow_per_height / stretch).tolist()
    depth = np.full_like(clumps, -1)
    for centre_m, radius_m in zip(centres_m, radii_m.tolist(), strict=True):
        area, east_m, north_m = canvas.around(centre_m, _REACH * stretch * radius_m)
        squared_m2 = east_m**2 + north_m**2 - (east_m * east + north_m * north) ** 2
        np.maximum(depth[area], 1 - squared_m2 / radius_m**2, out=depth[area])
    shade = np.clip(4 * (depth + _RAGGEDNESS * clumps), 0, 1)
    np.maximum(canvas.shadow, cv2.convertScaleAbs(shade, alpha=255), out=canvas.shadow)


def _raise_crowns(canvas: Canvas, trees: Trees, widest_m: Floats, clumps: Floats) -> None:
    depths_m = (_CROWN_DEPTH * trees.height_m).astype(np.float32)
    widest_m = widest_m.astype(np.float32)
    rim = 1 + _RAGGEDNESS * clumps
    owner, fullness = np.full(clumps.shape, -1, np.int32), np.zeros_like(clumps)
    for tree, radius_m in enumerate(trees.radius_m.tolist()):
        area, east_m, north_m = canvas.around(trees.xy_m[tree], _REACH * radius_m)
        dome = rim[area] - (east_m / radius_m) ** 2 - (north_m / radius_m) ** 2
        top_m = widest_m[tree] + depths_m[tree] * np.sqrt(np.maximum(dome, 0))
        higher = (dome > 0) & (top_m > canvas.top_m[area])
        np.copyto(canvas.top_m[area], top_m, where=higher)
        np.copyto(fullness[area], dome, where=higher)
        owner[area][higher] = tree
    pixels = np.flatnonzero(owner >= 0)
    owner, fullness = owner.take(pixels), fullness.take(pixels)
    rows, cols = np.divmod(pixels, len(clumps))
    to_sun = canvas.sky.to_sun
    sunward_m = (canvas.x_m * to_sun[0])[cols] + (canvas.y_m * to_sun[1])[rows]
    sunward = (sunward_m - (trees.xy_m @ to_sun[:2])[owner]) / trees.radius_m[owner]
    # A clump is lit where the foliage on its sunny side is lower.
    embossed = (clumps - canvas.noise("clumps", _CLUMP_GRAIN_M, 0.5 * to_sun[:2])).take(pixels)
    light = 0.55 + 0.42 * np.sqrt(fullness) + 0.42 * sunward.astype(np.float32) + 0.2 * embossed
    light = np.clip(light + 0.07 * canvas.grain.take(pixels), 0.36, 1.5)
    colours = (_FOLIAGE[:, (trees.kind * 5).astype(int)] * (0.85 + (7 * trees.kind) % 0.3))[
        :, owner
    ]
    colours[:3] *= light
    canvas.top.reshape(4, -1)[:, pixels] = colours
    canvas.cover.put(pixels, np.maximum(np.minimum(7 * fullness, 1), canvas.cover.take(pixels)))
    canvas.top_m.reshape(-1)[pixels] += _CLUMP_HEIGHT_M * clumps.take(pixels)
    canvas.underside_m.put(
        pixels, widest_m[owner] - 0.5 - 0.8 * depths_m[owner] * np.sqrt(fullness)
    )
    canvas.lift_m.put(pixels, (widest_m + depths_m / 2)[owner])
    canvas.gaps.put(pixels, np.maximum(_GAPS_AT_RIM - 0.6 * fullness, _GAPS_IN_MIDDLE))
