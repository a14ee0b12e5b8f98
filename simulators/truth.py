"""What really happened in a simulated flight. It is never part of a message."""

from dataclasses import dataclass

from shared.messages import Direction, VehicleClass


@dataclass(frozen=True)
class TrueVehicle:
    """A vehicle at one moment. Road, direction and lane are None for a parked one."""

    id: int
    x_m: float  # of its centre
    y_m: float
    speed_mps: float
    heading_deg: float  # clockwise from the grid's north
    vehicle_class: VehicleClass
    length_m: float
    width_m: float
    height_m: float
    road_id: str | None
    direction: Direction | None
    lane: int | None  # from 1 at the kerb

    @property
    def parked(self) -> bool:
        return self.road_id is None
