"""Velodyne's UDP payloads as echoes, for captures and for a live scanner alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

import numpy as np

from onboard.sources.extras import load_extra
from shared.errors import InputError
from shared.messages import Echoes, LidarPacket
from shared.rig import Mount
from shared.settings import LidarSettings, ScannerModel
from shared.timescale import SECOND_NS

HOUR_NS = 3600 * SECOND_NS
PAYLOAD_BYTES, POSITION_BYTES = 1206, 512
# Payloads are decoded and sent together for this long.
BUNDLE_NS = SECOND_NS // 10
# Nearer returns are of the aircraft itself. No Velodyne sees further than the other.
MIN_RANGE_M, MAX_RANGE_M = 2.0, 300.0
_BLOCK_FLAG = b"\xff\xee"
_DUAL_RETURN = 0x39
# The models' packet rates differ by a fifth or more.
_PERIOD_TOLERANCE = 0.05

Stamped = tuple[int, bytes]  # a payload after its time


@dataclass(frozen=True)
class _Model:
    decoder_name: str
    product_byte: int
    period_ns: int  # between payloads, with one return to a pulse


_MODELS: dict[ScannerModel, _Model] = {
    "VLP-16": _Model("VLP16", 0x22, 1_327_104),
    "Puck Hi-Res": _Model("PuckHiRes", 0x24, 1_327_104),
    "VLP-32C": _Model("VLP32C", 0x28, 663_552),
    "HDL-32E": _Model("HDL32E", 0x21, 552_960),
}


def past_hour_ns(payload: bytes) -> int | None:
    """A data payload's time since the top of the hour. None for anything else."""
    if len(payload) != PAYLOAD_BYTES or not payload.startswith(_BLOCK_FLAG):
        return None
    time_ns = int.from_bytes(payload[-6:-2], "little") * 1000
    # The counter may run a moment over before the receiver's pulse resets it.
    return time_ns if time_ns < HOUR_NS + SECOND_NS else None


def in_nearest_hour(past_ns: int, near_ns: int) -> int:
    return past_ns + (near_ns - past_ns + HOUR_NS // 2) // HOUR_NS * HOUR_NS


def bundles(payloads: Iterable[Stamped]) -> Iterator[list[Stamped]]:
    bundle: list[Stamped] = []
    for stamped in payloads:
        if bundle and not 0 <= stamped[0] - bundle[0][0] < BUNDLE_NS:
            yield bundle
            bundle = []
        bundle.append(stamped)
    if bundle:
        yield bundle


def model_of(
    bundle: Sequence[Stamped], stated: ScannerModel | None, source: object, warnings: list[str]
) -> ScannerModel:
    """The product byte may lie, so it is believed only if the rate of the packets bears it out."""
    last = bundle[-1][1]
    times_ns = sorted({past_hour_ns(payload) or 0 for _, payload in bundle})
    period_ns = median_low([later - earlier for earlier, later in pairwise(times_ns)] or [0])
    period_ns *= 2 if last[-2] == _DUAL_RETURN else 1
    fitting = [
        name
        for name, model in _MODELS.items()
        if abs(period_ns / model.period_ns - 1) < _PERIOD_TOLERANCE
    ]
    rate = f"come at the rate of {' or '.join(fitting) or 'no known model'}"
    if stated:
        if fitting and stated not in fitting:
            warnings.append(f"lidar.scanner is {stated}, but the packets of {source} {rate}")
        return stated
    claimed = next((n for n, model in _MODELS.items() if model.product_byte == last[-1]), None)
    if claimed and claimed in fitting:
        return claimed
    raise InputError(
        f"the packets of {source} name {claimed or 'an unknown model'} and {rate}; set "
        f"lidar.scanner in the settings (--config) to one of {', '.join(_MODELS)}"
    )


def mount_doubts(settings: LidarSettings) -> list[str]:
    """No mount that has been measured is zero throughout."""
    if any(settings.lever_arm_m + settings.boresight_deg):
        return []
    return [
        "the scanner is taken to lie with its top forward and azimuth 0 down; "
        "set lidar.boresight_deg and lidar.lever_arm_m in the settings (--config)"
    ]


class VelodyneDecoder:
    def __init__(
        self, model: ScannerModel, settings: LidarSettings, min_range_m: float = MIN_RANGE_M
    ) -> None:
        self._library = load_extra("velodyne_decoder", "velodyne", "a Velodyne scanner")
        self._product = bytes([_MODELS[model].product_byte])
        self._mount = Mount(settings.lever_arm_m, settings.boresight_deg)
        config = self._library.Config(
            model=getattr(self._library.Model, _MODELS[model].decoder_name),
            min_range=min_range_m,
            max_range=MAX_RANGE_M,
            timestamp_first_packet=True,
        )
        self._decoder = self._library.ScanDecoder(config)

    def decode(self, bundle: Sequence[Stamped]) -> LidarPacket | None:
        """None if the payloads are damaged."""
        library = self._library
        packets = [
            library.VelodynePacket(time_ns / SECOND_NS, payload[:-1] + self._product)
            for time_ns, payload in bundle
        ]
        try:
            _, points = self._decoder.decode(library.PacketVector(packets))
        except (RuntimeError, ValueError):
            return None
        # The library's x is at azimuth 0, y to the left of it and z along the axis of spin.
        down_m, left_m, ahead_m, intensity, after_s, _, _, kind = np.array(points.T, order="C")
        level_m = np.hypot(down_m, left_m)
        dual = bundle[0][1][-2] == _DUAL_RETURN
        echoes = Echoes(
            after_s=np.maximum(after_s, 0),
            range_m=np.hypot(level_m, ahead_m),
            across_rad=np.arctan2(-left_m, down_m),
            ahead_rad=np.arctan2(ahead_m, level_m),
            intensity=intensity,
            last=(kind != library.ReturnMode.STRONGEST.value) | (not dual),
        )
        return LidarPacket(bundle[0][0], echoes, self._mount)
