"""Speeds of standing vehicles in the real sequences, whose frames drift."""

import csv
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import skytally
from shared.arrays import Floats

# Metres per pixel, estimated from car lengths. All run at 2 Hz.
SEQUENCES = {
    "MunichAutobahn01": 0.15,
    "MunichCrossroad01": 0.13,
    "MunichCrossroad02": 0.13,
    "MunichStreet01": 0.13,
    "MunichStreet03": 0.13,
    "MunichStreet04": 0.13,
    "StuttgartAutobahn01": 0.17,
    "StuttgartCrossroad01": 0.17,
}
# How far a drawn box strays from frame to frame, and how far a detection may be from it.
BOX_SCATTER_PX = 6.0
MATCH_PX = 15.0


def standing_boxes(sequence: Path) -> Floats:
    """The first frame's labelled vehicles that stand throughout, going by the labels alone.

    Most labelled vehicles stand, so a frame's drift is the affine map that most boxes agree on.
    """
    frames: dict[str, list[tuple[float, float]]] = {}
    for row in _rows(sequence / "labels.csv"):
        frames.setdefault(row["image"], []).append((float(row["cx"]), float(row["cy"])))
    first, *others = (np.array(frames[name]) for name in sorted(frames))
    source = np.column_stack([first, np.ones(len(first))])
    expected, stays = first, []
    for boxes in others:
        tree = KDTree(boxes)
        shifts = (boxes[:, None] - expected).reshape(-1, 2)
        votes = KDTree(shifts).query_ball_point(shifts, BOX_SCATTER_PX / 2, return_length=True)
        distance_px, nearest = tree.query(expected + shifts[votes.argmax()])
        agree = distance_px < BOX_SCATTER_PX
        expected = source @ np.linalg.lstsq(source[agree], boxes[nearest[agree]])[0]
        stays.append(tree.query(expected)[0] < BOX_SCATTER_PX)
    return np.asarray(first[np.mean(stays, axis=0) >= 0.9])


def report(data: Path) -> None:
    print("\nReal sequences. Speeds in km/h; `standing` is by the published boxes alone.")
    print(
        f"{'':22}vehicles  parked  roads  | parked: median   max  | standing: found  median   max"
    )
    for name, gsd_m in SEQUENCES.items():
        sequence = data / "sequences" / name
        with tempfile.TemporaryDirectory() as out:
            counts = skytally.process(sequence, out, gsd_m=gsd_m, fps=2)["counts"]
            vehicles, sightings = (_rows(Path(out, f"{n}.csv")) for n in ("vehicles", "sightings"))
        parked = [float(row["speed_kmh"]) for row in vehicles if row["parked"] == "true"]
        line = f"{name:22}{counts['vehicles']:8}{len(parked):8}{counts['roads']:7}  |"
        line += f"{np.median(parked):15.2f}{max(parked):6.2f}  |" if parked else " " * 23 + "|"
        if (sequence / "labels.csv").exists():
            boxes = standing_boxes(sequence)
            speeds = speeds_at(boxes, vehicles, sightings)
            line += f"{len(speeds):10} of {len(boxes)}{np.median(speeds):8.2f}{max(speeds):6.2f}"
        print(line)


def speeds_at(
    boxes: Floats, vehicles: list[dict[str, str]], sightings: list[dict[str, str]]
) -> list[float]:
    """The speeds of the vehicles found at these places of the first frame."""
    first = [row for row in sightings if row["frame"] == sightings[0]["frame"]]
    distance_px, nearest = KDTree([(float(r["col"]), float(r["row"])) for r in first]).query(boxes)
    speed_kmh = {row["vehicle_id"]: row["speed_kmh"] for row in vehicles}
    found = [speed_kmh[first[index]["vehicle_id"]] for index in nearest[distance_px < MATCH_PX]]
    return [float(speed) for speed in found if speed]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
