"""Bridges wherever two roads cross without meeting.

A network's own heights are missing, or those of a terrain that is not ours. They only decide which
road goes over; failing that, the lesser one does.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import shapely
from scipy.sparse import dok_array
from scipy.sparse.csgraph import dijkstra

from shared.arrays import Floats
from simulators.traffic.edges import Edge

LEVEL_M = 6.5
# From a crossing, the deck is flat this far and then comes down at a mean grade of 5 %.
_DECK_M = 20.0
_FOOT_M = 150.0
_VERTEX_SPACING_M = 8.0
_HIGHER_M = 1.0


class Bridges:
    def __init__(self, edges: list[Edge], nodes_m: Mapping[str, Floats]) -> None:
        self._nodes_m = nodes_m
        self._index = {name: index for index, name in enumerate(nodes_m)}
        lengths_m = dok_array((len(nodes_m), len(nodes_m)))
        for edge in edges:
            lengths_m[self._index[edge.start], self._index[edge.end]] = sum(
                self._to_ends_m(edge, 0)
            )
        graph = lengths_m.tocsr()
        self._from_bridge_m = np.full(len(nodes_m), np.inf)  # by road, to each junction
        self._crossings_m: dict[Edge, list[float]] = {}
        for (upper, upper_m), (lower, lower_m) in _crossings(edges):
            ends = [self._index[upper.start], self._index[upper.end]]
            from_ends_m = dijkstra(graph, directed=False, indices=ends, limit=_FOOT_M)
            away_m = (from_ends_m.T + self._to_ends_m(upper, upper_m)).min(axis=1)
            # Roads that join so soon only overlap near their junction.
            if self._by_ends_m(lower, lower_m, away_m) > _FOOT_M / 2:
                self._from_bridge_m = np.minimum(self._from_bridge_m, away_m)
                self._crossings_m.setdefault(upper, []).append(upper_m)

    def at_junction(self, name: str) -> float:
        return float(_level_m(self._from_bridge_m[self._index[name]]))

    def along(self, edge: Edge) -> tuple[Floats, Floats]:
        """The edge's points, closer together if it rises, and their levels."""
        crossings_m = self._crossings_m.get(edge, [])
        if not (crossings_m or self.at_junction(edge.start) or self.at_junction(edge.end)):
            return edge.points_m, np.zeros(len(edge.points_m))
        points_m = shapely.get_coordinates(edge.line.segmentize(_VERTEX_SPACING_M))
        along_m = shapely.line_locate_point(edge.line, shapely.points(points_m))
        by_ends_m = self._by_ends_m(edge, along_m, self._from_bridge_m)
        away_m = np.min([by_ends_m, *(np.abs(along_m - at_m) for at_m in crossings_m)], axis=0)
        return points_m, _level_m(away_m)

    def _to_ends_m(self, edge: Edge, along_m: Floats | float) -> list[Floats]:
        """From a place on the edge to the middles of its two junctions."""
        before_m = np.linalg.norm(edge.points_m[0] - self._nodes_m[edge.start])
        after_m = np.linalg.norm(edge.points_m[-1] - self._nodes_m[edge.end])
        return [np.add(before_m, along_m), np.add(after_m, edge.line.length - along_m)]

    def _by_ends_m(self, edge: Edge, along_m: Floats | float, of_nodes_m: Floats) -> Floats:
        back_m, on_m = self._to_ends_m(edge, along_m)
        start_m, end_m = of_nodes_m[[self._index[edge.start], self._index[edge.end]]]
        return np.asarray(np.minimum(start_m + back_m, end_m + on_m))


def _crossings(edges: list[Edge]) -> Iterator[tuple[tuple[Edge, float], tuple[Edge, float]]]:
    """The upper and the lower edge, each with the distance along it."""
    lines = [edge.line for edge in edges]
    for first, second in shapely.STRtree(lines).query(lines, "crosses").T:
        if first < second:
            for point in shapely.points(shapely.get_coordinates(lines[first] & lines[second])):
                one, other = ((edges[k], lines[k].project(point)) for k in (first, second))
                higher_m = _z_m(*one) - _z_m(*other)
                over = higher_m > 0 if abs(higher_m) > _HIGHER_M else one[0].rank < other[0].rank
                yield (one, other) if over else (other, one)


def _z_m(edge: Edge, along_m: float) -> float:
    vertices_m = shapely.line_locate_point(edge.line, shapely.points(edge.points_m))
    return float(np.interp(along_m, vertices_m, edge.z_m))


def _level_m(away_m: Floats) -> Floats:
    descent = np.clip((away_m - _DECK_M) / (_FOOT_M - _DECK_M), 0, 1)
    return np.asarray(LEVEL_M * (1 + np.cos(np.pi * descent)) / 2)
