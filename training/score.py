"""Scores a model on real pictures that did not shape its weights: python -m training.score."""

import argparse
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from onboard.camera.detector import Boxes, Detector
from shared.arrays import Floats, Ints
from shared.errors import InputError
from training import datasets
from training.pictures import drawn
from training.scene import SURE, Scene, at_gsd, vehicles_of

MATCH_RADIUS_M = 2.0


@dataclass(frozen=True)
class Tally:
    found: int = 0
    false: int = 0
    missed: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.found + other.found, self.false + other.false, self.missed + other.missed)

    @property
    def f1(self) -> float:
        return 2 * self.found / max(2 * self.found + self.false + self.missed, 1)

    def __str__(self) -> str:
        precision = self.found / max(self.found + self.false, 1)
        recall = self.found / max(self.found + self.missed, 1)
        return (
            f"F1 {self.f1:.3f}  precision {precision:.3f}  recall {recall:.3f}  "
            f"({self.found} found, {self.false} false, {self.missed} missed)"
        )


def match(detected_m: Floats, labelled_m: Floats) -> tuple[Ints, Ints]:
    """Indices of as many one-to-one pairs within MATCH_RADIUS_M as there can be."""
    apart_m = np.linalg.norm(detected_m[:, None] - labelled_m[None], axis=2)
    detected, labelled = linear_sum_assignment(np.where(apart_m <= MATCH_RADIUS_M, apart_m, 1e6))
    near = apart_m[detected, labelled] <= MATCH_RADIUS_M
    return detected[near], labelled[near]


def detect_in(scene: Scene, detector: Detector, min_score: float | None = None) -> Boxes:
    """Detections on the whole picture, in its own pixels."""
    boxes = detector.detect(at_gsd(scene.image, scene.gsd_m, detector.gsd_m), min_score)
    return replace(boxes, centre_px=(boxes.centre_px + 0.5) * detector.gsd_m / scene.gsd_m - 0.5)


def tally(scenes: list[Scene], detector: Detector, min_score: float | None = None) -> Tally:
    """Every detection and every label counts, at the edge too."""
    total = Tally()
    for scene in scenes:
        detected_m = detect_in(scene, detector, min_score).centre_px * scene.gsd_m
        labelled_m = np.reshape([(v.col, v.row) for v in scene.vehicles], (-1, 2)) * scene.gsd_m
        found = len(match(detected_m, labelled_m)[0])
        total += Tally(found, len(detected_m) - found, len(labelled_m) - found)
    return total


def roof_alarms(
    tiles: list[Scene], detector: Detector, min_score: float | None = None
) -> tuple[int, float]:
    """The number of detections centred on a roof, and the hectares of roof."""
    alarms, hectares = 0, 0.0
    for tile in tiles:
        roof = tile.trust == SURE
        cols, rows = np.rint(detect_in(tile, detector, min_score).centre_px).astype(int).T
        alarms += int(roof[rows, cols].sum())
        hectares += float(roof.sum()) * tile.gsd_m**2 / 1e4
    return alarms, hectares


def cpu_s_per_megapixel(scenes: list[Scene], detector: Detector) -> float:
    """The median cost of `detect` on a mosaic of the scenes, at a tracker's low threshold."""
    images = [at_gsd(scene.image, scene.gsd_m, detector.gsd_m)[:256, :256] for scene in scenes]
    tiles = [images[index % len(images)] for index in range(16)]
    mosaic = np.vstack([np.hstack(tiles[row : row + 4]) for row in range(0, 16, 4)])
    costs_s = []
    for _ in range(15):
        started_s = time.process_time()
        detector.detect(mosaic, 0.15)
        costs_s.append(time.process_time() - started_s)
    return float(np.median(costs_s)) / (mosaic.size / 3e6)


def _report(options: argparse.Namespace) -> None:
    detector = Detector(options.model)
    places = {datasets.TUNING_PLACE: datasets.tuning_scenes(options.data)}
    if not options.tuning_only:
        places[datasets.TEST_SEQUENCE] = datasets.final_test_scenes(options.data)
    tiles = datasets.tyrol_tiles(options.data, held_out=True)
    for threshold in options.threshold or [detector.threshold]:
        print(f"threshold {threshold}")
        for name, scenes in places.items():
            print(f"  {name:18} {tally(scenes, detector, threshold)}")
        alarms, hectares = roof_alarms(tiles, detector, threshold)
        print(
            f"  held-out roofs     {alarms / hectares:.2f} per ha ({alarms} on {hectares:.1f} ha)"
        )
    print(f"{cpu_s_per_megapixel(tiles, detector):.3f} CPU-s per megapixel")
    if options.pictures:
        options.pictures.mkdir(parents=True, exist_ok=True)
        for name, scenes in {**places, "south_tyrol": tiles}.items():
            for scene in scenes:
                picture = drawn(scene, vehicles_of(detect_in(scene, detector)))
                cv2.imwrite(str(options.pictures / f"{name}-{scene.name}.jpg"), picture)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m training.score", description=__doc__)
    parser.add_argument("--data", type=Path, default=datasets.DEFAULT_FOLDER)
    parser.add_argument("--model", type=Path, help="default: the shipped model")
    parser.add_argument("--threshold", type=float, nargs="+", help="default: the model's own")
    parser.add_argument("--tuning-only", action="store_true", help="leave the test scene unseen")
    parser.add_argument("--pictures", type=Path, help="a folder to draw the detections into")
    cv2.setNumThreads(1)
    try:
        _report(parser.parse_args(arguments))
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
