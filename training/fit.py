"""The losses and the optimisation loop."""

import copy
import math
import time

import torch
from torch import Tensor
from torch.nn import functional

from onboard.camera import detector
from training import crops
from training.batches import Batches
from training.network import VehicleNet

_WARM_UP_STEPS = 100
_REPORT_EVERY_STEPS = 500
_AVERAGE_OVER_STEPS = 500
# (count, side in pixels). Small crops are cheap; large ones hold whole lorries and little padding.
_BATCH_SHAPES = ((12, 128), (12, 128), (6, 192))
_USUAL_VEHICLES_PER_BATCH = 30  # a fixed divisor, so that empty batches are not amplified


def losses(maps: Tensor, target: Tensor) -> dict[str, Tensor]:
    logit, heat = maps[:, detector.LOGIT], target[:, crops.HEAT]
    surprise = functional.binary_cross_entropy_with_logits(logit, heat, reduction="none")
    # Weighting by the error keeps the easy background from drowning the few look-alikes.
    focal = surprise * (logit.sigmoid() - heat).abs() * target[:, crops.HEAT_WEIGHT]

    on_vehicle = heat > 0
    said, true = maps.permute(0, 2, 3, 1)[on_vehicle], target.permute(0, 2, 3, 1)[on_vehicle]

    def distance(said_planes: slice, true_planes: slice, weight_plane: int) -> Tensor:
        errors = functional.smooth_l1_loss(
            said[:, said_planes], true[:, true_planes], reduction="none", beta=0.03
        )
        return (errors.sum(1) * true[:, weight_plane]).sum()

    wrong_class = functional.cross_entropy(
        said[:, detector.CLASS_LOGITS], true[:, crops.CLASS].long(), reduction="none"
    )
    terms = {
        "heat": focal.sum(),
        "centre": 1.2 * distance(detector.OFFSET, crops.OFFSET, crops.CENTRE_WEIGHT),
        "size": 3.0 * distance(detector.LOG_SIZE, crops.LOG_SIZE, crops.SIZE_WEIGHT),
        "axis": 1.2 * distance(detector.AXIS, crops.AXIS, crops.AXIS_WEIGHT),
        "class": 0.4 * (wrong_class * true[:, crops.CLASS_WEIGHT]).sum(),
    }
    return {name: term / _USUAL_VEHICLES_PER_BATCH for name, term in terms.items()}


def fit(net: VehicleNet, batches: Batches, steps: int, peak_rate: float) -> VehicleNet:
    """Train with cosine decay and return the moving average of the weights."""
    net = net.to(memory_format=torch.channels_last).train()
    average = copy.deepcopy(net)
    kept, live = (
        [value for value in model.state_dict().values() if value.is_floating_point()]
        for model in (average, net)
    )
    groups = [
        {"params": [p for p in net.parameters() if p.ndim > 1], "weight_decay": 0.04},
        {"params": [p for p in net.parameters() if p.ndim == 1], "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
    totals: dict[str, float] = {}
    started_s = time.monotonic()
    for step in range(1, steps + 1):
        decay = 0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2
        for group in optimiser.param_groups:
            group["lr"] = peak_rate * min(step / _WARM_UP_STEPS, decay)
        images, target = batches.draw(*_BATCH_SHAPES[step % len(_BATCH_SHAPES)])
        terms = losses(net(torch.from_numpy(images)), torch.from_numpy(target))
        optimiser.zero_grad()
        torch.stack(list(terms.values())).sum().backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 10.0)
        optimiser.step()
        for old, new in zip(kept, live, strict=True):
            old.lerp_(new, 1 / min(1 + step / 20, _AVERAGE_OVER_STEPS))
        for name, term in terms.items():
            totals[name] = totals.get(name, 0.0) + term.item() / _REPORT_EVERY_STEPS
        if step % _REPORT_EVERY_STEPS == 0:
            means = "  ".join(f"{name} {total:.3f}" for name, total in totals.items())
            print(f"step {step}/{steps}  {time.monotonic() - started_s:.0f} s  {means}", flush=True)
            totals = {}
    return average
