"""Reading the store. Nothing here holds more than a batch of observations or vehicles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, and_, func, select

from ground.store.screening import MAX_INTEGER
from ground.store.tables import flights, observations, parcels_set_aside, roads, traffic, vehicles
from ground.traffic.flown_roads import FlownRoad
from ground.traffic.measures import Measures
from ground.traffic.window import TrafficRow
from shared import wire
from shared.messages import Flight, FlightEnd, Observation, Road, Vehicle
from shared.roads.line import RoadLine

BATCH_ROWS = 500
_MICROSECOND_NS = 1000
_MEASURES = tuple(field.name for field in fields(Measures))


@dataclass(frozen=True)
class Period:
    """From `first_ns` to `last_ns`, both included."""

    first_ns: int = -MAX_INTEGER
    last_ns: int = MAX_INTEGER


ALWAYS = Period()


@dataclass(frozen=True)
class StoredFlight:
    key: int
    aircraft: str
    flight: Flight
    end: FlightEnd | None


class Snapshot:
    """One state of the store, whatever is added meanwhile."""

    def __init__(
        self,
        connection: Connection,
        window_ns: int,
        check_interrupt: Callable[[], None] = lambda: None,
    ) -> None:
        self._connection = connection
        self._check_interrupt = check_interrupt
        self.window_ns = window_ns
        self._roads: dict[tuple[int, str], FlownRoad | None] = {}

    @cached_property
    def flights(self) -> dict[int, StoredFlight]:
        """By key, in the order of aircraft and flight id."""
        rows = sorted(self._connection.execute(select(flights)), key=lambda r: (r.aircraft, r.id))
        return {
            row.key: StoredFlight(
                row.key,
                row.aircraft,
                Flight(row.id, row.name, row.crs, row.simulated),
                wire.unpack(row.packed_end, FlightEnd) if row.packed_end else None,
            )
            for row in rows
        }

    @cached_property
    def current_flights(self) -> dict[str, StoredFlight]:
        """Each aircraft's running or last flight. By arrival, since a replayed flight is old."""
        by_arrival = {self.flights[key].aircraft: self.flights[key] for key in sorted(self.flights)}
        return dict(sorted(by_arrival.items()))

    def road(self, flight_key: int, road_id: str) -> FlownRoad | None:
        """None if it was withdrawn or has not arrived yet."""
        if (flight_key, road_id) not in self._roads:
            packed = self._connection.scalar(
                select(roads.c.packed).where(
                    roads.c.flight_key == flight_key, roads.c.id == road_id
                )
            )
            self._roads[flight_key, road_id] = self._flown(flight_key, packed) if packed else None
        return self._roads[flight_key, road_id]

    def roads(self, flight_key: int) -> list[FlownRoad]:
        query = select(roads.c.packed).where(
            roads.c.flight_key == flight_key, roads.c.packed.is_not(None)
        )
        return [self._flown(flight_key, packed) for packed in self._connection.scalars(query)]

    def withdrawn_roads(self, flight_key: int) -> set[str]:
        query = select(roads.c.id).where(roads.c.flight_key == flight_key, roads.c.packed.is_(None))
        return set(self._connection.scalars(query))

    def flights_observing(self, period: Period) -> list[StoredFlight]:
        query = select(observations.c.flight_key).where(_during(observations.c.time_ns, period))
        keys = set(self._connection.scalars(query.distinct()))
        return [flight for key, flight in self.flights.items() if key in keys]

    def observations(self, flight_key: int, period: Period = ALWAYS) -> Iterator[Observation]:
        query = _observations(flight_key, period)
        for row in self._stream(query.order_by(observations.c.time_ns, observations.c.sensor)):
            yield wire.unpack(row.packed, Observation)

    def newest_observation(self, flight_key: int, period: Period = ALWAYS) -> Observation | None:
        query = _observations(flight_key, period)
        packed = self._connection.scalar(
            query.order_by(observations.c.time_ns.desc(), observations.c.sensor).limit(1)
        )
        return wire.unpack(packed, Observation) if packed else None

    def vehicle_batches(self, flight_key: int, period: Period = ALWAYS) -> Iterator[list[Vehicle]]:
        query = select(vehicles.c.packed).where(
            vehicles.c.flight_key == flight_key, _during(vehicles.c.time_ns, period)
        )
        result = self._connection.execute(query.order_by(vehicles.c.id))
        for batch in result.partitions(BATCH_ROWS):
            self._check_interrupt()
            yield [wire.unpack(row.packed, Vehicle) for row in batch]

    def vehicles_by_id(self, flight_key: int, ids: list[int]) -> dict[int, Vehicle | None]:
        """None for a withdrawn vehicle; no entry for one that has not been reported."""
        found: dict[int, Vehicle | None] = {}
        for first in range(0, len(ids), BATCH_ROWS):
            query = select(vehicles.c.id, vehicles.c.packed).where(
                vehicles.c.flight_key == flight_key,
                vehicles.c.id.in_(ids[first : first + BATCH_ROWS]),
            )
            for row in self._connection.execute(query):
                found[row.id] = wire.unpack(row.packed, Vehicle) if row.packed else None
        return found

    def withdrawn_vehicles(self, flight_key: int) -> list[int]:
        query = select(vehicles.c.id).where(
            vehicles.c.flight_key == flight_key, vehicles.c.packed.is_(None)
        )
        return list(self._connection.scalars(query))

    def traffic(
        self, period: Period = ALWAYS, *, newest: bool = False
    ) -> Iterator[tuple[int, TrafficRow]]:
        """Window starts and rows. `newest` keeps the last window of each flight's segments."""
        # A row does not include its end, to the microsecond that times are published with.
        windows = Period(period.first_ns - self.window_ns + _MICROSECOND_NS, period.last_ns)
        seen = and_(
            _during(traffic.c.start_ns, windows),
            _during(traffic.c.from_ns, Period(last_ns=period.last_ns)),
            _during(traffic.c.until_ns, Period(first_ns=period.first_ns + _MICROSECOND_NS)),
        )
        query = select(traffic).where(seen)
        if newest:
            place = [traffic.c[name] for name in ("flight_key", "road_id", "direction", "segment")]
            last = (
                select(*place, func.max(traffic.c.start_ns).label("start_ns"))
                .where(seen)
                .group_by(*place)
                .subquery()
            )
            query = query.join(last, and_(*(traffic.c[each.name] == each for each in last.c)))
        for row in self._stream(query.order_by(traffic.c.start_ns, traffic.c.position)):
            yield row.start_ns, _traffic_row(row)

    def count_observations(self) -> int:
        return self._connection.execute(select(func.count()).select_from(observations)).scalar_one()

    def count_set_aside(self) -> int:
        query = select(func.count()).select_from(parcels_set_aside)
        return self._connection.execute(query).scalar_one()

    def _flown(self, flight_key: int, packed: bytes) -> FlownRoad:
        line = RoadLine(wire.unpack(packed, Road))
        return FlownRoad(flight_key, self.flights[flight_key].flight, line)

    def _stream(self, query: Select[Any]) -> Iterator[Row[Any]]:
        for row in self._connection.execute(query.execution_options(yield_per=BATCH_ROWS)):
            self._check_interrupt()
            yield row


def _during(time_ns: ColumnElement[int], period: Period) -> ColumnElement[bool]:
    first_ns, last_ns = (
        min(max(bound, -MAX_INTEGER), MAX_INTEGER) for bound in (period.first_ns, period.last_ns)
    )
    return time_ns.between(first_ns, last_ns)


def _observations(flight_key: int, period: Period) -> Select[Any]:
    return select(observations.c.packed).where(
        observations.c.flight_key == flight_key, _during(observations.c.time_ns, period)
    )


def _traffic_row(row: Row[Any]) -> TrafficRow:
    return TrafficRow(
        row.flight_key,
        tuple(row.seen_by),
        row.road_id,
        row.direction,
        row.segment,
        row.from_m,
        row.to_m,
        row.lane,
        row.from_ns,
        row.until_ns,
        Measures(**{name: getattr(row, name) for name in _MEASURES}),
    )
