"""Verdicts on spots in the training pictures, which a vision model gave from contact sheets."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

from onboard.camera.detector import CLASSES
from training.scene import UNKNOWN_CLASS, Scene, Vehicle
from training.sequences import Sequence

CORRECTIONS = Path(__file__).with_name("corrections.csv")
# The verdicts beside the class names: a look-alike, a thing that could be either, and a large
# area of a sequence that holds no vehicle.
NONE, UNSURE, CLEAR = "none", "unsure", "clear"
_CLEAR_FOR_FRAMES = 8  # either way; beyond that, parallax has moved the roofs too far


@dataclass(frozen=True)
class Correction:
    verdict: str
    box: Vehicle


def read_corrections(place: str) -> list[tuple[str, Correction]]:
    """(picture name, correction) for one place."""
    with CORRECTIONS.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["place"] == place]
    corrections = []
    for row in rows:
        verdict = row["verdict"]
        box = Vehicle(
            float(row["col"]),
            float(row["row"]),
            float(row["length_m"]),
            float(row["width_m"]),
            math.radians(float(row["axis_deg"])),
            UNKNOWN_CLASS if verdict in (NONE, UNSURE, CLEAR) else CLASSES.index(verdict),
        )
        corrections.append((row["image"], Correction(verdict, box)))
    return corrections


def corrections_by_scene(
    place: str, scenes: list[Scene], sequence: Sequence | None
) -> list[list[Correction]]:
    """In a sequence, a verdict on one frame holds wherever the same thing is seen again."""
    found: list[list[tuple[int, Correction]]] = [[] for _ in scenes]
    for name, correction in read_corrections(place):
        # The South Tyrol tiles are named by the first part of their file names.
        index = next(index for index, scene in enumerate(scenes) if scene.name.startswith(name))
        boxes = {index: correction.box}
        if sequence and correction.verdict == NONE:
            boxes = sequence.while_standing(index, correction.box)
        elif sequence and correction.verdict == CLEAR:
            near = [n for n in range(len(scenes)) if abs(n - index) <= _CLEAR_FOR_FRAMES]
            boxes = {n: sequence.carried(correction.box, index, n) for n in near}
        elif sequence:
            boxes = sequence.follow(index, correction.box)
        for other, box in boxes.items():
            found[other].append((abs(other - index), Correction(correction.verdict, box)))
    return [_nearest_in_time(dated, scene) for dated, scene in zip(found, scenes, strict=True)]


def _nearest_in_time(dated: list[tuple[int, Correction]], scene: Scene) -> list[Correction]:
    kept: list[Correction] = []
    for _, new in sorted(dated, key=lambda entry: entry[0]):
        if new.verdict in (NONE, CLEAR) or not any(
            old.verdict not in (NONE, CLEAR)
            and old.box.covers(new.box.col, new.box.row, scene.gsd_m)
            for old in kept
        ):
            kept.append(new)
    return kept
