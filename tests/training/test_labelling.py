"""Model labels: who overrules whom, and how a verdict travels through a sequence."""

import csv

import cv2
import numpy as np
import pytest

from onboard.camera.detector import CLASSES, Boxes, Detector
from training import corrections, datasets
from training.consensus import consensus
from training.labelling import model_labelled
from training.render.canvas import SIDE_PX, Canvas
from training.render.sprites import detailed_sprite
from training.scene import CAR, IGNORED, SURE, TRUCK, Scene, Vehicle
from training.sequences import Sequence


def scene_of(trust, vehicles=()):
    image = np.zeros((200, 200, 3), np.uint8)
    return Scene("a", image, 0.2, np.full((200, 200), trust, np.uint8), list(vehicles))


def candidates(*rows):
    """Level cars from (col, row, score)."""
    table, ones = np.array(rows, dtype=float), np.ones(len(rows))
    return Boxes(table[:, :2], 4.4 * ones, 1.8 * ones, 0 * ones, 0 * ones.astype(int), table[:, 2])


def test_sure_box_is_a_label_doubtful_one_ignored_and_weak_one_a_decoy():
    boxes = candidates((40, 40, 0.9), (100, 100, 0.45), (160, 160, 0.2))
    [scene] = model_labelled("anywhere", [scene_of(datasets.UNLABELLED)], [boxes])
    assert [(v.col, v.row) for v in scene.vehicles] == [(40, 40)]
    assert scene.trust[100, 100] == IGNORED
    assert set(scene.decoys) == {(160, 160)}


def test_published_label_outranks_the_model_but_takes_its_axis():
    upright = Vehicle(41, 40, 4.8, 3.0, 1.57, CAR, 0.3, 0, 0)
    boxes = candidates((40, 40, 0.9), (100, 100, 0.95))
    [scene] = model_labelled("anywhere", [scene_of(SURE, [upright])], [boxes])
    assert [(v.col, v.axis_rad, v.axis_weight) for v in scene.vehicles] == [(40, 0, 1)]
    assert set(scene.decoys) == {(100, 100)}


def test_corrections_are_well_formed_and_spare_the_test_scene():
    with corrections.CORRECTIONS.open(newline="") as file:
        rows = list(csv.DictReader(file))
    verdicts = {*CLASSES, corrections.NONE, corrections.UNSURE, corrections.CLEAR}
    assert {row["verdict"] for row in rows} <= verdicts
    for place in {row["place"] for row in rows}:
        assert place != datasets.TEST_SEQUENCE
        assert all(c.box.length_m > 0 for _, c in corrections.read_corrections(place))


def drifting_frames():
    """The ground slides 4 px a frame; a lorry drives 3 m a frame past a parked car."""
    rng = np.random.default_rng(1)
    ground = cv2.resize(rng.integers(70, 130, (64, 80, 3), dtype=np.uint8), (640, SIDE_PX))
    lorry, car = detailed_sprite(rng, TRUCK), detailed_sprite(rng, CAR)
    frames = []
    for index in range(5):
        image = ground[:, 4 * index : 4 * index + SIDE_PX].copy()
        canvas = Canvas(image, np.full_like(image[..., 0], SURE), np.random.default_rng(2), False)
        lorry_m, car_m = np.array([3.0 * index - 6, 0]), np.array([-0.4 * index, 9])
        canvas.park([(lorry, lorry_m, 0.0), (car, car_m, 0.6)])
        frames.append(canvas.scene)
    return frames


def test_lorry_is_followed_and_parked_car_stands_although_frames_drift():
    frames = drifting_frames()
    sequence, (lorry, car) = Sequence(frames), frames[2].vehicles
    track = sequence.follow(2, lorry)
    for index, frame in enumerate(frames):
        assert track[index].col == pytest.approx(frame.vehicles[0].col, abs=2)
    assert sequence.stands(2, car)
    assert not sequence.stands(2, lorry)


def test_consensus_maps_every_view_back_to_the_picture():
    frame = drifting_frames()[0]
    car = frame.vehicles[1]
    boxes = consensus(frame, Detector())
    apart_px = np.linalg.norm(boxes.centre_px - (car.col, car.row), axis=1)
    assert apart_px.min() < 3.5
    assert boxes.score[apart_px.argmin()] > 0.5
    assert boxes.axis_rad[apart_px.argmin()] == pytest.approx(car.axis_rad, abs=0.08)
