"""The counters behind /metrics."""

from prometheus_client import CollectorRegistry, Counter

from ground.store import Intake


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.heartbeats = Counter("skytally_heartbeats", "Heartbeats", registry=self.registry)
        self.malformed = Counter(
            "skytally_malformed_messages", "Messages dropped as malformed", registry=self.registry
        )
        self.received_bytes = Counter(
            "skytally_received_bytes", "Bytes from all aircraft", registry=self.registry
        )
        self._parcels = Counter(
            "skytally_parcels", "Parcels by what became of them", ["fate"], registry=self.registry
        )
        self.count_parcels(Intake())  # so that every series exists from the start

    def count_parcels(self, intake: Intake) -> None:
        for fate, count in vars(intake).items():
            self._parcels.labels(fate).inc(count)
