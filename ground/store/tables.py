"""The tables. A change here needs a migration, and a new `schema.REVISION`."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()


def _flight_key(*, primary_key: bool = True) -> Column[int]:
    return Column(
        "flight_key", Integer, ForeignKey("flights.key"), primary_key=primary_key, nullable=False
    )


# What was reported. `number` is that of the report which holds; `packed` is `wire.pack` of the
# message, or NULL for one that was withdrawn.

parcels = Table(
    "parcels",
    metadata,
    Column("aircraft", Text, primary_key=True),
    Column("boot", Text, primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
)

parcels_set_aside = Table(
    "parcels_set_aside",
    metadata,
    Column("aircraft", Text, primary_key=True),
    Column("boot", Text, primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("cause", Text, nullable=False),
    Column("report", LargeBinary, nullable=False),
)

flights = Table(
    "flights",
    metadata,
    Column("key", Integer, primary_key=True),  # rises in the order of first arrival
    Column("aircraft", Text, nullable=False),
    Column("id", Text, nullable=False),
    Column("number", BigInteger, nullable=False),
    Column("name", Text, nullable=False),
    Column("crs", Text),
    Column("simulated", Boolean, nullable=False),
    Column("end_number", BigInteger),
    Column("packed_end", LargeBinary),
    UniqueConstraint("aircraft", "id", name="one_flight_per_id"),
)

observations = Table(
    "observations",
    metadata,
    _flight_key(),
    Column("time_ns", BigInteger, primary_key=True),
    Column("sensor", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("packed", LargeBinary, nullable=False),
    Index("observations_by_time", "time_ns"),
)

vehicles = Table(
    "vehicles",
    metadata,
    _flight_key(),
    Column("id", BigInteger, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("time_ns", BigInteger),
    Column("packed", LargeBinary),
)

roads = Table(
    "roads",
    metadata,
    _flight_key(),
    Column("id", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
    Column("packed", LargeBinary),
)

# What is derived. These tables can be rebuilt from those above at any time.

traffic = Table(
    "traffic",
    metadata,
    Column("start_ns", BigInteger, primary_key=True),
    Column("position", Integer, primary_key=True),  # in the published order of the window's rows
    _flight_key(primary_key=False),
    Column("seen_by", JSON, nullable=False),
    Column("road_id", Text, nullable=False),
    Column("direction", Text, nullable=False),
    Column("segment", Integer, nullable=False),
    Column("from_m", Double, nullable=False),
    Column("to_m", Double, nullable=False),
    Column("lane", Integer, nullable=False),
    Column("from_ns", BigInteger, nullable=False),
    Column("until_ns", BigInteger, nullable=False),
    Column("observed_m", Double, nullable=False),
    Column("vehicles", Integer, nullable=False),
    Column("density_veh_km", Double, nullable=False),
    Column("density_sd", Double, nullable=False),
    Column("level_of_service", Text, nullable=False),
    Column("speed_kmh", Double),
    Column("speed_sd_kmh", Double),
    Column("flow_veh_h", Double),
    Column("flow_sd", Double),
    Column("speed_source", Text),
    Index("traffic_by_segment", "flight_key", "road_id", "direction", "segment", "start_ns"),
)

# What each window's traffic rests on, so that a revised road or vehicle finds its windows.
traffic_inputs = Table(
    "traffic_inputs",
    metadata,
    _flight_key(),
    Column("road_id", Text, primary_key=True),
    Column("start_ns", BigInteger, primary_key=True),
    Column("from_m", Double, nullable=False),
    Column("to_m", Double, nullable=False),
    Column("lowest_vehicle", BigInteger),
    Column("highest_vehicle", BigInteger),
    Index("traffic_inputs_by_window", "start_ns"),
)

# The window around each of these moments has to be computed again.
stale_moments = Table(
    "stale_moments",
    metadata,
    Column("time_ns", BigInteger, primary_key=True, autoincrement=False),
)

# One row: how the traffic table was computed.
traffic_recipe = Table(
    "traffic_recipe",
    metadata,
    Column("method", Integer, primary_key=True, autoincrement=False),
    Column("segment_m", Double, nullable=False),
    Column("window_s", BigInteger, nullable=False),
)
