"""What goes wrong between a sensor and its node: messages are lost, late or out of order."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from shared.errors import InputError
from shared.messages import FlightEnd, FlightStart, SensorMessage
from shared.timescale import SECOND_NS

# A message with the time at which it is due; None for a flight's start and end.
Delivery = tuple[int | None, SensorMessage]
# Delayed messages wait in memory.
MAX_DELAY_S = 60.0


@dataclass(frozen=True)
class Faults:
    loss: float = 0.0  # share of messages
    delay_s: float = 0.0  # each is late by up to this, but keeps its place among its kind
    reorder: float = 0.0  # share of messages that the next of their kind overtakes
    seed: int = 0

    def __post_init__(self) -> None:
        for option, value, limit in (
            ("--loss", self.loss, 1),
            ("--delay", self.delay_s, MAX_DELAY_S),
            ("--reorder", self.reorder, 1),
        ):
            if not 0 <= value <= limit:
                raise InputError(f"{option} {value:g} is out of range; give 0 to {limit:g}")


def deliveries(messages: Iterable[SensorMessage], faults: Faults) -> Iterator[Delivery]:
    """The start and the end of a flight are never touched, and nothing crosses them."""
    random = np.random.default_rng(faults.seed)
    return _reordered(_delayed(messages, faults, random), faults.reorder, *random.spawn(1))


def _delayed(
    messages: Iterable[SensorMessage], faults: Faults, random: np.random.Generator
) -> Iterator[Delivery]:
    waiting: list[tuple[int, int, SensorMessage]] = []
    latest_ns: dict[type, int] = {}

    def due_by(now_ns: float) -> Iterator[Delivery]:
        while waiting and waiting[0][0] <= now_ns:
            due_ns, _, message = heapq.heappop(waiting)
            yield due_ns, message

    for number, message in enumerate(messages):
        if isinstance(message, FlightStart | FlightEnd):
            yield from due_by(np.inf)
            latest_ns.clear()
            yield None, message
            continue
        luck, lateness = random.random(2)
        if luck < faults.loss:
            continue
        due_ns = message.time_ns + round(lateness * faults.delay_s * SECOND_NS)
        if faults.delay_s:
            due_ns = latest_ns[type(message)] = max(due_ns, latest_ns.get(type(message), due_ns))
        heapq.heappush(waiting, (due_ns, number, message))
        yield from due_by(message.time_ns)
    yield from due_by(np.inf)


def _reordered(
    stream: Iterable[Delivery], share: float, random: np.random.Generator
) -> Iterator[Delivery]:
    held: dict[type, Delivery] = {}
    for due_ns, message in stream:
        if due_ns is None:
            yield from held.values()
            held.clear()
            yield due_ns, message
        elif type(message) in held:
            yield due_ns, message
            yield due_ns, held.pop(type(message))[1]
        elif random.random() < share:
            held[type(message)] = due_ns, message
        else:
            yield due_ns, message
    yield from held.values()
