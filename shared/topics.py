"""The one table of topics: what each carries, how often, and which node takes it in."""

from dataclasses import dataclass
from typing import Literal

from shared import messages

Inbox = Literal["camera", "fusion", "downlink", "ground"]


@dataclass(frozen=True)
class Topic:
    name: str
    message: type[messages.Message]
    inbox: Inbox
    typical_hz: float | None = None  # None: on an event
    may_shed: bool = False  # sensor data may be dropped under overload, results never


TOPICS = (
    # The camera node passes a flight's start and end on, so fusion gets them in order.
    Topic("flight/start", messages.FlightStart, "camera"),
    Topic("flight/end", messages.FlightEnd, "camera"),
    Topic("camera/frame", messages.CameraFrame, "camera", 2.0, may_shed=True),
    Topic("camera/view", messages.CameraView, "fusion", 2.0),
    Topic("fusion/report", messages.Report, "downlink", 2.0),
    Topic("link/parcel", messages.Parcel, "ground", 2.0),
    Topic("link/heartbeat", messages.Heartbeat, "ground", 1.0),
    Topic("link/receipt", messages.Receipt, "downlink", 3.0),
)
BY_NAME = {topic.name: topic for topic in TOPICS}
_BY_TYPE = {topic.message: topic for topic in TOPICS}


def topic_of(message: messages.Message) -> Topic:
    return _BY_TYPE[type(message)]
