"""From a scenario's [traffic] table to a site with vehicles on it."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from shapely.ops import substring

from shared.arrays import Floats
from shared.errors import InputError
from simulators.scenario import FOLDER, Scenario, TrafficSpec
from simulators.site import Site
from simulators.traffic import sumo
from simulators.traffic.archive import read_archive
from simulators.traffic.demand import random_demand
from simulators.traffic.fcd import read_fcd
from simulators.traffic.lanes import LaneIndex
from simulators.traffic.network import Network, read_network
from simulators.traffic.parking import with_parking
from simulators.traffic.route import main_route
from simulators.traffic.trajectories import Trajectories
from simulators.traffic.vehicle_types import read_bodies, sumo_types
from simulators.traffic.xml_files import elements, write_xml

# SUMO starts with empty roads; by then they have filled.
WARM_UP_S = 300.0
# Sensors look a little before and after the flight.
MARGIN_S = 2.0
# Random traffic enters this far beyond where the platform can be, out of its sight.
_OUT_OF_SIGHT_M = 900.0
# Nobody is parked this near to a flood or debris.
_BESIDE_BLOCKAGE_M = 50.0


@dataclass(frozen=True, eq=False)
class Stage:
    site: Site
    route_m: Floats
    over_m: float  # the place on the route that is below the platform at half time
    traffic: Trajectories  # time 0 is the start of the flight


def set_stage(scenario: Scenario, random: np.random.Generator) -> Stage:
    spec, platform = scenario.traffic, scenario.platform
    driving, parking = random.spawn(2)
    with tempfile.TemporaryDirectory(prefix="skytally-sumo-") as scratch:
        network = _network(spec, Path(scratch))
        route_m = main_route(network, spec.road)
        route = shapely.LineString(route_m)
        over_m = route.length / 2 if platform.over_m is None else platform.over_m
        flown_m = scenario.duration_s * platform.speed_mps * (platform.course != "hover")
        area = route.interpolate(over_m).buffer(flown_m / 2 + _OUT_OF_SIGHT_M)
        moving = _moving(spec, scenario.duration_s, network, area, Path(scratch), driving)
    blocked = [
        substring(route, each.from_m, each.to_m).buffer(_BESIDE_BLOCKAGE_M)
        for each in scenario.landscape.blocked
    ]
    dry = area - shapely.union_all(blocked)
    site, parked = with_parking(
        network.site, route, over_m, spec.parked_per_km, spec.car_parks, dry, parking
    )
    return Stage(
        site, route_m, over_m, moving.on(LaneIndex(site)).wandering(driving).beside(parked)
    )


def simulate_traffic(
    spec: TrafficSpec,
    network: Network,
    routes: Path,
    period_s: tuple[float, float],
    random: np.random.Generator,
    sample_s: float = 0.5,
) -> Trajectories:
    with tempfile.TemporaryDirectory(prefix="skytally-sumo-") as scratch:
        types, fcd = Path(scratch, "types.xml"), Path(scratch, "fcd.xml")
        write_xml(types, "additional", sumo_types(spec.heavy_share, random))
        bodies, seed = read_bodies([types, routes]), int(random.integers(2**31))
        sumo.drive(
            network.path, [types, routes], fcd, period_s, seed, scale=spec.demand, sample_s=sample_s
        )
        return read_fcd(fcd, network, bodies)


def _network(spec: TrafficSpec, scratch: Path) -> Network:
    kind = "an OpenStreetMap extract (.osm, .osm.gz) or a SUMO network (.net.xml)"
    if next(elements(spec.network, ("osm", "net"), kind)).tag == "osm":
        if spec.fcd:
            raise InputError(
                f"{spec.fcd} needs the SUMO network that it was simulated on, and {spec.network} "
                "is an OpenStreetMap extract; set traffic.network to the .net.xml file"
            )
        sumo.convert_osm(spec.network, scratch / "osm.net.xml", spec.drive_on != "left")
        return read_network(scratch / "osm.net.xml", named=spec.network)
    network = read_network(spec.network)
    if spec.drive_on and network.site.drive_on_right != (spec.drive_on == "right"):
        raise InputError(
            f"traffic.drive_on = {spec.drive_on!r}: {spec.network} is built for the other side; "
            "leave the key out, or give an OpenStreetMap extract"
        )
    return network


def _moving(
    spec: TrafficSpec,
    duration_s: float,
    network: Network,
    area: shapely.Geometry,
    scratch: Path,
    random: np.random.Generator,
) -> Trajectories:
    if spec.fcd:
        recorded = read_fcd(spec.fcd, network, read_bodies([spec.routes] if spec.routes else []))
        if not len(recorded.fleet):
            raise InputError(f"{spec.fcd} follows no vehicle; give SUMO routes, and let it run")
        first_s, last_s = _period_s(recorded)
        start_s = _start_s(spec, first_s, last_s, duration_s, random)
        if start_s is None:
            raise InputError(
                f"{spec.fcd} has traffic from {first_s:g} s to {last_s:g} s, which does not hold a "
                f"flight of {duration_s:g} s; lower duration_s or change traffic.start_s"
            )
        return _window(recorded, start_s, duration_s)
    if spec.built_in and spec.is_as_usual and not spec.routes:
        recorded = read_archive(FOLDER / f"{spec.built_in}.npz")
        start_s = _start_s(spec, *_period_s(recorded), duration_s, random)
        if start_s is not None:
            return _window(recorded, start_s, duration_s)
    start_s = WARM_UP_S if spec.start_s is None else spec.start_s
    period_s = (max(start_s - MARGIN_S, 0), start_s + duration_s + MARGIN_S)
    routes = spec.routes or (FOLDER / f"{spec.built_in}.rou.xml" if spec.built_in else None)
    if routes is None:
        demand = random_demand(network, area, period_s[1], random)
        routes = write_xml(scratch / "random.rou.xml", "routes", demand)
    return _window(simulate_traffic(spec, network, routes, period_s, random), start_s, duration_s)


def _period_s(traffic: Trajectories) -> tuple[float, float]:
    return float(traffic.runs.start_s.min()), float(traffic.end_s.max())


def _start_s(
    spec: TrafficSpec, first_s: float, last_s: float, duration_s: float, random: np.random.Generator
) -> float | None:
    """None if the flight does not fit into the period."""
    spare_s = last_s - first_s - duration_s
    if spec.start_s is not None:
        return spec.start_s if 0 <= spec.start_s - first_s <= spare_s else None
    margin_s = min(MARGIN_S, spare_s / 2)
    return first_s + random.uniform(margin_s, spare_s - margin_s) if spare_s >= 0 else None


def _window(traffic: Trajectories, start_s: float, duration_s: float) -> Trajectories:
    return traffic.since(start_s).between(-MARGIN_S, duration_s + MARGIN_S)
