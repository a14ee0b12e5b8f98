"""The edges of a SUMO network, and the centrelines of the roads that they make up."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import shapely

from shared.arrays import Floats
from shared.coordinates import left_of
from shared.messages import Direction, Road

# netconvert names the pieces of way 12 like `12#0`, `-12#1` and `12#2-AddedOnRampEdge`.
_PIECE_MARKS = re.compile(r"^-|#\d+|-Added\w+")
# Opposite edges whose inner borders are further apart than this are two carriageways.
_SAME_ROAD_M = 1.5


@dataclass(frozen=True, eq=False)
class Edge:
    id: str
    name: str
    start: str  # junctions
    end: str
    points_m: Floats  # the middle of its lanes
    z_m: Floats
    lanes: int
    lane_width_m: float
    speed_mps: float
    kind: Literal["motorway", "road", "path"]
    successors: list[str] = field(default_factory=list)

    @property
    def way(self) -> str:
        return _PIECE_MARKS.sub("", self.id)

    @property
    def rank(self) -> float:
        """Greater for a more important road."""
        return self.lanes * self.speed_mps**2

    @cached_property
    def line(self) -> shapely.LineString:
        return shapely.LineString(self.points_m)

    @cached_property
    def tangents(self) -> Floats:
        """At each vertex."""
        steps = np.gradient(self.points_m, axis=0)
        return np.asarray(steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9))

    def inner_border_m(self, drive_on_right: bool) -> Floats:
        left_m = self.lanes * self.lane_width_m / 2 * (1 if drive_on_right else -1)
        return self.points_m + left_m * left_of(self.tangents)


_Piece = tuple[Edge, Edge | None]  # and the edge that runs against it


def centrelines(
    edges: Mapping[str, Edge], nodes_m: Mapping[str, Floats], drive_on_right: bool
) -> tuple[list[Road], dict[str, tuple[str, Direction]]]:
    """The roads, and each edge's road and direction. A road ends where its lanes change."""
    roads, places = [], dict[str, tuple[str, Direction]]()
    used = Counter[str]()
    for chain in _chains(list(_pieces(edges, drive_on_right))):
        (first, against), (last, _) = chain[0], chain[-1]
        used[first.way] += 1
        road_id = first.way if used[first.way] == 1 else f"{first.way}/{used[first.way]}"
        parts = [
            edge.inner_border_m(drive_on_right) if against else edge.points_m for edge, _ in chain
        ]
        points_m = np.vstack(parts)
        before = _reach(points_m[0], -first.tangents[0], nodes_m[first.start])
        after = _reach(points_m[-1], last.tangents[-1], nodes_m[last.end])
        both = [edge for edge in chain[0] if edge]
        road = Road(
            id=road_id,
            points=np.vstack([*before, points_m, *after]),
            name=first.name,
            oneway=None if against else "forward",
            lanes=sum(edge.lanes for edge in both),
            width_m=round(sum(edge.lanes * edge.lane_width_m for edge in both), 2),
            maxspeed_kmh=round(first.speed_mps * 3.6),
        )
        roads.append(road)
        places |= {edge.id: (road_id, "forward") for edge, _ in chain}
        places |= {edge.id: (road_id, "backward") for _, edge in chain if edge}
    return roads, places


def _pieces(edges: Mapping[str, Edge], drive_on_right: bool) -> Iterator[_Piece]:
    between = defaultdict(list)
    for edge in edges.values():
        between[edge.start, edge.end].append(edge)
    taken: set[Edge | None] = set()
    for edge in sorted(edges.values(), key=lambda edge: edge.id.startswith("-")):
        if edge in taken:
            continue
        taken.add(edge)
        border = shapely.LineString(edge.inner_border_m(drive_on_right))
        middle = border.interpolate(0.5, normalized=True)
        opposite = (
            other
            for other in between[edge.end, edge.start]
            if other not in taken
            and (
                middle.distance(shapely.LineString(other.inner_border_m(drive_on_right)))
                < _SAME_ROAD_M
            )
        )
        against = next(opposite, None)
        taken.add(against)
        yield edge, against


def _chains(pieces: list[_Piece]) -> Iterator[list[_Piece]]:
    def key(piece: _Piece, node: str) -> tuple[object, ...]:
        return node, piece[0].way, *(edge and edge.lanes for edge in piece)

    leaving = {key(piece, piece[0].start): piece for piece in pieces}
    arriving = {key(piece, piece[0].end) for piece in pieces}
    left = dict.fromkeys(pieces)
    # Those that nothing leads to come first; what then remains are rings.
    for first in sorted(pieces, key=lambda piece: key(piece, piece[0].start) in arriving):
        chain: list[_Piece] = []
        piece: _Piece | None = first
        while piece is not None and piece in left:
            del left[piece]
            chain.append(piece)
            piece = leaving.get(key(piece, piece[0].end))
        if chain:
            yield chain


def _reach(end_m: Floats, outward: Floats, node_m: Floats) -> list[Floats]:
    """Lanes stop at a junction's border, but a centreline runs on to its middle."""
    further_m = float((node_m - end_m) @ outward)
    return [end_m + further_m * outward] if further_m > 0.1 else []
