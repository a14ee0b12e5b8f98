"""The rounds of training: each net labels the real pictures for the next."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from onboard.camera.detector import Detector
from training.batches import RENDERED, Batches
from training.consensus import consensus
from training.fit import fit
from training.labelling import cut_outs, model_labelled
from training.network import VehicleNet, export
from training.render.streets import StreetRenderer
from training.scene import Scene

THRESHOLD = 0.5  # chosen on the tuning junction and the held-out roofs
OWN = "own"
_CUT_OUTS_PER_PLACE_AND_CLASS = 300

_PUBLISHED_SHARES = {RENDERED: 46, "MunichStreet01": 14, "minsk": 12, "thermal": 10, "tyrol": 18}
_ALL_SHARES = {
    RENDERED: 30,
    "tyrol": 27,
    "minsk": 7,
    "thermal": 6,
    "surveys": 1,
    "MunichStreet01": 5,
    "MunichAutobahn01": 2,
    "MunichCrossroad02": 7,
    "MunichStreet03": 4,
    "MunichStreet04": 4,
    "StuttgartAutobahn01": 3,
    "StuttgartCrossroad01": 4,
}
_OWN_SHARE = 50  # a third of the crops; the rest keep the net from forgetting other places


@dataclass(frozen=True)
class Round:
    steps: int
    peak_rate: float


ROUNDS = (Round(9500, 5e-3), Round(8000, 4e-3), Round(11000, 4e-3), Round(30000, 3.5e-3))


def train_round(
    places: dict[str, list[Scene]], plan: Round, previous: Path | None, result: Path, seed: int
) -> None:
    """Write `result` (.onnx) and its checkpoint (.pt), going on from `previous` if there is one."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    net = VehicleNet()
    if previous is None:
        shares, renderer = _PUBLISHED_SHARES, StreetRenderer(places["tyrol"], [], rng)
    else:
        net.load_state_dict(torch.load(previous.with_suffix(".pt"), weights_only=True))
        places = relabelled(places, Detector(previous))
        shares, renderer = _ALL_SHARES, _renderer_with_real_vehicles(places, rng)
    if OWN in places:
        shares = {**shares, OWN: _OWN_SHARE}
    net = fit(net, Batches(places, shares, renderer, rng), plan.steps, plan.peak_rate)
    torch.save(net.state_dict(), result.with_suffix(".pt"))
    export(net, result, THRESHOLD)


def relabelled(places: dict[str, list[Scene]], teacher: Detector) -> dict[str, list[Scene]]:
    result = {}
    for place, scenes in places.items():
        result[place] = model_labelled(place, scenes, [consensus(s, teacher) for s in scenes])
        count = sum(len(scene.vehicles) for scene in result[place])
        print(f"{place}: {count} vehicles in {len(scenes)} pictures", flush=True)
    return result


def _renderer_with_real_vehicles(
    places: dict[str, list[Scene]], rng: np.random.Generator
) -> StreetRenderer:
    # Thermal vehicles do not belong on sunlit ground, and hazy ones would carry their haze along.
    sprites = [
        sprite
        for place, scenes in places.items()
        if place not in ("thermal", "MunichAutobahn01")
        for sprite in cut_outs(scenes, _CUT_OUTS_PER_PLACE_AND_CLASS)
    ]
    return StreetRenderer(places["tyrol"] + places["surveys"], sprites, rng)
