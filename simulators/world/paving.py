"""The road's surface: worn asphalt, markings, and the ruts of field paths."""

from collections.abc import Callable, Sequence

import numpy as np

from shared.arrays import Bools, Floats, Ints
from simulators.world.canvas import TILE_PX, Canvas, Colour, flat, paint
from simulators.world.ways import Apron, Places, Way

_ASPHALT: Colour = (121, 121, 120, 36)
_MARKING: Colour = (226, 228, 228, 165)
_GRAVEL: Colour = (138, 152, 160, 80)
_REGIONAL_TONES = -0.2, 0.3  # from one flight to the next: fresh asphalt, or sun-bleached
_FAR_M = 3.0  # from any paving; nothing is drawn there
_GRAVEL_M = 0.7
_RUT_FROM_MIDDLE_M, _RUT_WIDTH_M = 0.8, 1.0
_RESURFACED_LENGTH_M = 53.0
# Dash, period and width of the lines between lanes.
_MOTORWAY_DASHES_M, _ROAD_DASHES_M = (6.0, 18.0, 0.17), (3.0, 9.0, 0.13)
_EDGE_LINE_M = 0.25
_UNLINED_SHARE = 0.3  # of ordinary roads, which have no edge lines
_ARROW_BEFORE_M, _ARROW_SPACING_M, _ARROWS = 6.0, 16.0, 2


class Paving:
    """For each pixel, the nearest way and the place on it."""

    def __init__(self, canvas: Canvas, located: Sequence[tuple[Way | Apron, Places]]) -> None:
        self._canvas = canvas
        shape = TILE_PX, TILE_PX
        self.outside_m = np.full(shape, _FAR_M, np.float32)
        self._apron_outside_m = self.outside_m.copy()
        self._along_m, self._across_m = np.zeros((2, *shape), np.float32)
        self._past_end_m = np.ones(shape, np.float32)
        self._owner = np.full(shape, -1, np.int16)
        self._ways: list[Way] = []
        self._off_lanes_m = np.full(shape, np.inf, np.float32)
        for surface, places in located:
            if places.outside_m.min() > _FAR_M:
                continue
            outside_m = canvas.spread(places.outside_m)
            if isinstance(surface, Way):
                self._claim(surface, places, outside_m)
            else:
                np.minimum(self._apron_outside_m, outside_m, out=self._apron_outside_m)
        np.minimum(self.outside_m, self._apron_outside_m, out=self.outside_m)

    def beside_lanes(self) -> Bools:
        """Not past the end of the nearest way."""
        return self._past_end_m < 0

    def on_motorway(self) -> Bools:
        return np.asarray(self._of_ways(lambda way: way.street.kind == "motorway")[self._owner] > 0)

    def lay(self, planes: Floats, gravel: bool = True) -> None:
        canvas = self._canvas
        pixels = np.flatnonzero(self.outside_m < _GRAVEL_M + 0.5)
        if not len(pixels):
            return
        outside_m, grain = self.outside_m.take(pixels), canvas.grain.take(pixels)
        owner = self._owner.take(pixels).astype(np.int64)
        colours = planes.reshape(4, -1).take(pixels, axis=1)
        sealed = self._of_ways(lambda way: way.street.kind != "path", otherwise=1)[owner]
        if gravel:
            strip = np.clip(_GRAVEL_M - outside_m + 0.2 * grain, 0, 0.8) * sealed
            from_middle_m = (
                self._across_m.take(pixels) - self._of_ways(lambda w: w.lanes_m / 2)[owner]
            )
            ruts = canvas.band(
                np.abs(from_middle_m) - _RUT_FROM_MIDDLE_M + 0.08 * grain, _RUT_WIDTH_M
            )
            strip += (1 - sealed) * canvas.inside(-outside_m) * (0.45 + 0.5 * ruts)
            paint(colours, strip, _GRAVEL, 1 + 0.06 * grain)
        asphalt = flat(_ASPHALT, self._tone(pixels, owner) + 0.022 * grain)
        paint(asphalt, self._markings(pixels, owner) * np.minimum(0.8 + 0.08 * grain, 1), _MARKING)
        colours += canvas.inside(-outside_m) * sealed * (asphalt - colours)
        planes.reshape(4, -1)[:, pixels] = colours

    def _claim(self, way: Way, places: Places, rough_outside_m: Floats) -> None:
        canvas = self._canvas
        along_m, across_m = canvas.spread(places.along_m), canvas.spread(places.across_m)
        aside_m, past_end_m = way.beyond(along_m, across_m)
        # Midway between two legs of one street, the interpolated place is meaningless.
        least_m = np.maximum(past_end_m, rough_outside_m - canvas.knot_spacing_m)
        np.minimum(self.outside_m, np.maximum(aside_m, least_m), out=self.outside_m)
        off_lanes_m = np.maximum(np.abs(across_m - way.lanes_m / 2) - way.lanes_m / 2, least_m)
        if way.street.kind == "path":
            np.maximum(off_lanes_m, _GRAVEL_M, out=off_lanes_m)  # a road runs over a path's end
        nearer = (off_lanes_m < self._off_lanes_m) & (rough_outside_m < _FAR_M)
        np.copyto(self._off_lanes_m, off_lanes_m, where=nearer)
        np.copyto(self._along_m, along_m, where=nearer)
        np.copyto(self._across_m, across_m, where=nearer)
        np.copyto(self._past_end_m, past_end_m, where=nearer)
        self._owner[nearer] = len(self._ways)
        self._ways.append(way)

    def _of_ways(self, value: Callable[[Way], float], otherwise: float = 0.0) -> Floats:
        """A table to look owners up in; its last row is for pixels with none."""
        return np.array([*map(value, self._ways), otherwise], np.float32)

    def _tone(self, pixels: Ints, owner: Ints) -> Floats:
        canvas, dice = self._canvas, self._canvas.dice
        lane = (
            self._across_m.take(pixels) / self._of_ways(lambda w: w.street.lane_width_m, 1)[owner]
        )
        in_lanes = self._off_lanes_m.take(pixels) < 0
        patches = canvas.patches.take(pixels)
        # Tyres polish two tracks in each lane, and lanes are resurfaced a length at a time.
        wear = (0.03 + 0.012 * patches) * np.cos(np.float32(4 * np.pi) * lane)
        strip = np.floor(lane) + self._of_ways(lambda way: 16 * way.number)[owner]
        length = np.floor(self._along_m.take(pixels) / _RESURFACED_LENGTH_M + 0.37 * np.floor(lane))
        age = dice.roll("resurfaced", length, strip)
        lanes = 0.05 * age - np.float32(0.14) * (age < 0.12) - wear - 0.06
        stains = canvas.noise("stains", 1.3).take(pixels)
        cracks = (patches > 0.9) * canvas.band(1.6 * stains, 0.1)
        weathering = 0.018 * patches - np.clip(0.2 * (stains - 2.1), 0, 0.15) - 0.2 * cracks
        batch = 0.05 * dice.noise("asphalt", 150, canvas.knots_m)
        batch += np.interp(dice.roll("region"), (0, 1), _REGIONAL_TONES)
        return np.asarray(1 + canvas.spread(batch).take(pixels) + in_lanes * lanes + weathering)

    def _markings(self, pixels: Ints, owner: Ints) -> Floats:
        cover = np.zeros(len(pixels), np.float32)
        for number, way in enumerate(self._ways):
            if way.street.kind != "path":
                mine = np.flatnonzero(owner == number)
                along_m, across_m = (m.take(pixels[mine]) for m in (self._along_m, self._across_m))
                cover[mine] = _lines(self._canvas, way, along_m, across_m)
        return np.asarray(cover * (self._past_end_m.take(pixels) < 0))


