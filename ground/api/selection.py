"""The query parameters that all collections share, after OGC API Features."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

import shapely
from fastapi import Query

from ground.store import Period
from ground.store.snapshot import ALWAYS
from shared.errors import InputError
from shared.timescale import SECOND_NS, from_datetime

DEFAULT_LIMIT = 10_000
# A page is built in memory, at a few kilobytes for each feature.
MAX_LIMIT = 100_000
# Published times are rounded to the microsecond, and asking for one has to find its row.
_ROUNDING_NS = 500
_DAY_NS = 86_400 * SECOND_NS


@dataclass(frozen=True)
class Selection:
    area: shapely.Geometry | None
    period: Period
    latest: bool
    limit: int
    offset: int


def read_selection(
    bbox: Annotated[str | None, Query(description="west,south,east,north in degrees")] = None,
    moments: Annotated[
        str | None,
        Query(alias="datetime", description="An ISO 8601 time, or start/end with .. for open"),
    ] = None,
    latest: Annotated[bool, Query(description="Only the newest state")] = False,
    limit: Annotated[int, Query(ge=1, description=f"Capped at {MAX_LIMIT}")] = DEFAULT_LIMIT,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Selection:
    return Selection(
        area=None if bbox is None else _area(bbox),
        period=ALWAYS if moments is None else _period(moments),
        latest=latest,
        limit=min(limit, MAX_LIMIT),
        offset=offset,
    )


def _area(bbox: str) -> shapely.Geometry:
    try:
        numbers = [float(part) for part in bbox.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) == 6:  # with heights, which nothing here has
        numbers = numbers[0:2] + numbers[3:5]
    if len(numbers) != 4 or not all(map(math.isfinite, numbers)):
        raise InputError(f"bbox {bbox[:80]!r} is not four numbers; give west,south,east,north")
    west, south, east, north = numbers
    if not (-90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 180):
        raise InputError(
            f"bbox {bbox[:80]!r} is out of range; give west,south,east,north in degrees of "
            "WGS 84, with south below north"
        )
    # West beyond east means across the antimeridian.
    ranges = [(west, east)] if west <= east else [(west, 180.0), (-180.0, east)]
    return shapely.union_all([_box(left, south, right, north) for left, right in ranges])


def _box(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """A line or a point where the box has no area."""
    return shapely.box(west, south, east, north).convex_hull


def _period(text: str) -> Period:
    parts = text.split("/")
    if len(parts) == 1:
        return _instant(text)
    if len(parts) != 2:
        raise InputError(f"datetime {text[:80]!r} has more than two ends; give start/end")
    first, last = (ALWAYS if part in ("", "..") else _instant(part) for part in parts)
    if first is not ALWAYS and last is not ALWAYS and first.first_ns > last.last_ns:
        raise InputError(f"datetime {text[:80]!r} ends before it starts; give start/end")
    return Period(first.first_ns, last.last_ns)


def _instant(text: str) -> Period:
    """A time, or the whole of a day that is given without one."""
    # In a URL the plus of a time zone turns into a space unless it is escaped.
    mended = re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text.upper())
    try:
        time_ns = from_datetime(datetime.fromisoformat(mended))
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"datetime {text[:80]!r} is not a time; give one such as 2026-05-04T07:30:00Z, or "
            "start/end with .. for an open end"
        ) from error
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return Period(time_ns, time_ns + _DAY_NS - 1)
    return Period(time_ns - _ROUNDING_NS, time_ns + _ROUNDING_NS - 1)
