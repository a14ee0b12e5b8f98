"""Which cells and vehicles of a survey go into this sweep, so that each goes into exactly one."""

import cv2
import numpy as np

from onboard.lidar.cloud import CELL_M, cell_corner_m
from onboard.lidar.look import sample
from onboard.lidar.morphology import dilate, square
from onboard.lidar.outline import Outline
from onboard.lidar.survey import Survey
from shared.arrays import Bools, Floats, Ints

CONTEXT_CELLS = 2  # searched round the cells of a sweep, for the ground and for the ends of cars
_MAX_WAIT_CELLS = 40  # behind the scan's front, for the end of a stretched lorry
_CENTRE_PLAY_M = np.array([(0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]) * 0.5


class Share:
    def __init__(self, survey: Survey, cell: Ints, ready: Bools, from_front: Floats) -> None:
        """The arrays have a row for each visit of the survey."""
        look = survey.look
        cols, rows = ((cell_corner_m(cell) - look.origin_m) // CELL_M).astype(int).T
        self._shape = (look.shape[0] // CELL_M, look.shape[1] // CELL_M)

        def raster(visits: Bools) -> Bools:
            cells = np.zeros(self._shape, bool)
            cells[rows[visits], cols[visits]] = True
            return cells

        # A vehicle that is too long for the context waits until all its cells can go at once.
        waiting = raster(from_front <= CONTEXT_CELLS)
        may_wait = raster(from_front <= _MAX_WAIT_CELLS)
        long = [
            self._cells_of(find.outline) & may_wait
            for find in survey.finds
            if find.outline.length_m
            > (CONTEXT_CELLS - 0.5) * CELL_M * (1 if find.outline.cut else 2)
        ]
        while touching := [cells for cells in long if (cells & waiting).any()]:
            long = [cells for cells in long if not (cells & waiting).any()]
            waiting |= np.any(touching, axis=0)
        self.visits = ready & ~waiting[rows, cols]
        # A dark lorry can leave a cell with no return at all.
        own = raster(self.visits)
        others = dilate(raster(~self.visits), square(3))
        self.cells = own | (dilate(own, square(3)) & ~others & ~raster(np.ones_like(ready)))

        # Measured again with other surroundings, a centre can move across the border of a cell.
        later = raster(~self.visits & (ready | (from_front <= CONTEXT_CELLS)))
        self.finds = []
        self.claims = np.zeros(len(look.cloud), bool)
        for find in survey.finds:
            outline = find.outline
            places = (outline.centre_m + _CENTRE_PLAY_M) / CELL_M
            points = outline.ring if np.isnan(outline.height_m) else outline.piece.hits
            here = sample(self.cells, places).any() and not sample(later, places[0])
            if here and look.cloud.claimed[points].mean() < 0.5:
                self.finds.append(find)
                self.claims[points] = True

    def _cells_of(self, outline: Outline) -> Bools:
        cells = np.zeros(self._shape, np.uint8)
        cv2.fillConvexPoly(cells, (outline.corners_m() // CELL_M).astype(np.int32), 1)
        return cells.view(bool)
