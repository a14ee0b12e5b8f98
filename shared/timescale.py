"""The one time scale: UTC as integer nanoseconds since 1970."""

from datetime import UTC, datetime, timedelta

SECOND_NS = 1_000_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def from_datetime(moment: datetime) -> int:
    """A moment with no time zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def to_iso(time_ns: int) -> str:
    """ISO 8601 to the millisecond, or to the microsecond where that tells more."""
    microseconds = (int(time_ns) + 500) // 1000
    moment = _EPOCH + timedelta(microseconds=microseconds)
    precision = "microseconds" if microseconds % 1000 else "milliseconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


# Stands in for the date of a flight that has none: the start of GPS week 0.
UNKNOWN_DATE_NS = from_datetime(datetime(1980, 1, 6))
