"""A SUMO network file as a site."""

from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from shared.arrays import Floats
from shared.coordinates import crs_name, metric_crs
from shared.errors import InputError
from shared.messages import RoadMap
from simulators.site import Junction, Site, Street
from simulators.traffic.bridges import Bridges
from simulators.traffic.edges import Edge, centrelines
from simulators.traffic.xml_files import elements, number

# A network that states no place is set down on the plain north of Munich.
_SOME_CRS = "EPSG:25832"
_SOME_ORIGIN_M = (690_000.0, 5_355_000.0)
_SUMO_LANE_WIDTH_M = 3.2
_MOTORWAY_MPS = 30.0


@dataclass(frozen=True, eq=False)
class Network:
    path: Path
    site: Site
    edges: dict[str, Edge]  # those that cars may use


def read_network(path: Path, named: Path | None = None) -> Network:
    """`named` is what the network was made from, if the user does not know it by `path`."""
    edges: dict[str, Edge] = {}
    nodes_m, outlines_m = {}, {}
    root, *parts = elements(path, ("net",), "a SUMO network (.net.xml)")
    try:
        for part in parts:
            if part.tag == "edge" and (edge := _edge(part, path)):
                edges[edge.id] = edge
            elif part.tag == "junction" and part.get("type") != "internal":
                nodes_m[part.attrib["id"]] = np.array([number(part, key, path) for key in "xy"])
                outlines_m[part.attrib["id"]] = _shape(part.get("shape", ""))
            elif part.tag == "connection" and {part.get("from"), part.get("to")} <= edges.keys():
                onward = edges[part.attrib["from"]].successors
                if part.get("dir") != "t" and part.attrib["to"] not in onward:
                    onward.append(part.attrib["to"])
        if not edges:
            raise InputError(f"{named or path} has no road for cars; give a network that has")
        drive_on_right = root.get("lefthand") not in ("true", "1")
        roads, places = centrelines(edges, nodes_m, drive_on_right)
        crs, origin_m = _place(next((p for p in parts if p.tag == "location"), Element("")), path)
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is faulty at {error}; write it with netconvert") from error
    bridges = Bridges(list(edges.values()), nodes_m)
    streets = tuple(
        Street(*places[edge.id], *bridges.along(edge), edge.lanes, edge.lane_width_m, edge.kind)
        for edge in edges.values()
    )
    met = {node for edge in edges.values() for node in (edge.start, edge.end)}
    junctions = tuple(
        Junction(outline_m[:, :2], bridges.at_junction(node))
        for node, outline_m in outlines_m.items()
        if node in met and len(outline_m) > 2
    )
    road_map = RoadMap(tuple(replace(r, points=r.points + origin_m) for r in roads), crs)
    site = Site(crs, origin_m, streets, junctions, road_map, drive_on_right)
    return Network(path, site, edges)


def _edge(element: Element, path: Path) -> Edge | None:
    lanes = [lane for lane in element.iter("lane") if _for_cars(lane)]
    if element.get("function", "normal") != "normal" or not lanes:
        return None
    kerb_m, inner_m = (_shape(lane.attrib["shape"]) for lane in (lanes[0], lanes[-1]))
    if len(kerb_m) != len(inner_m):
        count = 2 * max(len(kerb_m), len(inner_m))
        kerb_m, inner_m = _evenly(kerb_m, count), _evenly(inner_m, count)
    middle_m = (kerb_m + inner_m) / 2
    middle_m = middle_m[np.r_[True, np.diff(middle_m[:, :2], axis=0).any(axis=1)]]
    if len(middle_m) < 2:
        return None
    speed_mps, sort = number(lanes[0], "speed", path), element.get("type", "")
    fast = "motorway" in sort or (not sort and speed_mps > _MOTORWAY_MPS)
    return Edge(
        id=element.attrib["id"],
        name=element.get("name", ""),
        start=element.attrib["from"],
        end=element.attrib["to"],
        points_m=middle_m[:, :2],
        z_m=middle_m[:, 2],
        lanes=len(lanes),
        lane_width_m=float(np.mean([number(n, "width", path, _SUMO_LANE_WIDTH_M) for n in lanes])),
        speed_mps=speed_mps,
        kind="motorway" if fast else "path" if "track" in sort else "road",
    )


def _for_cars(lane: Element) -> bool:
    cars = {"all", "passenger"}
    allowed, barred = lane.get("allow", "all").split(), lane.get("disallow", "").split()
    return not cars.isdisjoint(allowed) and cars.isdisjoint(barred)


def _shape(text: str) -> Floats:
    """(n, 3). SUMO leaves out a z of 0."""
    points = [[*map(float, point.split(",")), 0.0][:3] for point in text.split()]
    return np.array(points, float).reshape(-1, 3)


def _evenly(points_m: Floats, count: int) -> Floats:
    along_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points_m, axis=0), axis=1))]
    wanted_m = np.linspace(0, along_m[-1], count)
    return np.column_stack([np.interp(wanted_m, along_m, column) for column in points_m.T])


def _place(location: Element, path: Path) -> tuple[str, Floats]:
    projection = location.get("projParameter", "!")
    if projection in ("!", "-", "."):
        return _SOME_CRS, np.array(_SOME_ORIGIN_M)
    origin_m = -_shape(location.get("netOffset", "0,0"))[0, :2]
    try:
        crs = crs_name(projection)
        if metric_crs(crs, *origin_m) != crs:
            raise InputError(f"{projection!r} is not true to scale; convert it with --proj.utm")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return crs, origin_m
