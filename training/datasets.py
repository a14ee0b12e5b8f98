"""Reads the real pictures and their published labels, and decides which may shape weights."""

import csv
import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from onboard.camera.detector import CLASSES
from shared.arrays import Image
from shared.errors import InputError
from training.scene import BUS, IGNORED, SURE, TRUCK, UNKNOWN_CLASS, Scene, Vehicle, at_gsd

DEFAULT_FOLDER = Path("../shared/data")
TEST_SEQUENCE = "MunichCrossroad01"
TUNING_PLACE = "minsk_junction_b"
HOLD_OUT_EVERY = 5  # South Tyrol tiles, in name order

SEQUENCE_GSD_M = 0.13
UNLABELLED_SEQUENCES_GSD_M = {
    "MunichAutobahn01": 0.15,
    "MunichCrossroad02": 0.13,
    "MunichStreet03": 0.13,
    "MunichStreet04": 0.13,
    "StuttgartAutobahn01": 0.17,
    "StuttgartCrossroad01": 0.17,
}
SURVEYS_GSD_M = {"seneca": 0.027, "brighton": 0.016}  # judged from car lengths and lane widths
SURVEY_WORKING_GSD_M = 0.1
TYROL_GSD_M = 0.2

# Where vehicles are known to lack labels, a detection is punished only lightly.
PARTLY_LABELLED = 70
UNLABELLED = 30
PICTURE_SUFFIXES = {".jpg", ".jpeg", ".png", ".tif", ".tiff"}


def training_places(data: Path) -> dict[str, list[Scene]]:
    """Every real picture that may shape the weights, by place."""
    tuning = _minsk_tuning_names(data)
    minsk = labelled_folder(data / "vehicles/minsk_uav", 0.1, PARTLY_LABELLED)
    places = {
        "MunichStreet01": labelled_folder(data / "sequences/MunichStreet01", SEQUENCE_GSD_M),
        "minsk": [scene for scene in minsk if scene.name not in tuning],
        "thermal": labelled_folder(data / "vehicles/hit_uav_thermal", 0.1),
        "tyrol": tyrol_tiles(data, held_out=False),
        "surveys": [
            _blank(path, at_gsd(_read(path), gsd_m, SURVEY_WORKING_GSD_M), SURVEY_WORKING_GSD_M)
            for name, gsd_m in SURVEYS_GSD_M.items()
            for path in _pictures(data / "surveys" / name)
        ],
    }
    for name, gsd_m in UNLABELLED_SEQUENCES_GSD_M.items():
        paths = _pictures(data / "sequences" / name)
        places[name] = [_blank(path, _read(path), gsd_m) for path in paths]
    return places


def final_test_scenes(data: Path) -> list[Scene]:
    return labelled_folder(data / "sequences" / TEST_SEQUENCE, SEQUENCE_GSD_M, keep_cut=True)


def tuning_scenes(data: Path) -> list[Scene]:
    names = _minsk_tuning_names(data)
    scenes = labelled_folder(data / "vehicles/minsk_uav", 0.1, keep_cut=True)
    return [scene for scene in scenes if scene.name in names]


def tyrol_tiles(data: Path, held_out: bool) -> list[Scene]:
    """Orthophoto tiles whose trust is SURE on the roofs and nowhere else."""
    folder = data / "backgrounds/south_tyrol"
    scenes = []
    for index, path in enumerate(_pictures(folder)):
        if (index % HOLD_OUT_EVERY == 0) != held_out:
            continue
        scene = _blank(path, _read(path), TYROL_GSD_M)
        for line in (folder / "roofs" / f"{path.stem}.txt").read_text().splitlines():
            outline = np.array(line.split()[1:], dtype=float).reshape(-1, 2)
            if len(outline):
                outline_px = np.rint(outline * scene.trust.shape[::-1]).astype(np.int32)
                cv2.fillPoly(scene.trust, [outline_px], SURE)
        scenes.append(scene)
    return scenes


def labelled_folder(
    folder: Path, gsd_m: float, trust: int = SURE, keep_cut: bool = False
) -> list[Scene]:
    """Pictures with a labels.csv. A box cut by the edge has a false centre, so it is ignored."""
    rows = defaultdict(list)
    for row in _table(folder / "labels.csv"):
        rows[row.get("image")].append(row)
    scenes = []
    for path in _pictures(folder):
        scene = _blank(path, _read(path), gsd_m, trust)
        for row in rows[path.name]:
            try:
                vehicle = _vehicle(row, gsd_m)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"{folder / 'labels.csv'}: bad row for {path.name} ({error}); expected "
                    "image,cx,cy,length,width,angle_deg,class"
                ) from error
            corners = vehicle.corners_px(gsd_m)
            inside = corners.min() > 1 and (corners.max(0) + 2 < scene.trust.shape[::-1]).all()
            if inside or keep_cut:
                scene.vehicles.append(vehicle)
            else:
                scene.set_trust(vehicle, IGNORED)
        scenes.append(scene)
    return scenes


def _vehicle(row: dict[str, str], gsd_m: float) -> Vehicle:
    length_m, width_m = float(row["length"]) * gsd_m, float(row["width"]) * gsd_m
    if not (length_m > 0 and width_m > 0):
        raise ValueError("a box needs a positive size")
    axis_rad = math.radians(float(row["angle_deg"] or 0))
    if width_m > length_m:
        length_m, width_m, axis_rad = width_m, length_m, axis_rad + math.pi / 2
    class_index = CLASSES.index(row["class"]) if row["class"] in CLASSES else UNKNOWN_CLASS
    vehicle = Vehicle(
        float(row["cx"]), float(row["cy"]), length_m, width_m, axis_rad, class_index, 0.3, 0.0, 0.0
    )
    slenderness = length_m / width_m
    if row["angle_deg"] and slenderness > 1.6:
        return replace(vehicle, centre_weight=0.7, size_weight=0.2, axis_weight=1.0)
    # An upright box is slender only if the vehicle lies nearly along it.
    if class_index in (TRUCK, BUS) and slenderness > 3.2:
        return replace(vehicle, size_weight=0.3, axis_weight=0.2)
    return replace(vehicle, axis_weight=0.2 if slenderness > 2.0 else 0.0)


def _minsk_tuning_names(data: Path) -> set[str]:
    rows = _table(data / "vehicles/minsk_uav/images.csv")
    return {Path(row["image"]).stem for row in rows if row["scene"] == TUNING_PLACE}


def _table(path: Path) -> list[dict[str, str]]:
    if not path.is_file():
        raise InputError(f"{path} is missing; docs/detector.md describes the data folder")
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _pictures(folder: Path) -> list[Path]:
    if (folder / "images").is_dir():
        folder = folder / "images"
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in PICTURE_SUFFIXES)
    if not paths:
        raise InputError(f"{folder} holds no pictures; docs/detector.md describes the data folder")
    return paths


def _read(path: Path) -> Image:
    image = cv2.imread(str(path))
    if image is None:
        raise InputError(f"{path} is not a readable picture")
    return np.asarray(image)


def _blank(path: Path, image: Image, gsd_m: float, trust: int = UNLABELLED) -> Scene:
    return Scene(path.stem, image, gsd_m, np.full(image.shape[:2], trust, np.uint8))
