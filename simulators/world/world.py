"""Everything that the sensors can see."""

import numpy as np
import shapely

from shared.arrays import Floats
from simulators.site import Site
from simulators.specs import Landscape
from simulators.vehicles import Traffic
from simulators.world.blockages import block, cover_up
from simulators.world.bodies import Garage
from simulators.world.canvas import Canvas
from simulators.world.dice import Dice
from simulators.world.farmland import Farmland
from simulators.world.orthophoto import Orthophoto
from simulators.world.relief import Relief
from simulators.world.roadworks import build_bridges, build_roads
from simulators.world.scatter import Scatter
from simulators.world.sky import Sky
from simulators.world.structures import erect, lay_out_garden
from simulators.world.tiles import Tile, Tiles, Viewer, finish
from simulators.world.trees import plant
from simulators.world.ways import Apron, Way, Ways

TALLEST_M = 28.0  # nothing stands higher above the land
_WIDEST_M = 20.0  # nor reaches further from its centre


class World:
    def __init__(
        self,
        site: Site,
        traffic: Traffic,
        route_m: Floats,
        landscape: Landscape,
        flying_height_m: float,
        dice: Dice,
    ) -> None:
        self.traffic, self._dice = traffic, dice
        self.relief = Relief(landscape.relief_m, dice)
        self.sky = Sky(landscape, flying_height_m, dice)
        self.garage = Garage(traffic.fleet, dice)
        self.blocked = tuple(block(blockage, route_m, dice) for blockage in landscape.blocked)
        self._ways = Ways(site, traffic)
        self._farmland = Farmland(landscape.trees, dice)
        self._photo = (
            Orthophoto(landscape.orthophoto, site, route_m) if landscape.orthophoto else None
        )
        pictured = self._photo.area if self._photo else shapely.Polygon()
        self._scatter = Scatter(landscape, self._ways, self._farmland, pictured, dice)
        self._tiles: dict[float, Tiles] = {}

    def viewer(self, pixel_m: float, layers: tuple[str, ...]) -> Viewer:
        """Sensors that ask for the same pixel size share their tiles."""
        return Viewer(self._tiles.setdefault(pixel_m, Tiles(pixel_m, self._build)), layers)

    def _build(self, col: int, row: int, pixel_m: float) -> Tile:
        canvas = Canvas(col, row, pixel_m, self._dice, self.sky)
        land_m = canvas.spread(self.relief.height_m(canvas.knots_m))
        canvas.floor_m += land_m
        sunward_m = -TALLEST_M * self.sky.shadow_per_height
        low_m = canvas.low_m + np.minimum(sunward_m, 0) - _WIDEST_M
        high_m = canvas.high_m + np.maximum(sunward_m, 0) + _WIDEST_M
        cells = self._scatter.near(low_m, high_m)
        structures = [
            structure
            for cell in cells
            for structure in cell.structures
            if (structure.xy_m > low_m).all() and (structure.xy_m < high_m).all()
        ]
        ways, aprons = self._ways.near(canvas.low_m, canvas.high_m)
        surfaces: list[Way | Apron] = [*ways, *aprons]

        self._farmland.paint(canvas)
        for structure in structures:
            if structure.kind == "house":
                lay_out_garden(canvas, structure)
        if self._photo:
            self._photo.paint(canvas)
        build_roads(canvas, [surface for surface in surfaces if not surface.bridge])
        for blocked in self.blocked:
            cover_up(canvas, blocked)
        for structure in structures:
            erect(canvas, structure, self.relief)
        plant(canvas, [cell.trees for cell in cells], self.relief)
        build_bridges(canvas, [surface for surface in surfaces if surface.bridge], land_m)
        return finish(canvas)
