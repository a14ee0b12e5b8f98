"""What the aircraft reported, and the traffic derived from it, in a database."""

from ground.store.snapshot import Period, Snapshot, StoredFlight
from ground.store.store import Intake, Store

__all__ = ["Intake", "Period", "Snapshot", "Store", "StoredFlight"]
