"""The scoring rule, the command lines, and the shipped model's figures on real pictures."""

import cv2
import numpy as np
import pytest

from onboard.camera.detector import Detector
from shared.errors import InputError
from training import __main__ as train
from training import datasets, score


def test_each_label_is_matched_once_and_only_within_two_metres():
    detected_m = np.array([[0.0, 0.0], [0.5, 0.0], [12.1, 0.0]])
    detected, labelled = score.match(detected_m, np.array([[0.1, 0.0], [10.0, 0.0]]))
    assert (detected.tolist(), labelled.tolist()) == ([0], [0])


def test_f1_counts_false_and_missed_alike():
    assert (score.Tally(6, 1, 0) + score.Tally(2, 0, 3)).f1 == pytest.approx(0.8)


@pytest.mark.parametrize("main", [score.main, train.main])
def test_missing_data_folder_gets_one_message(main, tmp_path, capsys):
    assert main(["--data", str(tmp_path / "nowhere")]) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert "nowhere" in message


def test_bad_label_names_its_file_and_picture(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), np.zeros((40, 40, 3), np.uint8))
    (tmp_path / "labels.csv").write_text("image,cx,cy\na.png,3,4\n")
    with pytest.raises(InputError, match=r"labels\.csv: bad row for a\.png"):
        datasets.labelled_folder(tmp_path, 0.1)


def test_held_out_pictures_are_not_trained_on(real_data):
    places = datasets.training_places(real_data)
    trained = {scene.name for scene in places["minsk"] + places["tyrol"]}
    held_out = datasets.tuning_scenes(real_data) + datasets.tyrol_tiles(real_data, held_out=True)
    assert datasets.TEST_SEQUENCE not in places
    assert not trained & {scene.name for scene in held_out}


def test_shipped_model_reaches_its_target_on_the_test_scene(real_data):
    assert score.tally(datasets.final_test_scenes(real_data), Detector()).f1 >= 0.88
