"""Cuts the relief into pieces that may each be a vehicle."""

from dataclasses import dataclass

import cv2
import numpy as np

from onboard.lidar.ground import MAX_VEHICLE_HEIGHT_M, Ground
from onboard.lidar.morphology import dilate, disc, label, opening, square
from onboard.lidar.relief import RAISED_M, Relief
from shared.arrays import AnyArray, Bools, Floats, Ints

TALL_M = 2.2  # higher than any car
_MIN_AREA_M2 = 1.2
_MIN_HOLE_M2 = 2.0
_MIN_TOP_M = 0.9
_MAX_CAR_WIDTH_M, _MAX_LORRY_WIDTH_M = 2.2, 2.8
_MAX_CAR_LENGTH_M = 6.0  # a longer piece is a stretched car or a row of them
_MIN_BODY_M, _MAX_ABREAST_M = 1.7, 11.0  # wide
_VOID_HEIGHT_M = 1.2  # what a dark body counts as
_SMOOTHING_M = 0.3
_ROOF_LEVELS_M = (0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.6, 2.0, 2.6)
_ROOF_RISE_M = 0.2  # over the saddle to the next roof
_MIN_ROOF_M2 = 0.8
_SHADOW_M = 2.0  # of a lorry, at the widest usual scan angle


@dataclass(frozen=True, eq=False)
class Piece:
    hits: Ints  # its returns
    xy_m: Floats  # its pixels
    void: Bools  # which of them gave no return
    area_m2: float

    @property
    def dark(self) -> bool:
        """So much of it is void that its returns do not show its shape."""
        return bool(3 * np.count_nonzero(self.void) > len(self.void))

    def union(self, other: "Piece") -> "Piece":
        hits, void = np.r_[self.hits, other.hits], np.r_[self.void, other.void]
        return Piece(hits, np.r_[self.xy_m, other.xy_m], void, self.area_m2 + other.area_m2)


def find_pieces(relief: Relief, ground: Ground) -> list[Piece]:
    # Barriers, walls and posts are too thin to outlast the opening.
    solid = opening((relief.height_m > RAISED_M) | relief.void, square(3))
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(solid.view(np.uint8), connectivity=4)
    raised = np.flatnonzero((ground.height_m > RAISED_M) & (ground.height_m < MAX_VEHICLE_HEIGHT_M))
    owner = np.zeros(labels.shape, np.float32)
    shapes: list[tuple[Floats, Bools, float]] = []
    for index in np.flatnonzero(boxes[1:count, 4] >= _MIN_AREA_M2 * relief.per_m**2) + 1:
        col, row, cols, rows = boxes[index, :4].tolist()
        crop = np.s_[row - 2 : row + rows + 2, col - 2 : col + cols + 2]
        mask, height_m, void = labels[crop] == index, relief.height_m[crop], relief.void[crop]
        if height_m[mask].max(initial=0) < _MIN_TOP_M and (
            np.count_nonzero(void & mask) < _MIN_HOLE_M2 * relief.per_m**2
        ):
            continue
        for part in _Splitter(height_m, relief.hit[crop], void, relief).split(mask):
            pixels = cv2.findNonZero(part.view(np.uint8)).reshape(-1, 2)
            xy_m = (pixels + np.array([col - 1.5, row - 1.5])) / relief.per_m
            shapes.append((xy_m, void[part], len(pixels) / relief.per_m**2))
            owner[crop][part] = len(shapes)
    # The opening has also shaved off the outermost returns.
    owners = owner.take(relief.pixel[raised])
    owners = np.where(owners > 0, owners, dilate(owner, square(3)).take(relief.pixel[raised]))
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(1, len(shapes) + 2))
    return [Piece(raised[order[starts[i] : starts[i + 1]]], *s) for i, s in enumerate(shapes)]