def _lines(canvas: Canvas, way: Way, along_m: Floats, across_m: Floats) -> Floats:
    street = way.street
    motorway = street.kind == "motorway"
    dash_m, period_m, width_m = _MOTORWAY_DASHES_M if motorway else _ROAD_DASHES_M
    line = np.rint(across_m / street.lane_width_m)
    off_line_m = across_m - line * street.lane_width_m
    # Each direction paints its half of the centre line, so both count from the same end.
    paced_m = along_m if street.direction == "forward" else way.length_m - along_m
    dashes = canvas.band((paced_m + 2 * line) % period_m - period_m / 2, dash_m)
    dashed = (line >= (0 if way.two_way else 1)) & (line < street.lanes)
    cover = dashed * dashes * canvas.band(off_line_m, width_m)
    if motorway or canvas.dice.roll("unlined", way.number) > _UNLINED_SHARE:
        edge = (line == street.lanes) | ((line == 0) & (not way.two_way))
        cover += edge * canvas.band(off_line_m, _EDGE_LINE_M if motorway else width_m)
    if way.stops:
        before_m = way.length_m - along_m
        in_lanes = (across_m > 0) & (across_m < way.lanes_m)
        from_middle_m = np.abs(across_m % street.lane_width_m - street.lane_width_m / 2)
        cover += in_lanes * (
            canvas.band(before_m - 0.5, 0.5) + _arrows(canvas, before_m, from_middle_m)
        )
    return np.asarray(np.minimum(cover, 1))


def _arrows(canvas: Canvas, before_m: Floats, from_middle_m: Floats) -> Floats:
    number, from_tip_m = np.divmod(before_m - _ARROW_BEFORE_M, _ARROW_SPACING_M)
    half_width_m = np.where(from_tip_m < 1.8, 0.2 * from_tip_m, np.float32(0.08))
    painted = (number >= 0) & (number < _ARROWS) & (from_tip_m < 5)
    return np.asarray(painted * canvas.inside(half_width_m - from_middle_m))
