"""Finds vehicles in a picture with a small convolutional net. See docs/detector.md."""

import math
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import onnxruntime

from shared.arrays import AnyArray, Floats, Image, Ints
from shared.errors import InputError

SHIPPED_MODEL = Path(__file__).with_name("vehicles.onnx")
CLASSES = ("car", "van", "truck", "bus", "other")

# The model's contract: the grid and the channels of its output, and the input that it takes.
STRIDE_PX = 4
LOGIT, OFFSET, LOG_SIZE, AXIS, CLASS_LOGITS = 0, slice(1, 3), slice(3, 5), slice(5, 7), slice(7, 12)
MAP_CHANNELS = 12
SIDE_MULTIPLE_PX = 16
PAD_LEVEL = 128

# Two boxes are one vehicle if they share this much of the smaller. Neighbours share nothing,
# while a box on a lorry's cab or trailer lies mostly within the lorry's.
_DUPLICATE_OVERLAP = 0.4
# A whole lorry outranks a somewhat more confident box on one part of it.
_RANK_PER_LOG_LENGTH = 0.15
_NEIGHBOUR_ROWS, _NEIGHBOUR_COLS = np.mgrid[-1:2, -1:2].reshape(2, 9)


@dataclass(frozen=True)
class Boxes:
    """Oriented boxes, one row each."""

    centre_px: Floats  # (n, 2): col, row, with pixel centres at whole numbers
    length_m: Floats
    width_m: Floats
    axis_rad: Floats  # the long axis, atan2(drow, dcol) modulo pi
    class_index: Ints  # into CLASSES
    score: Floats

    def __len__(self) -> int:
        return len(self.score)

    def take(self, which: AnyArray) -> "Boxes":
        """The rows picked by a mask or by indices."""
        return Boxes(**{name: column[which] for name, column in vars(self).items()})


