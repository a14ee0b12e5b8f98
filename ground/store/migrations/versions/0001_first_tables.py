"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_reported()
    _create_derived()


def _flight_key(*, primary_key: bool = True) -> sa.Column[int]:
    flight = sa.ForeignKey("flights.key")
    return sa.Column("flight_key", sa.Integer, flight, primary_key=primary_key, nullable=False)


def _create_reported() -> None:
    op.create_table(
        "parcels",
        sa.Column("aircraft", sa.Text, primary_key=True),
        sa.Column("boot", sa.Text, primary_key=True),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
    )
    op.create_table(
        "parcels_set_aside",
        sa.Column("aircraft", sa.Text, primary_key=True),
        sa.Column("boot", sa.Text, primary_key=True),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
        sa.Column("cause", sa.Text, nullable=False),
        sa.Column("report", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "flights",
        sa.Column("key", sa.Integer, primary_key=True),
        sa.Column("aircraft", sa.Text, nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("crs", sa.Text),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("end_number", sa.BigInteger),
        sa.Column("packed_end", sa.LargeBinary),
        sa.UniqueConstraint("aircraft", "id", name="one_flight_per_id"),
    )
    op.create_table(
        "observations",
        _flight_key(),
        sa.Column("time_ns", sa.BigInteger, primary_key=True),
        sa.Column("sensor", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_index("observations_by_time", "observations", ["time_ns"])
    op.create_table(
        "vehicles",
        _flight_key(),
        sa.Column("id", sa.BigInteger, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("time_ns", sa.BigInteger),
        sa.Column("packed", sa.LargeBinary),
    )
    op.create_table(
        "roads",
        _flight_key(),
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("number", sa.BigInteger, nullable=False),
        sa.Column("packed", sa.LargeBinary),
    )


def _create_derived() -> None:
    op.create_table(
        "traffic",
        sa.Column("start_ns", sa.BigInteger, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        _flight_key(primary_key=False),
        sa.Column("seen_by", sa.JSON, nullable=False),
        sa.Column("road_id", sa.Text, nullable=False),
        sa.Column("direction", sa.Text, nullable=False),
        sa.Column("segment", sa.Integer, nullable=False),
        sa.Column("from_m", sa.Double, nullable=False),
        sa.Column("to_m", sa.Double, nullable=False),
        sa.Column("lane", sa.Integer, nullable=False),
        sa.Column("from_ns", sa.BigInteger, nullable=False),
        sa.Column("until_ns", sa.BigInteger, nullable=False),
        sa.Column("observed_m", sa.Double, nullable=False),
        sa.Column("vehicles", sa.Integer, nullable=False),
        sa.Column("density_veh_km", sa.Double, nullable=False),
        sa.Column("density_sd", sa.Double, nullable=False),
        sa.Column("level_of_service", sa.Text, nullable=False),
        sa.Column("speed_kmh", sa.Double),
        sa.Column("speed_sd_kmh", sa.Double),
        sa.Column("flow_veh_h", sa.Double),
        sa.Column("flow_sd", sa.Double),
        sa.Column("speed_source", sa.Text),
    )
    op.create_index(
        "traffic_by_segment",
        "traffic",
        ["flight_key", "road_id", "direction", "segment", "start_ns"],
    )
    op.create_table(
        "traffic_inputs",
        _flight_key(),
        sa.Column("road_id", sa.Text, primary_key=True),
        sa.Column("start_ns", sa.BigInteger, primary_key=True),
        sa.Column("from_m", sa.Double, nullable=False),
        sa.Column("to_m", sa.Double, nullable=False),
        sa.Column("lowest_vehicle", sa.BigInteger),
        sa.Column("highest_vehicle", sa.BigInteger),
    )
    op.create_index("traffic_inputs_by_window", "traffic_inputs", ["start_ns"])
    op.create_table(
        "stale_moments",
        sa.Column("time_ns", sa.BigInteger, primary_key=True, autoincrement=False),
    )
    op.create_table(
        "traffic_recipe",
        sa.Column("method", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("segment_m", sa.Double, nullable=False),
        sa.Column("window_s", sa.BigInteger, nullable=False),
    )
