"""Randomness that is a function of place, so the ground looks the same whenever it is drawn."""

import zlib

import numpy as np

from shared.arrays import AnyArray, Floats

Colour = tuple[float, float, float]  # blue, green, red
# A shadow is lit by the sky alone, and so is bluish.
SHADE = np.array([0.56, 0.47, 0.42], np.float32)


class Dice:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def roll(self, purpose: str, i: AnyArray | int, j: AnyArray | int = 0) -> AnyArray:
        """A number in [0, 1) for each pair of whole numbers, by an integer hash."""
        salt = np.uint32(zlib.crc32(f"{self._seed} {purpose}".encode()))
        first, second = (np.asarray(k).astype(np.int64).astype(np.uint32) for k in (i, j))
        with np.errstate(over="ignore"):
            bits = (first * np.uint32(0x9E3779B1) + salt) ^ (second * np.uint32(0x85EBCA77))
            for factor in (0x7FEB352D, 0x846CA68B):
                bits = (bits ^ (bits >> 16)) * np.uint32(factor)
        return np.asarray((bits >> 8).astype(np.float32) / (1 << 24))

    def wander(self, purpose: str, position: AnyArray, row: AnyArray | int = 0) -> AnyArray:
        """A smooth curve within ±1 that forgets itself over one unit; each `row` has its own."""
        cell, weight = _cells(position)
        before, after = self.roll(purpose, cell, row), self.roll(purpose, cell + 1, row)
        return np.asarray(2 * (before + weight * (after - before)) - 1)


class Canvas:
    """A north-up piece of ground being painted."""

    def __init__(self, x_m: Floats, y_m: Floats, dice: Dice) -> None:
        self.x_m, self.y_m, self.dice = x_m, y_m, dice
        self.pixel_m = float(x_m[1] - x_m[0])
        # Colour comes first, because NumPy is slow along a last axis of three.
        self.planes = np.zeros((3, len(y_m), len(x_m)), np.float32)

    def noise(self, purpose: str, *octaves: tuple[float, float]) -> AnyArray:
        """Value noise: the sum of layers, each given as grain size in metres and amplitude."""
        total = np.zeros(self.planes.shape[1:], np.float32)
        for grain_m, amplitude in octaves:
            (cols, east), (rows, north) = _cells(self.x_m / grain_m), _cells(self.y_m / grain_m)
            grid_cols, grid_rows = (np.arange(k.min(), k.max() + 2) for k in (cols, rows))
            lattice = self.dice.roll(f"{purpose} {grain_m}", grid_cols, grid_rows[:, None])
            lattice = (2 * lattice - 1) * np.float32(amplitude)
            cols, rows = cols - grid_cols[0], rows - grid_rows[0]
            lines = np.ascontiguousarray(lattice[:, cols] + east * np.diff(lattice)[:, cols])
            total += lines[rows] + north[:, None] * np.diff(lines, axis=0)[rows]
        return total

    def band(self, distance_m: AnyArray, width_m: float) -> AnyArray:
        """The share of each pixel that a stripe covers, from the distance to its middle."""
        cover = (width_m / 2 - np.abs(distance_m)) / self.pixel_m + 0.5
        return np.asarray(np.clip(cover, 0, min(1.0, width_m / self.pixel_m)))

    def inside(self, depth_m: AnyArray) -> AnyArray:
        """The share of each pixel within a shape, from how deep inside its edge the pixel lies."""
        return np.asarray(np.clip(depth_m / self.pixel_m + 0.5, 0, 1))

    def paint(self, cover: AnyArray, colour: Colour, brightness: AnyArray | float = 1.0) -> None:
        for plane, level in zip(self.planes, colour, strict=True):
            plane += cover * (level * brightness - plane)

    def shade(self, cover: AnyArray) -> None:
        self.planes *= 1 - cover * (1 - SHADE[:, None, None])


def _cells(position: AnyArray) -> tuple[AnyArray, AnyArray]:
    cell = np.floor(position)
    part = (position - cell).astype(np.float32)
    return cell.astype(np.int64), part * part * (3 - 2 * part)
