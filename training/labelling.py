"""Model-labels the real pictures: a detector's consensus, overruled by labels and corrections."""

from dataclasses import replace

import numpy as np

from onboard.camera.detector import Boxes
from training.corrections import CLEAR, NONE, UNSURE, Correction, corrections_by_scene
from training.datasets import UNLABELLED_SEQUENCES_GSD_M
from training.render.sprites import MARGIN_M, SPRITE_GSD_M, Sprite, cut_out
from training.scene import CAR, IGNORED, SURE, VAN, Scene, Vehicle, vehicles_of
from training.sequences import Sequence, level_patch

# Consensus scores. Between doubtful and believed, a spot counts neither way.
BELIEVED = 0.68
BELIEVED_IF_MOVING = 0.55
DOUBTFUL = 0.33
DOUBTFUL_IF_MOVING = 0.22
DOUBTFUL_IF_STANDING = 0.5
DECOY = 0.15
# Here labels and corrections list the vehicles, so only a confident newcomer is spared.
_REVIEWED_PLACES = ("tyrol", "surveys", "minsk")
DOUBTFUL_IF_REVIEWED = 0.6
# Hedges, roofs and shadows pass for lorries so often that a long box needs a label or a correction.
LONG_M = 7.5
_SAME_VEHICLE_M = 1.2
_HEAVY_WIDTH_M = 2.55  # the legal limit, which nearly all buses and lorries use up
_BOX_SLACK_M = 0.3  # drawn boxes leave a little room
_MODEL_SIZE_WEIGHT = 0.3  # sizes are anchored by the rendered vehicles, whose sizes are exact


def model_labelled(place: str, scenes: list[Scene], candidates: list[Boxes]) -> list[Scene]:
    sequence = Sequence(scenes) if place in UNLABELLED_SEQUENCES_GSD_M else None
    corrections = corrections_by_scene(place, scenes, sequence)
    labelled = []
    for index, (scene, boxes) in enumerate(zip(scenes, candidates, strict=True)):
        scored = list(zip(vehicles_of(boxes), boxes.score.tolist(), strict=True))
        result = Scene(scene.name, scene.image, scene.gsd_m, np.full_like(scene.trust, SURE))
        result.trust[scene.trust == IGNORED] = IGNORED
        _add_known(result, scene.vehicles, corrections[index], scored)
        known = list(result.vehicles)
        for box, score in scored:
            if score < DECOY or any(_same(scene, vehicle, box) for vehicle in known):
                continue
            verdicts = {c.verdict for c in corrections[index] if _same(scene, c.box, box)}
            trust = _trust_at(scene, box)
            if UNSURE in verdicts or trust == IGNORED:
                continue
            refuted = verdicts & {NONE, CLEAR} or _is_lorry_shadow(scene, box, known)
            unlisted = place in _REVIEWED_PLACES and score < DOUBTFUL_IF_REVIEWED
            if refuted or unlisted or trust == SURE:
                _add_decoy(result, box, score)
            elif place in _REVIEWED_PLACES:
                result.set_trust(box, IGNORED)
            else:
                _judge(result, box, score, sequence.stands(index, box) if sequence else None)
        labelled.append(result)
    return labelled


def _add_known(
    result: Scene,
    labels: list[Vehicle],
    corrections: list[Correction],
    scored: list[tuple[Vehicle, float]],
) -> None:
    for correction in corrections:
        box = correction.box
        if correction.verdict == CLEAR:
            continue
        if correction.verdict == NONE:
            result.decoys.append((box.col, box.row))
        elif correction.verdict == UNSURE:
            result.set_trust(box, IGNORED)
        elif box.length_m > 6:
            result.vehicles.append(box)
        else:
            result.vehicles.append(_reshaped(result, replace(box, size_weight=0.1), scored))
    corrected = list(result.vehicles)
    result.vehicles += [
        _reshaped(result, label, scored)
        for label in labels
        if not any(box.covers(label.col, label.row, result.gsd_m) for box in corrected)
    ]


