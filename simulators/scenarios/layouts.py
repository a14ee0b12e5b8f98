"""The built-in networks, in metres. The files NAME.rou.xml put traffic on them."""

from itertools import pairwise

import numpy as np

from simulators.scenarios.plan import Axis, Plan

_HALF_MEDIAN_M = 2.0
_MOTORWAY_LANE_M = 3.7


def motorway() -> Plan:
    """Three lanes each way in a curve, under a bridge, with a ramp on and a ramp off."""
    axis = Axis((0, 0), (1080, 230), (2150, 480), (2900, 790), (3500, 1250), (4020, 1760))
    plan = Plan()

    def carriageway(name: str, stations_m: list[float], lanes: list[int], left_m: float) -> None:
        for index, (ends_m, count) in enumerate(zip(pairwise(stations_m), lanes, strict=True)):
            shape_m = axis.stretch(*ends_m, left_m)
            plan.one_way(
                f"{name}#{index}", shape_m, "A 1", "motorway", count, 130, _MOTORWAY_LANE_M
            )

    carriageway("east", [0, 2250, 2480, axis.length_m], [3, 4, 3], -_HALF_MEDIAN_M)
    carriageway("west", [axis.length_m, 2430, 2250, 0], [3, 4, 3], _HALF_MEDIAN_M)
    through = ((0, 1), (1, 2), (2, 3))
    plan.connect("east#0", "east#1", *through)
    plan.connect("on", "east#1", (0, 0))
    plan.connect("east#1", "east#2", *(lanes[::-1] for lanes in through))
    plan.connect("west#0", "west#1", (0, 0), *through)
    plan.connect("west#1", "off", (0, 0))
    plan.connect("west#1", "west#2", *(lanes[::-1] for lanes in through))

    south_m, north_m = axis.at(1880, -170), axis.at(1940, 170)
    for index, ends_m in enumerate(
        pairwise([axis.at(1800, -620), south_m, north_m, axis.at(2020, 620)])
    ):
        shape_m = Axis(*ends_m).stretch()
        plan.two_way(f"bridge#{index}", shape_m, "Bridge Road", "primary", 1, 70, 3.4)

    beside_m = _HALF_MEDIAN_M + 3 * _MOTORWAY_LANE_M
    for name, foot_m, side in (("on", south_m, -1), ("off", north_m, 1)):
        bends = [(2030, 125), (2130, 45), (2200, beside_m + 5), (2250, beside_m)]
        shape_m = Axis(foot_m, *(axis.at(along_m, side * m) for along_m, m in bends)).stretch()
        node = plan.node(axis.at(2250, side * _HALF_MEDIAN_M))
        plan.nodes[round(shape_m[-1, 0]), round(shape_m[-1, 1])] = node
        plan.one_way(name, shape_m[::-side], "A 1 ramp", "motorway_link", 1, 80, _MOTORWAY_LANE_M)
    return plan


def jam() -> Plan:
    """Three lanes each way, gently bent."""
    axis, plan = Axis((0, 0), (1000, -330), (2050, -520), (3100, -560)), Plan()
    east_m = np.array([0, 1000, 2000, 2850, axis.length_m])
    for name, stations_m, side in (("east", east_m, -1), ("west", east_m[::-4], 1)):
        for index, ends_m in enumerate(pairwise(stations_m)):
            shape_m = axis.stretch(*ends_m, side * _HALF_MEDIAN_M)
            plan.one_way(f"{name}#{index}", shape_m, "A 2", "motorway", 3, 120, _MOTORWAY_LANE_M)
    return plan


def rural() -> Plan:
    """A winding road with a side road and a field path."""
    axis = Axis(
        *((0, 0), (420, 90), (760, 60), (1020, 170), (1280, 150)),
        *((1540, 270), (1820, 250), (2120, 380), (2600, 430)),
    )
    plan = Plan()
    for index, ends_m in enumerate(pairwise([0, 1150, 1560, axis.length_m])):
        plan.two_way(f"main#{index}", axis.stretch(*ends_m), "Mill Road", "primary", 1, 90, 3.25)
    side = Axis(axis.at(1150), axis.at(1150, 90), axis.at(1150, 240) + 30, axis.at(1150, 480))
    plan.two_way("side", side.stretch(), "Church Lane", "tertiary", 1, 60, 2.9)
    path = Axis(axis.at(1560), axis.at(1560, -70), axis.at(1560, -200) + 25, axis.at(1560, -360))
    plan.one_way("path", path.stretch(), "Field path", "track", 1, 20, 3.0)
    return plan


def junction() -> Plan:
    """Crossroads with traffic lights."""
    plan, middle_m = Plan(), np.zeros(2)
    for name, street, (from_m, to_m), lanes, kind in (
        ("high", "High Street", ((-380, -60), (380, 60)), 2, "primary"),
        ("station", "Station Road", ((70, -300), (-50, 300)), 1, "tertiary"),
    ):
        for index, ends_m in enumerate(pairwise([np.array(from_m), middle_m, np.array(to_m)])):
            plan.two_way(f"{name}#{index}", np.array(ends_m), street, kind, lanes, 50, 3.25)
    plan.node(middle_m).set("type", "traffic_light")
    return plan


def disaster() -> Plan:
    """A valley road, and a lane by which some leave it before the flood."""
    axis, plan = Axis((0, 0), (450, -40), (800, 40), (1150, 30), (1600, 130)), Plan()
    for index, ends_m in enumerate(pairwise([0, 500, axis.length_m])):
        plan.two_way(
            f"valley#{index}", axis.stretch(*ends_m), "Valley Road", "primary", 1, 70, 3.25
        )
    hill = Axis(axis.at(500), axis.at(500, 120), axis.at(440, 380))
    plan.two_way("hill", hill.stretch(), "Hill Lane", "tertiary", 1, 50, 2.9)
    return plan


LAYOUTS = {each.__name__: each for each in (motorway, jam, rural, junction, disaster)}
