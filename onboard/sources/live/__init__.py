"""Sensors that are read while they run. docs/live-sources.md says what is accepted."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from onboard.sources.live.clocks import UtcClock
from shared.messages import CameraFrame, LidarPacket, Navigation
from shared.notices import Notices
from shared.settings import Settings

LiveMessage = CameraFrame | LidarPacket | Navigation
# A sensor that is switched off, or not yet up, is tried again after this long.
RETRY_S = 1.0


@dataclass
class Surroundings:
    """What the sources of one aircraft share."""

    settings: Settings
    stop: threading.Event
    clock: UtcClock = field(default_factory=UtcClock)
    warn: Callable[[str], None] = field(default_factory=lambda: Notices().warn)
    speed_sd_share: float = 0.0  # raised by a source whose times are rough


class LiveSource(Protocol):
    """Making one raises InputError if it can never work. Later faults are only warned of."""

    def __iter__(self) -> Iterator[LiveMessage]:
        """Blocks between messages, and ends when told to stop."""
