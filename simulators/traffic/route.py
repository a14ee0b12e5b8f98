"""The line through a network that the platform refers to."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from shared.arrays import Floats
from shared.errors import InputError
from shared.text import folded
from simulators.traffic.edges import Edge
from simulators.traffic.network import Network

_ONWARD_COS = np.cos(np.radians(40))


def main_route(network: Network, road: str | None) -> Floats:
    """The longest way straight on through `road`, a name or an id; or else along the best road."""
    edges = list(network.edges.values())
    if road is not None:
        edges = [edge for edge in edges if folded(road) in map(folded, (edge.name, edge.way))]
        if not edges:
            names = sorted({edge.name or edge.way for edge in network.edges.values()})
            close = ", ".join(map(repr, difflib.get_close_matches(road, names, 3, 0)))
            raise InputError(f"traffic.road = {road!r}: no road has that name or id; try {close}")
    before = defaultdict(list)
    for edge in network.edges.values():
        for successor in edge.successors:
            before[successor].append(edge.id)
    chains, met, wanted = [], set[Edge](), set(edges)
    for edge in sorted(edges, key=lambda edge: (edge.id.startswith("-"), -edge.rank)):
        if edge not in met:
            ahead = _onward(network, [edge], lambda edge: edge.successors, 1)
            chains.append(_onward(network, ahead[::-1], lambda edge: before[edge.id], -1)[::-1])
            met.update(chains[-1])
    worth = [sum(e.line.length * e.rank for e in chain if e in wanted) for chain in chains]
    # The first that is about the best, so that of two directions the forward one is taken.
    best = chains[int(np.argmax(np.array(worth) > 0.95 * max(worth)))]
    points_m = np.vstack([edge.points_m for edge in best])
    return points_m[np.r_[True, np.diff(points_m, axis=0).any(axis=1)]]


def turn_cos(edge: Edge, onto: Edge) -> float:
    return float(edge.tangents[-1] @ onto.tangents[0])


def _onward(
    network: Network, chain: list[Edge], neighbours: Callable[[Edge], Iterable[str]], sign: int
) -> list[Edge]:
    while True:
        last = chain[-1]
        options = {
            edge: cos * edge.rank
            for edge in map(network.edges.__getitem__, neighbours(last))
            if edge not in chain
            and edge.kind == last.kind
            and (cos := turn_cos(*(last, edge)[::sign])) > _ONWARD_COS
        }
        if not options:
            return chain
        chain.append(max(options, key=options.__getitem__))
