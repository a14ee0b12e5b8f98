"""The fusion chain: what the sensors saw in, reports for the ground out."""

import uuid
from collections.abc import Callable
from dataclasses import replace

from onboard.fusion.flight import FlightFusion
from onboard.fusion.merger import Merger
from onboard.fusion.reframe import reframed
from shared.messages import CameraView, Flight, FlightEnd, FlightStart, FusionInput, Report, Sweep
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
        self._merger = Merger()
        self._start = FlightStart()
        self._fusion: FlightFusion | None = None

    def step(self, message: FusionInput) -> list[Report]:
        return [report for each in self._merger.put(message) for report in self._fuse(each)]

    def _fuse(self, message: FusionInput) -> list[Report]:
        if isinstance(message, FlightStart):
            self._start = message
            return []
        if isinstance(message, FlightEnd):
            self._fusion = self._fusion or self._begin(None)  # the ground still learns why
            return self._end(message)
        ended = self._end(FlightEnd()) if self._breaks_flight(message) else []
        fusion = self._fusion = self._fusion or self._begin(message.crs)
        crs = fusion.flight.crs
        if message.crs == crs:
            return ended + fusion.step(message)
        if crs and message.crs:
            return ended + fusion.step(reframed(message, crs))
        left_out = "LiDAR" if isinstance(message, Sweep) else "camera"
        fusion.notices.warn(
            f"frames with no georeference cannot be fused with LiDAR, so the {left_out} is left "
            "out; process it by itself"
        )
        return ended

    def _breaks_flight(self, seen: CameraView | Sweep) -> bool:
        """A restarted camera node begins again without a word."""
        last = self._fusion and self._fusion.last_frame
        if not (self._fusion and last and isinstance(seen, CameraView)):
            return False
        return seen.time_ns <= last.time_ns or (seen.crs is None) != (
            self._fusion.flight.crs is None
        )

    def _begin(self, crs: str | None) -> FlightFusion:
        start = self._start
        flight = Flight(self._new_flight_id(), start.name, crs, start.simulated)
        return FlightFusion(flight, start, self._settings)

    def _end(self, end: FlightEnd) -> list[Report]:
        assert self._fusion
        fusion, self._fusion = self._fusion, None
        warnings = tuple(dict.fromkeys(self._start.warnings + end.warnings))
        return fusion.finish(replace(end, warnings=warnings))
