"""Everything that one look shows: its vehicles, and the ground that it saw."""

import math
from dataclasses import dataclass

import numpy as np

from onboard.lidar.classes import classify
from onboard.lidar.coverage import patches, seen_ground
from onboard.lidar.ground import find_ground
from onboard.lidar.joining import joined
from onboard.lidar.look import Look
from onboard.lidar.measuring import Gauge
from onboard.lidar.outline import Outline
from onboard.lidar.pavement import Pavement
from onboard.lidar.pieces import Piece, find_pieces
from onboard.lidar.relief import find_relief
from onboard.lidar.verdict import MIN_SCORE, evidence
from shared.arrays import Bools, Floats
from shared.messages import Patch, Silhouettes
from shared.roads.network import RoadNetwork
from shared.settings import LidarSettings

_CUT_DOUBT = 0.25  # of the usual length


@dataclass(frozen=True)
class Find:
    outline: Outline
    score: float
    brightness: float


class Survey:
    def __init__(self, look: Look, roads: RoadNetwork | None) -> None:
        self.look = look
        self._ground = ground = find_ground(look)
        relief = find_relief(look, ground)
        self.too_sparse = relief is None
        self.finds: list[Find] = []
        self._seen = np.zeros(look.shape, bool)
        if relief is None:
            return
        self._pavement = Pavement(look, ground, roads)
        pieces = find_pieces(relief, ground)
        self._gauge = Gauge(look, ground, pieces)
        claimed = look.cloud.claimed
        known = [piece for piece in pieces if len(piece.hits) and claimed[piece.hits].all()]
        new = (piece for piece in pieces if piece not in known)
        outlines = [outline for outline in map(self._measure, new) if outline]
        judged = map(self._judge, joined(outlines, self._measure, look, ground))
        self.finds = [find for find in judged if find]
        vehicles = [find.outline.corners_m() for find in self.finds] + [p.xy_m for p in known]
        self._seen = seen_ground(look, ground, relief, self._pavement, vehicles)

    def patches(self, within: Bools) -> tuple[Patch, ...]:
        return tuple(patches(self._seen & within, self.look, self._ground))

    def _measure(self, piece: Piece) -> Outline | None:
        site = self._pavement.site(piece.xy_m.mean(axis=0))
        return self._gauge.measure(piece, site.axis) if site else None

    def _judge(self, outline: Outline) -> Find | None:
        site = self._pavement.site(outline.centre_m)
        if site is None:
            return None
        score = math.prod(evidence(outline, self.look, self._ground, self._pavement, site).values())
        if score < MIN_SCORE:
            return None
        intensity, hits = self.look.cloud.intensity, outline.piece.hits
        around = float(intensity[outline.ring].mean())
        own = float(intensity[hits].mean()) if len(hits) else 0.0
        return Find(outline, score, own / around if around > 0 else math.nan)


def silhouettes(
    finds: list[Find], origin_m: Floats, epoch_ns: int, settings: LidarSettings
) -> Silhouettes:
    outlines = [find.outline for find in finds]

    def column(name: str, *shape: int) -> Floats:
        return np.array([getattr(o, name) for o in outlines], float).reshape(len(finds), *shape)

    classes = [classify(o.width_m, o.height_m, o.profile_m, settings) for o in outlines]
    class_index, usual_m, usual_sd_m = np.array(classes, float).reshape(-1, 3).T.copy()
    # Of a vehicle that is partly out of sight, the end in sight is placed truly.
    unseen_m = np.maximum(usual_m - column("length_m"), 0) * np.abs(column("open_end"))
    shift_m = column("axis", 2) * (column("open_end") * unseen_m / 2)[:, None]
    gradient = np.array([o.timing.gradient_s_m for o in outlines], float).reshape(-1, 2)
    time_s = column("time_s") + np.nan_to_num(gradient * shift_m).sum(axis=1)
    # Of an axis's two senses, the message takes the eastward one.
    axis_rad = np.arctan2(*column("axis", 2).T)
    turned = (axis_rad < 0) | (axis_rad >= np.pi)
    profile_m = column("profile_m", 4)
    return Silhouettes(
        time_ns=epoch_ns + np.round(time_s * 1e9).astype(np.int64),
        xy_m=column("centre_m", 2) + shift_m + origin_m,
        axis_rad=axis_rad % np.pi,
        gradient_s_m=gradient,
        length_m=column("length_m") + unseen_m,
        length_sd_m=np.hypot(column("length_sd_m"), column("cut") * usual_m * _CUT_DOUBT),
        width_m=column("width_m"),
        height_m=column("height_m"),
        profile_m=np.where(turned[:, None], profile_m[:, ::-1], profile_m),
        shear_speed_mps=np.where(turned, -1, 1) * column("shear_speed_mps"),
        shear_sd_mps=column("shear_sd_mps"),
        class_index=class_index.astype(np.int64),
        usual_length_m=usual_m,
        usual_length_sd_m=usual_sd_m,
        brightness=np.array([find.brightness for find in finds], float),
        score=np.array([find.score for find in finds], float),
        cut=column("cut").astype(bool),
    )
