"""Plausible traffic for a network that comes with none: who sets out when, and by which way."""

from xml.etree.ElementTree import Element

import numpy as np
import shapely

from simulators.traffic.edges import Edge
from simulators.traffic.network import Network
from simulators.traffic.route import turn_cos
from simulators.traffic.vehicle_types import MIXED
from simulators.traffic.xml_files import tag

# Vehicles an hour in each lane that enters the area, by its speed limit.
_LIMITS_KMH = (20, 50, 80, 100, 120)
_FLOWS_VEH_H = (5, 60, 150, 300, 1000)
# A turn off the road is this much less likely than going straight on.
_TURN_WEIGHT = 0.3
_STRAIGHT_COS = np.cos(np.radians(30))


def random_demand(
    network: Network, area: shapely.Geometry, until_s: float, random: np.random.Generator
) -> list[Element]:
    """Vehicles enter `area` at random times and roam until they leave it or the road ends."""
    edges = {name: edge for name, edge in network.edges.items() if area.intersects(edge.line)}
    fed = {name for edge in edges.values() for name in edge.successors}
    # A network of rings has no way in.
    entries = [edge for edge in edges.values() if edge.id not in fed] or list(edges.values())
    departures = [
        (float(time_s), entry)
        for entry in entries
        for time_s in random.uniform(0, until_s, random.poisson(_flow(entry) * until_s / 3600))
    ]
    vehicles = []
    for number, (time_s, entry) in enumerate(sorted(departures, key=lambda each: each[0])):
        vehicle = tag(
            "vehicle",
            id=number,
            type=MIXED,
            depart=f"{time_s:.2f}",
            departLane="free",
            departSpeed="max",
        )
        vehicle.append(tag("route", edges=" ".join(_roam(entry, edges, random))))
        vehicles.append(vehicle)
    return vehicles


def _flow(edge: Edge) -> float:
    if edge.kind == "motorway" and edge.lanes > 1:
        return edge.lanes * _FLOWS_VEH_H[-1]
    return edge.lanes * float(np.interp(edge.speed_mps * 3.6, _LIMITS_KMH, _FLOWS_VEH_H))


def _roam(edge: Edge, edges: dict[str, Edge], random: np.random.Generator) -> list[str]:
    way = [edge.id]
    while options := [edges[name] for name in edge.successors if name in edges and name not in way]:
        straight = np.array([turn_cos(edge, onto) for onto in options]) > _STRAIGHT_COS
        weights = np.where(straight, 1, _TURN_WEIGHT) * [_flow(onto) for onto in options]
        edge = options[random.choice(len(options), p=weights / weights.sum())]
        way.append(edge.id)
    return way