@dataclass(frozen=True)
class _Splitter:
    """Parts neighbours between which no ground was seen, within one crop of the relief."""

    height_m: Floats
    hit: Bools
    void: Bools
    relief: Relief

    def split(self, mask: Bools) -> list[Bools]:
        if not self._too_wide(mask):
            return self._by_roofs(mask, too_wide=False)
        # Shadows join a vehicle to the next one, or to a barrier.
        shadow = self.void & dilate(
            mask & (self.height_m > TALL_M), square(2 * int(_SHADOW_M * self.relief.per_m) + 1)
        )
        if 2 * np.count_nonzero(shadow & mask) > np.count_nonzero(mask):
            shadow[:] = False  # too much for a shadow: a dark lorry
        parts = self._parts(label(opening(mask & ~shadow, square(3)))[1])
        return [piece for part in parts for piece in self._by_roofs(part)]

    def _by_roofs(self, mask: Bools, too_wide: bool | None = None) -> list[Bools]:
        too_wide = self._too_wide(mask) if too_wide is None else too_wide
        if not too_wide and (self._tall(mask) or self._size_m(mask)[1] < _MAX_CAR_LENGTH_M):
            return [mask]
        if too_wide and self._tall(mask) and (halves := self._abreast(mask)):
            return [piece for half in halves for piece in self._by_roofs(half)]
        filled_m = np.where(self.void, np.maximum(self.height_m, _VOID_HEIGHT_M), self.height_m)
        surface_m = cv2.GaussianBlur(filled_m * mask, (0, 0), _SMOOTHING_M * self.relief.per_m)
        top_m = surface_m.max()
        for level_m in (level_m for level_m in _ROOF_LEVELS_M if level_m + _ROOF_RISE_M < top_m):
            count, roofs = label(mask & (surface_m > level_m))
            if count <= 2:
                continue
            areas_m2 = np.bincount(roofs.ravel()) / self.relief.per_m**2
            rising = np.bincount(roofs[surface_m > level_m + _ROOF_RISE_M], minlength=count) > 0
            distinct = rising & (areas_m2 >= _MIN_ROOF_M2)
            distinct[0] = False
            if distinct.sum() > 1:
                from skimage.segmentation import watershed  # slow to import

                basins = watershed(-surface_m, roofs * distinct[roofs], mask=mask)
                return [piece for part in self._parts(basins) for piece in self._by_roofs(part)]
        return self._trimmed(mask) if too_wide else [mask]

    def _abreast(self, mask: Bools) -> list[Bools]:
        """Two lorries side by side: between them the returns are lower, from a wall, or none."""
        pixels = cv2.findNonZero(mask.view(np.uint8)).reshape(-1, 2)
        _, sides, angle_deg = cv2.minAreaRect(pixels)
        if not 2 * _MIN_BODY_M < min(sides) / self.relief.per_m < _MAX_ABREAST_M:
            return []
        angle = np.radians(angle_deg + 90 * (sides[0] > sides[1]))
        across = pixels @ (np.cos(angle), np.sin(angle))
        strip = (across - across.min()).astype(int)
        roof = self.hit[mask] & (self.height_m[mask] > TALL_M)
        filled = np.bincount(strip, roof * self.height_m[mask]) / np.maximum(np.bincount(strip), 1)
        body = int(_MIN_BODY_M * self.relief.per_m)
        cut = body + int(filled[body:-body].argmin())
        if filled[cut] > min(filled[:cut].mean(), filled[cut:].mean()) / 2:
            return []
        halves = np.zeros((2, *mask.shape), bool)
        halves[0][mask], halves[1][mask] = strip < cut, strip > cut
        return [part for half in halves for part in self._parts(label(opening(half, square(3)))[1])]

    def _trimmed(self, mask: Bools) -> list[Bools]:
        """The piece without what clings to it: a thick barrier, a gap in the scan, a low bush."""
        top_m = self.height_m[mask].max()
        for body in (mask, mask & ~self.void, mask & (self.height_m > top_m / 2)):
            parts = self._parts(label(opening(body, disc(5)))[1])
            if parts and not any(map(self._too_wide, parts)):
                return parts
        return [mask]

    def _parts(self, labels: AnyArray) -> list[Bools]:
        large = np.bincount(labels.ravel()) >= _MIN_AREA_M2 * self.relief.per_m**2
        return [labels == index for index in np.flatnonzero(large) if index]

    def _tall(self, mask: Bools) -> bool:
        return bool(4 * np.count_nonzero(self.height_m[mask] > TALL_M) > np.count_nonzero(mask))

    def _size_m(self, mask: Bools) -> list[float]:
        sides = cv2.minAreaRect(cv2.findNonZero(mask.view(np.uint8)))[1]
        return sorted(side / self.relief.per_m for side in sides)

    def _too_wide(self, mask: Bools) -> bool:
        widest_m = _MAX_LORRY_WIDTH_M if self._tall(mask) else _MAX_CAR_WIDTH_M
        return self._size_m(mask)[0] > widest_m + self.relief.spacing_m
