"""Builds the roads into a canvas: earthworks, verges, paving, barriers and bridge decks."""

from collections.abc import Sequence

import numpy as np
import shapely

from shared.arrays import Floats
from simulators.world.canvas import NOTHING_M, Canvas, Colour, flat, paint
from simulators.world.farmland import GRASS
from simulators.world.paving import Paving
from simulators.world.ways import EMBANKMENT_RUN, Apron, Places, Way

_DRY_GRASS: Colour = (98, 134, 138, 105)
_STEEL: Colour = (176, 174, 170, 90)
_CONCRETE: Colour = (172, 174, 176, 85)
_BERM_M = 1.3  # level ground beside the paving, where the barrier stands
_ABUTMENT_STEEPNESS = 2.5
_DITCH_OUT_M, _DITCH_HALF_WIDTH_M, _DITCH_DEPTH_M = 4.0, 1.8, 0.45
_VERGE_M = 6.5
_GRASS_ROUGHNESS_M = 0.03
_BARRIER_OUT_M, _BARRIER_WIDTH_M, _BARRIER_HEIGHT_M = 0.7, 0.25, 0.75
_GUARDED_LEVEL_M = 1.5  # any road this high has a barrier
_DECK_EDGE_M, _DECK_DEPTH_M, _PARAPET_HEIGHT_M = 1.4, 1.2, 1.0


def build_roads(canvas: Canvas, surfaces: Sequence[Way | Apron]) -> None:
    """Those on the ground. The floor must be the bare land so far."""
    located = [(surface, surface.locate(canvas.knots_m)) for surface in surfaces]
    if not located:
        return
    toes_m = [places.outside_m - EMBANKMENT_RUN * places.level_m for _, places in located]
    beyond_toe_m = np.min(toes_m, axis=0)
    if beyond_toe_m.min() > _VERGE_M + 2:
        return
    rise_m = canvas.spread(_earthworks_m(located, beyond_toe_m))
    canvas.floor_m += rise_m
    _paint_verge(canvas, canvas.spread(beyond_toe_m), rise_m)
    paving = Paving(canvas, located)
    paving.lay(canvas.ground)
    canvas.roughness_m *= np.clip(paving.outside_m, 0.1, 1)
    guarded = paving.beside_lanes() & (paving.on_motorway() | (rise_m > _GUARDED_LEVEL_M))
    if guarded.any():
        _put_up_barriers(canvas, np.where(guarded, paving.outside_m, np.float32(9)))


def build_bridges(canvas: Canvas, surfaces: Sequence[Way | Apron], land_m: Floats) -> None:
    """`land_m` is the bare land's height at each pixel."""
    located = [(surface, surface.locate(canvas.knots_m)) for surface in surfaces]
    if not located:
        return
    for surface in surfaces:
        _cast_deck_shadow(canvas, surface, land_m)
    paving = Paving(canvas, located)
    cover = canvas.inside(_DECK_EDGE_M - paving.outside_m)
    cover *= paving.beside_lanes() | (paving.outside_m < 0)
    deck = cover > 0
    deck_m = land_m + canvas.spread(_nearest_rise_m(located))
    colours = flat(_CONCRETE, 1 + 0.03 * canvas.grain)
    paving.lay(colours, gravel=False)
    parapet = canvas.band(paving.outside_m - _DECK_EDGE_M + 0.3, 0.3)
    paint(colours, parapet, _STEEL, 1.15)
    np.copyto(canvas.top, colours, where=deck)
    np.copyto(canvas.cover, cover, where=deck)
    np.copyto(canvas.top_m, deck_m + np.float32(_PARAPET_HEIGHT_M) * (parapet > 0.5), where=deck)
    np.copyto(canvas.underside_m, deck_m - _DECK_DEPTH_M, where=deck)
    np.copyto(canvas.lift_m, deck_m, where=deck)
    canvas.gaps[deck] = 0


def _nearest_rise_m(located: Sequence[tuple[Way | Apron, Places]]) -> Floats:
    nearest = np.argmin([places.outside_m for _, places in located], axis=0)
    rises_m = np.array([surface.rise_m(places) for surface, places in located])
    return np.asarray(rises_m[nearest, np.arange(len(nearest))])


def _earthworks_m(located: Sequence[tuple[Way | Apron, Places]], beyond_toe_m: Floats) -> Floats:
    ditch = np.clip(1 - np.abs(beyond_toe_m - _DITCH_OUT_M) / _DITCH_HALF_WIDTH_M, 0, 1)
    rise_m = -_DITCH_DEPTH_M * ditch
    for surface, places in located:
        fall_m = np.maximum(places.outside_m - _BERM_M, 0) / EMBANKMENT_RUN
        fall_m += _ABUTMENT_STEEPNESS * np.maximum(places.past_end_m - _BERM_M, 0)
        rise_m = np.maximum(rise_m, surface.rise_m(places) - fall_m)
    paved = np.min([places.outside_m for _, places in located], axis=0) < _BERM_M
    return np.where(paved, _nearest_rise_m(located), rise_m)


def _paint_verge(canvas: Canvas, beyond_toe_m: Floats, rise_m: Floats) -> None:
    verge = canvas.inside(_VERGE_M - beyond_toe_m + 0.25 * canvas.grain)
    tone = 1 + 0.07 * canvas.grain + 0.4 * np.minimum(rise_m, 0)
    grass = flat(GRASS, tone)
    paint(grass, np.clip(0.2 + 0.3 * canvas.patches, 0, 0.8), _DRY_GRASS, tone)
    grass -= canvas.ground
    grass *= verge
    canvas.ground += grass
    canvas.roughness_m += verge * (_GRASS_ROUGHNESS_M - canvas.roughness_m)


def _put_up_barriers(canvas: Canvas, outside_m: Floats) -> None:
    rail = canvas.band(outside_m - _BARRIER_OUT_M, _BARRIER_WIDTH_M)
    paint(canvas.ground, rail, _STEEL)
    # Its shadow is shifted by whole pixels, and reaches no further than the tile.
    cols, rows = np.rint(0.6 * canvas.sky.shadow_per_height / canvas.pixel_m).astype(int)
    pad = max(abs(cols), abs(rows)) + 1
    cast = np.pad(rail, pad, "edge")[pad - rows : -pad - rows, pad - cols : -pad - cols]
    np.maximum(canvas.shadow, (200 * cast * (1 - rail)).astype(np.uint8), out=canvas.shadow)
    solid = rail > 0.5
    canvas.top_m[solid] = canvas.floor_m[solid] + _BARRIER_HEIGHT_M
    canvas.underside_m[solid] = NOTHING_M
    canvas.top[3][solid] = _STEEL[3]


def _cast_deck_shadow(canvas: Canvas, surface: Way | Apron, land_m: Floats) -> None:
    if isinstance(surface, Way):
        half_m = surface.lanes_m / 2 + _DECK_EDGE_M
        shape = shapely.LineString(surface.points_m).buffer(half_m, cap_style="flat")
    else:
        shape = surface.shape
    level_m = float(np.mean(surface.level_m))
    mask = np.zeros_like(canvas.shadow)
    for part in shapely.get_parts(shape):
        for height_m in (0, level_m / 2, level_m):
            outline_m = shapely.get_coordinates(part.exterior)
            canvas.outline(mask, outline_m + height_m * canvas.sky.shadow_per_height)
    mask *= canvas.floor_m - land_m < level_m - _DECK_DEPTH_M
    np.maximum(canvas.shadow, mask, out=canvas.shadow)