class Detector:
    """Runs the shipped model, or any other that keeps its contract."""

    def __init__(self, model: Path | None = None, threads: int = 1) -> None:
        path = model or SHIPPED_MODEL
        if not path.is_file():
            raise InputError(f"{path}: no such detector model")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.log_severity_level = 4  # failures are raised, and need not be printed as well
        try:
            self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
            shape = self._maps(np.zeros((32, 48, 3), np.uint8)).shape
        except Exception as error:  # onnxruntime's errors have no narrower common base
            raise _unfit(path, str(error).partition("\n")[0]) from error
        if shape != (MAP_CHANNELS, 32 // STRIDE_PX, 48 // STRIDE_PX):
            raise _unfit(path, f"it answers a 32 x 48 picture with maps of shape {shape}")
        metadata = self._session.get_modelmeta().custom_metadata_map
        try:
            self.gsd_m = float(metadata["gsd_m"])
            self.threshold = float(metadata["threshold"])
        except (KeyError, ValueError) as error:
            raise _unfit(path, "its metadata needs the numbers gsd_m and threshold") from error
        if not (0 < self.gsd_m < math.inf and 0 < self.threshold < 1):
            raise _unfit(path, "gsd_m must be positive and threshold between 0 and 1")

    def detect(self, image: Image, min_score: float | None = None) -> Boxes:
        """The vehicles in a BGR picture of any size that is already at `gsd_m`, best first."""
        if image.dtype != np.uint8 or image.ndim != 3 or image.shape[2] != 3:
            raise ValueError(f"expected a uint8 BGR picture, got {image.dtype} {image.shape}")
        boxes = decode(
            self._maps(image), self.gsd_m, self.threshold if min_score is None else min_score
        )
        inside = (boxes.centre_px >= -0.5) & (boxes.centre_px < np.array(image.shape[1::-1]) - 0.5)
        return without_duplicates(
            boxes.take(inside[:, 0] & inside[:, 1]), self.gsd_m, self.threshold
        )

    def _maps(self, image: Image) -> AnyArray:
        rows, cols = image.shape[:2]
        shape = [max(-(-side // SIDE_MULTIPLE_PX), 1) * SIDE_MULTIPLE_PX for side in (rows, cols)]
        if shape != [rows, cols]:
            padded = np.full((*shape, 3), PAD_LEVEL, np.uint8)
            padded[:rows, :cols] = image
            image = padded
        batch = np.ascontiguousarray(image)[None]
        return np.asarray(self._session.run(["maps"], {"image": batch})[0][0])


def decode(maps: AnyArray, gsd_m: float, min_score: float) -> Boxes:
    """One box per peak of the score map."""
    logit = maps[LOGIT]
    min_score = min(max(min_score, 1e-6), 1 - 1e-9)
    floor = np.maximum(cv2.dilate(logit, None), math.log(min_score / (1 - min_score)))
    peak_rows, peak_cols = np.divmod(np.flatnonzero(logit >= floor), logit.shape[1])

    # The nine cells round a peak vote, so a box does not jump when the peak changes cell.
    rows = np.clip(peak_rows[:, None] + _NEIGHBOUR_ROWS, 0, logit.shape[0] - 1)
    cols = np.clip(peak_cols[:, None] + _NEIGHBOUR_COLS, 0, logit.shape[1] - 1)
    votes = maps[:, rows, cols].astype(np.float64)
    scores = 0.5 + 0.5 * np.tanh(votes[LOGIT] / 2)
    votes[OFFSET] = votes[OFFSET] / gsd_m + np.stack([cols, rows]) * STRIDE_PX + (STRIDE_PX - 1) / 2
    mean = (votes * scores**2).sum(axis=2) / (scores**2).sum(axis=1)
    length_m, width_m = np.exp(mean[LOG_SIZE])
    cos_twice, sin_twice = mean[AXIS]
    return Boxes(
        centre_px=np.ascontiguousarray(mean[OFFSET].T),
        length_m=np.maximum(length_m, width_m),
        width_m=width_m,
        axis_rad=np.arctan2(sin_twice, cos_twice) / 2 % np.pi,
        class_index=mean[CLASS_LOGITS].argmax(axis=0).astype(np.int64),
        score=scores.max(axis=1),
    )


def without_duplicates(boxes: Boxes, gsd_m: float, threshold: float) -> Boxes:
    """Keep one box per vehicle. A box under `threshold` never displaces one that reaches it."""
    rank = boxes.score + _RANK_PER_LOG_LENGTH * np.log(boxes.length_m) + (boxes.score >= threshold)
    boxes = boxes.take(np.argsort(-rank, kind="stable"))
    centre_m = boxes.centre_px * gsd_m
    area_m2 = boxes.length_m * boxes.width_m

    def outline(index: int, origin: int) -> tuple[list[float], tuple[float, float], float]:
        size_m = boxes.length_m[index], boxes.width_m[index]
        offset_m = (centre_m[index] - centre_m[origin]).tolist()
        return offset_m, size_m, math.degrees(boxes.axis_rad[index])

    keep = np.ones(len(boxes), dtype=bool)
    for better, worse in _close_pairs(boxes, centre_m).tolist():
        if keep[better] and keep[worse]:
            shared = cv2.rotatedRectangleIntersection(
                outline(better, better), outline(worse, better)
            )
            shared_m2 = 0.0 if shared[1] is None else cv2.contourArea(cv2.convexHull(shared[1]))
            keep[worse] = shared_m2 < _DUPLICATE_OVERLAP * min(area_m2[better], area_m2[worse])
    boxes = boxes.take(keep)
    return boxes.take(np.argsort(-boxes.score, kind="stable"))


def _close_pairs(boxes: Boxes, centre_m: Floats) -> Ints:
    """Sorted index pairs (low, high) in which one box's centre lies in or just off the other."""
    margin_m = 0.5
    by_col = np.argsort(centre_m[:, 0])
    reach_m = (boxes.length_m + boxes.width_m) / 2 + margin_m
    first, last = (
        np.searchsorted(centre_m[by_col, 0], centre_m[:, 0] + side * reach_m) for side in (-1, 1)
    )
    counts = last - first
    box = np.repeat(np.arange(len(boxes)), counts)
    other = by_col[np.arange(counts.sum()) + np.repeat(last - counts.cumsum(), counts)]
    right_m, down_m = (centre_m[other] - centre_m[box]).T
    cos, sin = np.cos(boxes.axis_rad)[box], np.sin(boxes.axis_rad)[box]
    close = (
        (box != other)
        & (np.abs(right_m * cos + down_m * sin) < boxes.length_m[box] / 2 + margin_m)
        & (np.abs(down_m * cos - right_m * sin) < boxes.width_m[box] / 2 + margin_m)
    )
    return np.unique(np.sort(np.stack([box[close], other[close]], axis=1), axis=1), axis=0)


def _unfit(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a vehicle detector as docs/detector.md defines one: {reason}")
