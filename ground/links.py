"""When each aircraft was last heard. Kept in memory: after a restart no link is known to be up."""

import threading
from dataclasses import dataclass, replace
from typing import Literal

# Heartbeats come every second, so this many seconds of silence are no mere hiccup.
LOST_AFTER_S = 5.0


@dataclass(frozen=True)
class Link:
    """Times are on the monotonic clock."""

    heard_s: float
    delivered_s: float | None = None  # when the last parcel came
    backlog: int | None = None

    def state(self, now_s: float) -> Literal["up", "lost"]:
        return "up" if now_s - self.heard_s < LOST_AFTER_S else "lost"


class Links:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self._lock = threading.Lock()

    def heartbeat(self, aircraft: str, backlog: int, now_s: float) -> None:
        with self._lock:
            link = self._links.get(aircraft, Link(now_s))
            self._links[aircraft] = replace(link, heard_s=now_s, backlog=backlog)

    def delivery(self, aircraft: str, now_s: float) -> None:
        with self._lock:
            link = self._links.get(aircraft, Link(now_s))
            self._links[aircraft] = replace(link, heard_s=now_s, delivered_s=now_s)

    def all(self) -> dict[str, Link]:
        with self._lock:
            return dict(self._links)