def _reshaped(scene: Scene, label: Vehicle, scored: list[tuple[Vehicle, float]]) -> Vehicle:
    """A drawn box says that a vehicle is there; the consensus places and turns it more exactly."""
    for box, score in scored:
        apart_m = np.hypot(box.col - label.col, box.row - label.row) * scene.gsd_m
        alike = 0.65 < box.length_m / label.length_m < 1.3
        if label.length_m > LONG_M and label.axis_weight < 1:
            if alike and apart_m < 0.2 * label.length_m:
                return _turned_in_its_box(label, box.axis_rad)
        elif score >= DOUBTFUL and apart_m < _SAME_VEHICLE_M and alike:
            # The published labels call most vans cars.
            both_light = label.class_index == CAR and box.class_index == VAN
            return replace(
                box,
                class_index=VAN if both_light else label.class_index,
                size_weight=_MODEL_SIZE_WEIGHT,
            )
    return label


def _turned_in_its_box(label: Vehicle, axis_rad: float) -> Vehicle:
    """Given the axis, an upright box measures a bus or lorry better than the detector does."""
    off_rad = axis_rad - label.axis_rad
    if abs(np.cos(off_rad)) < 0.6:
        return label
    span_m = label.length_m - _BOX_SLACK_M - _HEAVY_WIDTH_M * abs(np.sin(off_rad))
    length_m = float(span_m / abs(np.cos(off_rad)))
    return Vehicle(
        label.col, label.row, length_m, _HEAVY_WIDTH_M, axis_rad, label.class_index, 0.7, 0.7
    )


def _judge(result: Scene, box: Vehicle, score: float, stands: bool | None) -> None:
    believed = BELIEVED_IF_MOVING if stands is False else BELIEVED
    doubtful = {None: DOUBTFUL, True: DOUBTFUL_IF_STANDING, False: DOUBTFUL_IF_MOVING}[stands]
    if box.length_m > LONG_M:
        believed, doubtful = np.inf, DOUBTFUL_IF_STANDING
    if score >= believed:
        result.vehicles.append(replace(box, size_weight=_MODEL_SIZE_WEIGHT))
    elif score >= doubtful:
        result.set_trust(box, IGNORED)
    else:
        _add_decoy(result, box, score)


def _add_decoy(result: Scene, box: Vehicle, score: float) -> None:
    """The more it tempts the detector, the more often it is listed, and so visited."""
    result.decoys += [(box.col, box.row)] * round((score / DECOY) ** 1.5)


def _same(scene: Scene, known: Vehicle, box: Vehicle) -> bool:
    return known.covers(box.col, box.row, scene.gsd_m)


def _is_lorry_shadow(scene: Scene, box: Vehicle, known: list[Vehicle]) -> bool:
    return box.length_m > LONG_M and any(
        lorry.length_m > LONG_M and lorry.covers(box.col, box.row, scene.gsd_m, margin_m=2.5)
        for lorry in known
    )


def _trust_at(scene: Scene, box: Vehicle) -> int:
    row, col = np.clip(np.rint([box.row, box.col]), 0, np.subtract(scene.trust.shape, 1))
    return int(scene.trust[int(row), int(col)])


def cut_outs(scenes: list[Scene], most: int) -> list[Sprite]:
    """Up to `most` real vehicles of each class, to be put on other ground beside other traffic."""
    by_class: dict[int, list[tuple[Scene, Vehicle]]] = {}
    for scene in scenes:
        for vehicle in scene.vehicles:
            corners = vehicle.corners_px(scene.gsd_m, MARGIN_M)
            inside = corners.min() > 0 and (corners.max(axis=0) < scene.trust.shape[::-1]).all()
            if inside and vehicle.axis_weight == 1 and vehicle.size_weight >= _MODEL_SIZE_WEIGHT:
                by_class.setdefault(vehicle.class_index, []).append((scene, vehicle))
    return [
        cut_out(level_patch(scene, v, (MARGIN_M,) * 2, SPRITE_GSD_M), v.length_m, v.width_m, index)
        for index, found in by_class.items()
        for scene, v in found[:: -(-len(found) // most)]
    ]
