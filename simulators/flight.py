"""A scenario flown: sensor messages now, and the truth afterwards."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from shared.coordinates import left_of
from shared.messages import FlightEnd, FlightStart, Road, RoadMap, Sensor, SensorMessage
from shared.roads.line import RoadLine
from shared.timescale import from_datetime
from simulators.exposure import Exposure
from simulators.mission import Mission
from simulators.scenario import Scenario
from simulators.scoring.truth import Truth
from simulators.traffic.stage import set_stage


class SimulatedFlight:
    """Needs no files: `SimulatedFlight(load_scenario("jam", lidar=False), seed=3).messages()`."""

    def __init__(self, scenario: Scenario, seed: int = 0, start_ns: int | None = None) -> None:
        self.scenario = scenario
        self.name = f"{scenario.name}, seed {seed}"
        self.start_ns = from_datetime(scenario.start) if start_ns is None else start_ns
        staging, mapping = np.random.default_rng(seed).spawn(2)
        self._stage = set_stage(scenario, staging)
        self.roads = self._road_file(mapping)
        self._mission = Mission(
            self._stage.site,
            self._stage.traffic,
            self._stage.route_m,
            scenario.platform,
            scenario.camera,
            scenario.lidar,
            scenario.landscape,
            seed,
            self.start_ns,
            scenario.duration_s,
        )
        self._exposures: list[Exposure] = []

    def messages(self) -> Iterator[SensorMessage]:
        """Each is made when it is asked for."""
        sensors: tuple[Sensor, ...] = ("camera", "lidar")
        yield FlightStart(
            self.name,
            simulated=True,
            roads=self.roads,
            sensors=tuple(name for name in sensors if getattr(self.scenario, name)),
            terrain=self._mission.terrain,
        )
        self._exposures = []
        for record in self._mission.records():
            if isinstance(record, Exposure):
                self._exposures.append(record)
            else:
                yield record
        yield FlightEnd()

    def truth(self) -> Truth:
        """Of as much of the flight as `messages` has given."""
        return Truth(
            self.name,
            self.start_ns,
            self.scenario.duration_s,
            self._stage.site,
            self._stage.traffic,
            tuple(self._exposures),
            tuple(shapely.get_coordinates(polygon) for polygon in self._mission.blocked),
        )

    def _road_file(self, random: np.random.Generator) -> RoadMap | None:
        """A displaced map is moved square to the route, since along it nothing would show."""
        if self.scenario.road_file is None:
            return None
        _, ahead = RoadLine(Road("", self._stage.route_m)).at(np.array([self._stage.over_m]))
        shift_m = left_of(ahead) * self.scenario.road_file.error_m * random.choice((-1, 1))
        true = self._stage.site.road_map
        roads = tuple(replace(road, points=road.points + shift_m) for road in true.roads)
        return RoadMap(roads, true.crs, f"the roads of {self.scenario.name}")
