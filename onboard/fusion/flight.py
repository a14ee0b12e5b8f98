"""Fusion over one flight: when each look is reported, and what goes with it.

A look is reported two looks later, as soon as tracks can have begun in it. It is reported again,
settled, once the tracks around it are smoothed and the roads and queues have become clear.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from itertools import count

import shapely

from onboard.fusion.history import History, review
from onboard.fusion.look import Look
from onboard.fusion.observing import observe
from onboard.fusion.records import vehicle_records
from onboard.fusion.survey import Survey
from onboard.fusion.track import Track
from onboard.fusion.tracker import Tracker
from shared.messages import CameraView, Flight, FlightEnd, Observation, Report, Road, Vehicle
from shared.roads.network import RoadNetwork
from shared.settings import FusionSettings
from shared.stopwatch import Stopwatch

LIVE_DELAY_LOOKS = 2
SURVEY_EVERY_S = 2.0
SETTLE_EVERY_S = 10.0
# Settled tracks stay this long as evidence for lanes and queues; older steps are dropped.
MEMORY_S = 60.0
# A look after a longer gap does not speak for the whole gap.
MAX_DURATION_S = 5.0


@dataclass
class _News:
    observations: list[Observation] = field(default_factory=list)
    vehicles: dict[int, Vehicle] = field(default_factory=dict)
    roads: dict[str, Road] = field(default_factory=dict)
    withdrawn_vehicles: list[int] = field(default_factory=list)
    withdrawn_roads: list[str] = field(default_factory=list)


class FlightFusion:
    def __init__(self, flight: Flight, roads: RoadNetwork | None, settings: FusionSettings) -> None:
        self.flight = flight
        self._settle_s = settings.settle_s
        self._tracker = Tracker()
        self._survey = Survey(roads, settings.drive_on == "right")
        self._mapped = roads is not None
        self._stopwatch = Stopwatch()
        self._tracks: list[Track] = []
        self._histories: dict[int, History] = {}
        self._open: deque[Look] = deque()  # not yet settled
        self._duration_s: dict[Look, float] = {}
        self._surveyed: Look | None = None
        self._sent_roads: dict[str, Road] = {}
        self._sent_vehicles: dict[int, bool] = {}  # whether as parked
        self._settled_vehicles: set[int] = set()
        self._look_numbers, self._report_numbers = count(), count()
        self._news = _News()

    @property
    def last_time_ns(self) -> int | None:
        return self._open[-1].time_ns if self._open else None

    def step(self, view: CameraView) -> list[Report]:
        with self._stopwatch.stage("track"):
            look = self._take(view)
        if len(self._open) <= LIVE_DELAY_LOOKS:
            return []
        settle = look.seconds_after(self._open[0]) >= self._settle_s + SETTLE_EVERY_S
        if settle:
            earlier = list(self._open)[: -LIVE_DELAY_LOOKS - 2]
            self._settle([old for old in earlier if look.seconds_after(old) >= self._settle_s])
        elif self._surveyed is None or look.seconds_after(self._surveyed) >= SURVEY_EVERY_S:
            self._run_survey()
        self._report_live(self._open[-1 - LIVE_DELAY_LOOKS])
        return [self._report()]

    def finish(self, end: FlightEnd) -> list[Report]:
        with self._stopwatch.stage("track"):
            self._tracks += self._tracker.finish()
        self._settle(list(self._open))
        if not self._sent_roads:
            cause = (
                "no road of the road file was in view"
                if self._mapped
                else "too few vehicles moved to show where the roads are; give a road file"
            )
            end = replace(end, warnings=(*end.warnings, f"no traffic figures: {cause}"))
        return [
            self._report(replace(end, stage_seconds=end.stage_seconds | self._stopwatch.seconds))
        ]

    def _take(self, view: CameraView) -> Look:
        look = Look(next(self._look_numbers), view)
        self._duration_s[look] = 1.0
        if self._open:
            self._duration_s[look] = min(look.seconds_after(self._open[-1]), MAX_DURATION_S)
            if look.index == 1:
                self._duration_s[self._open[0]] = self._duration_s[look]
        self._open.append(look)
        self._tracks += self._tracker.step(look)
        return look

    def _credible(self) -> list[History]:
        """The histories as last reviewed, with new tracks added."""
        for track in self._tracks:
            if track.id not in self._histories:
                self._histories[track.id] = review(track)
        histories = (self._histories[track.id] for track in self._tracks)
        return [
            each for each in histories if each.credible or each.track.id in self._settled_vehicles
        ]

    def _run_survey(self) -> None:
        with self._stopwatch.stage("roads"):
            since = self._surveyed.index if self._surveyed else 0
            for track in self._tracks:
                if track.steps[-1].look.index > since:
                    self._histories.pop(track.id, None)
            self._surveyed = self._open[-1]
            for road_id in self._survey.update(self._credible(), self._open_area()):
                if self._sent_roads.pop(road_id, None):
                    self._news.withdrawn_roads.append(road_id)

    def _report_live(self, look: Look) -> None:
        with self._stopwatch.stage("observe"):
            histories = [each for each in self._credible() if each.track.step_at(look)]
            self._observe(look, histories, settled=False)
            queued = self._survey.queued
            changed = [
                history
                for history in histories
                if self._sent_vehicles.get(history.track.id)
                != (history.standing_speed is not None and history.track.id not in queued)
            ]
            self._record(changed, look.footprint)

    def _settle(self, looks: list[Look]) -> None:
        if not looks:
            return
        with self._stopwatch.stage("track"):
            settling = [
                track
                for track in self._tracks
                if track.steps[0].look.index <= looks[-1].index
                and track.last_seen.index >= looks[0].index
            ]
            for track in settling:
                track.smooth(until=looks[-1])
                self._histories.pop(track.id, None)
        self._run_survey()
        with self._stopwatch.stage("observe"):
            ids = {track.id for track in settling}
            histories = [history for history in self._credible() if history.track.id in ids]
            observations = [self._observe(look, histories, settled=True) for look in looks]
            self._record(histories, self._open_area())
            self._settled_vehicles |= {history.track.id for history in histories}
            self._survey.fix(
                {span.road_id for each in observations for span in each.coverage}
                | {vehicle.road_id for vehicle in self._news.vehicles.values() if vehicle.road_id}
            )
            for number in sorted(ids & self._sent_vehicles.keys() - self._settled_vehicles):
                del self._sent_vehicles[number]
                self._news.withdrawn_vehicles.append(number)
            self._forget(looks)

    def _observe(self, look: Look, histories: list[History], settled: bool) -> Observation:
        ways = self._survey.carriageways(look.footprint)
        duration_s = self._duration_s[look]
        observation = observe(look, duration_s, histories, ways, self._survey.queued, settled)
        self._news.observations.append(observation)
        seen = {span.road_id for span in observation.coverage}
        self._send_roads([way.line.road for way in ways if way.line.road.id in seen])
        return observation

    def _record(self, histories: list[History], area: shapely.Geometry) -> None:
        ways = self._survey.carriageways(area) if histories else []
        records = vehicle_records(histories, ways, self._survey.queued)
        self._news.vehicles |= {record.id: record for record in records}
        self._sent_vehicles |= {record.id: record.parked for record in records}
        named = {record.road_id for record in records}
        self._send_roads([way.line.road for way in ways if way.line.road.id in named])

    def _send_roads(self, roads: list[Road]) -> None:
        for road in roads:
            if self._sent_roads.get(road.id) is not road:
                self._sent_roads[road.id] = self._news.roads[road.id] = road

    def _open_area(self) -> shapely.Geometry:
        looks = list(self._open)
        sample = [*looks[:: len(looks) // 40 + 1], looks[-1]]
        return shapely.union_all([look.footprint for look in sample]).simplify(1.0)

    def _forget(self, settled: list[Look]) -> None:
        for _ in settled:
            del self._duration_s[self._open.popleft()]
        newest, kept = settled[-1], []
        for track in self._tracks:
            if newest.seconds_after(track.last_seen) > MEMORY_S:
                del self._histories[track.id]
                self._sent_vehicles.pop(track.id, None)
                self._settled_vehicles.discard(track.id)
                continue
            kept.append(track)
            if newest.seconds_after(track.steps[0].look) > MEMORY_S:
                track.forgotten_motion = self._histories[track.id].moved
                track.steps = [s for s in track.steps if newest.seconds_after(s.look) <= MEMORY_S]
        self._tracks = kept

    def _report(self, end: FlightEnd | None = None) -> Report:
        news, self._news = self._news, _News()
        return Report(
            self.flight,
            next(self._report_numbers),
            tuple(news.observations),
            tuple(news.vehicles.values()),
            tuple(news.roads.values()),
            tuple(news.withdrawn_vehicles),
            tuple(news.withdrawn_roads),
            end,
        )
