"""A road network on paper, for netconvert to build."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.interpolate import CubicSpline

from shared.arrays import Floats
from shared.coordinates import left_of
from simulators.traffic import sumo
from simulators.traffic.xml_files import tag, write_xml

# Close enough for a bend of 100 m radius to stay within 10 cm of its arc.
_VERTEX_SPACING_M = 8.0
_TYPES = {"motorway": 12, "motorway_link": 9, "primary": 8, "tertiary": 5, "track": 1}


class Axis:
    """A smooth line through the given points, with places named by the distance along it."""

    def __init__(self, *points_m: tuple[float, float] | Floats) -> None:
        through_m = np.array(points_m, float)
        rough = CubicSpline(_chainage_m(through_m), through_m, bc_type="natural")
        dense_m = rough(np.linspace(0, rough.x[-1], 500))
        self._curve = CubicSpline(_chainage_m(dense_m), dense_m)
        self.length_m = float(self._curve.x[-1])

    def at(self, along_m: float | Floats, left_m: float = 0.0) -> Floats:
        return np.asarray(self._curve(along_m) + left_m * left_of(self._curve(along_m, 1)))

    def stretch(self, from_m: float = 0, to_m: float | None = None, left_m: float = 0.0) -> Floats:
        to_m = self.length_m if to_m is None else to_m
        count = int(abs(to_m - from_m) / _VERTEX_SPACING_M) + 2
        return self.at(np.linspace(from_m, to_m, count), left_m)


@dataclass
class Plan:
    """Roads whose ends lie at one place meet in a junction."""

    nodes: dict[tuple[int, int], Element] = field(default_factory=dict)
    edges: list[Element] = field(default_factory=list)
    connections: list[Element] = field(default_factory=list)

    def one_way(
        self,
        edge_id: str,
        shape_m: Floats,
        name: str,
        kind: str,
        lanes: int,
        kmh: int,
        lane_m: float,
    ) -> None:
        """The lanes lie to the right of the shape."""
        edge = tag(
            "edge",
            id=edge_id,
            from_=self.node(shape_m[0]).get("id"),
            to=self.node(shape_m[-1]).get("id"),
            name=name,
            type=f"highway.{kind}",
            numLanes=lanes,
            speed=f"{kmh / 3.6:.2f}",
            width=lane_m,
            shape=" ".join(",".join(f"{value:.2f}" for value in point) for point in shape_m),
        )
        self.edges.append(edge)

    def two_way(
        self,
        edge_id: str,
        shape_m: Floats,
        name: str,
        kind: str,
        lanes: int,
        kmh: int,
        lane_m: float,
    ) -> None:
        self.one_way(edge_id, shape_m, name, kind, lanes, kmh, lane_m)
        self.one_way(f"-{edge_id}", shape_m[::-1], name, kind, lanes, kmh, lane_m)

    def node(self, point_m: Floats) -> Element:
        x, y = point_m[:2]
        new = tag("node", id=f"n{len(self.nodes)}", x=f"{x:.2f}", y=f"{y:.2f}", type="priority")
        return self.nodes.setdefault((round(x), round(y)), new)

    def connect(self, source: str, target: str, *lanes: tuple[int, int]) -> None:
        """Lanes count from 0 at the kerb."""
        self.connections += [
            tag("connection", from_=source, to=target, fromLane=old, toLane=new)
            for old, new in lanes
        ]

    def convert(self, folder: Path) -> Path:
        types = [tag("type", id=f"highway.{kind}", priority=rank) for kind, rank in _TYPES.items()]
        options = {
            "node-files": write_xml(
                folder / "nod.xml", "nodes", dict.fromkeys(self.nodes.values())
            ),
            "edge-files": write_xml(folder / "edg.xml", "edges", self.edges),
            "connection-files": write_xml(folder / "con.xml", "connections", self.connections),
            "type-files": write_xml(folder / "typ.xml", "types", types),
            "output-file": folder / "net.xml",
            "offset.disable-normalization": True,
            "no-turnarounds": True,
            "tls.cycle.time": 50,  # so that a short flight sees every arm move
            "default.junctions.radius": 8,
            "junctions.internal-link-detail": 9,
        }
        sumo.run("netconvert", options, "a built-in network")
        return folder / "net.xml"


def _chainage_m(points_m: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points_m, axis=0), axis=1)))
