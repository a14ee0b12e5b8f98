"""The fusion chain: what the sensors saw in, reports for the ground out."""

import uuid
from collections.abc import Callable
from dataclasses import replace

from onboard.fusion.flight import FlightFusion
from shared.messages import CameraView, Flight, FlightEnd, FlightStart, FusionInput, Report
from shared.roads.network import RoadNetwork
from shared.settings import FusionSettings


def random_flight_id() -> str:
    return uuid.uuid4().hex[:12]


class FusionChain:
    """Splits the stream into flights, and fuses each."""

    def __init__(
        self, settings: FusionSettings, new_flight_id: Callable[[], str] = random_flight_id
    ) -> None:
        self._settings = settings
        self._new_flight_id = new_flight_id
        self._start: FlightStart | None = None
        self._fusion: FlightFusion | None = None

    def step(self, message: FusionInput) -> list[Report]:
        if isinstance(message, CameraView):
            ended = self._end(FlightEnd()) if self._breaks_flight(message) else []
            self._fusion = self._fusion or self._begin(message.crs)
            return ended + self._fusion.step(message)
        if isinstance(message, FlightStart):
            ended, self._start = self._end(FlightEnd()), message
            return ended
        if self._start and not self._fusion:  # no frame was usable; the ground still learns why
            self._fusion = self._begin(None)
        ended, self._start = self._end(message), None
        return ended

    def _breaks_flight(self, view: CameraView) -> bool:
        """A restarted camera node begins again without a word."""
        if self._fusion is None:
            return False
        last_ns = self._fusion.last_time_ns
        return view.crs != self._fusion.flight.crs or (
            last_ns is not None and view.time_ns <= last_ns
        )

    def _begin(self, crs: str | None) -> FlightFusion:
        start = self._start or FlightStart()
        flight = Flight(self._new_flight_id(), start.name, crs, start.simulated)
        roads = RoadNetwork.from_map(start.roads, crs) if start.roads else None
        return FlightFusion(flight, roads, self._settings)

    def _end(self, end: FlightEnd) -> list[Report]:
        fusion, self._fusion = self._fusion, None
        if fusion is None:
            return []
        at_start = self._start.warnings if self._start else ()
        return fusion.finish(replace(end, warnings=tuple(dict.fromkeys(at_start + end.warnings))))
