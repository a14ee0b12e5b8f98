"""Trains the vehicle detector on one CPU core, from the data folder to the ONNX file."""

import argparse
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import cv2

from onboard.camera.detector import SHIPPED_MODEL
from shared.errors import InputError
from training import datasets


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=datasets.DEFAULT_FOLDER)
    add("--out", type=Path, default=SHIPPED_MODEL, help="default: replace the shipped model")
    add("--work", type=Path, default=Path("out/training"), help="keeps the net of each round")
    add("--seed", type=int, default=0)
    add("--effort", type=float, default=1.0, help="multiplies the number of steps")
    add("--first-round", type=int, default=1, help="go on from the round before it in --work")
    add("--own", type=Path, help="a further folder of fully labelled pictures, with labels.csv")
    add("--own-gsd", type=float, help="the pixel size of those pictures in metres")
    options = parser.parse_args(arguments)
    if options.own and not (options.own_gsd and options.own_gsd > 0):
        parser.error("--own needs a positive --own-gsd")
    if options.effort <= 0 or options.seed < 0:
        parser.error("--effort must be positive and --seed must not be negative")
    return options


def _train(options: argparse.Namespace) -> None:
    places = datasets.training_places(options.data)
    try:  # late, so that --help and input errors need no PyTorch
        import torch

        from training import recipe
    except ModuleNotFoundError as error:
        raise InputError(f"training needs {error.name}: pip install -e '.[train]'") from error
    torch.set_num_threads(1)
    if options.own:
        places[recipe.OWN] = datasets.labelled_folder(options.own, options.own_gsd)
    last = len(recipe.ROUNDS)
    if not 1 <= options.first_round <= last:
        raise InputError(f"--first-round must be from 1 to {last}")
    for folder in (options.work, options.out.parent):
        folder.mkdir(parents=True, exist_ok=True)
    for number in range(options.first_round, last + 1):
        print(f"round {number} of {last}", flush=True)
        plan = recipe.ROUNDS[number - 1]
        plan = replace(plan, steps=max(round(plan.steps * options.effort), 1))
        previous = options.work / f"round{number - 1}.onnx" if number > 1 else None
        if previous and not previous.with_suffix(".pt").is_file():
            raise InputError(f"{previous.with_suffix('.pt')} is missing; start at an earlier round")
        result = options.work / f"round{number}.onnx"
        recipe.train_round(places, plan, previous, result, options.seed * last + number)
    shutil.copyfile(options.work / f"round{last}.onnx", options.out)


def main(arguments: list[str] | None = None) -> int:
    cv2.setNumThreads(1)
    try:
        _train(_options(arguments))
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
