"""Lays a flight's video files out in time."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from onboard.sources.video.log_sync import MAX_ZONE_S, ZONE_STEPS_S
from onboard.sources.video.parts import Part
from onboard.sources.video.telemetry import Fixes
from shared.errors import InputError
from shared.text import folded
from shared.timescale import SECOND_NS, UNKNOWN_DATE_NS, from_datetime, to_iso

if TYPE_CHECKING:
    from av import VideoFrame

# Cameras split a recording at 4 GB, and may stamp the parts in whole seconds.
SEAMLESS_NS = 1_500_000_000
# A camera creates the file and writes its first subtitle within this time.
SAME_START_S = 10.0


@dataclass(frozen=True)
class Take:
    """What was filmed without a break, in one file or several."""

    start_ns: int
    parts: list[Part]

    @property
    def duration_s(self) -> float:
        return sum(part.clip.duration_s for part in self.parts)

    def frames(self, warn: Callable[[str], None]) -> Iterator[tuple[float, str, "VideoFrame"]]:
        """Each with its time in the take, and a name that tells the file and the time in that."""
        for part, begin_s in self._begins():
            for time_s, frame in part.clip.frames(warn):
                yield begin_s + time_s, f"{part.clip.path.name}@{time_s:.3f}", frame

    def fixes(self) -> Fixes:
        tables = [
            replace(part.telemetry.fixes, time_s=part.telemetry.fixes.time_s + begin_s)
            for part, begin_s in self._begins()
            if part.telemetry
        ]
        joined = Fixes(
            *(np.concatenate([getattr(one, key.name) for one in tables]) for key in fields(Fixes))
        )
        return joined.take(np.unique(joined.time_s, return_index=True)[1])

    def _begins(self) -> Iterator[tuple[Part, float]]:
        lengths_s = [part.clip.duration_s for part in self.parts]
        return zip(self.parts, np.cumsum([0.0, *lengths_s]).tolist(), strict=False)


def lay_out(parts: Sequence[Part], date: datetime.date | None, warnings: list[str]) -> list[Take]:
    """By their clocks or, if those are missing or are the times of copying, by name."""
    parts = sorted(parts, key=lambda part: _natural(part.clip.path.name))
    starts_ns = [_start_ns(part, warnings) for part in parts]
    if None not in starts_ns:
        if date and to_iso(starts_ns[0] or 0)[:10] != date.isoformat():
            warnings.append(f"--date is ignored: {parts[0].clip.path} has a clock of its own")
        stamped = sorted(zip(filter(None, starts_ns), parts, strict=True), key=lambda pair: pair[0])
        if all(part.telemetry and part.telemetry.start_ns for part in parts):
            return _takes(stamped)
        with suppress(InputError):
            return _takes(stamped)
    if len(parts) > 1:
        warnings.append("the videos' clocks do not place them; they follow each other by name")
    start_ns = starts_ns[0]
    if start_ns is None and date:
        start_ns = from_datetime(datetime.datetime.combine(date, datetime.time()))
    elif start_ns is None:
        start_ns = UNKNOWN_DATE_NS
        warnings.append("the video has no date, so times count from 1980-01-06; give --date")
    after_s = np.cumsum([0.0, *(part.clip.duration_s for part in parts[:-1])])
    return _takes(
        [(start_ns + round(s * SECOND_NS), p) for s, p in zip(after_s, parts, strict=True)]
    )


def _takes(stamped: list[tuple[int, Part]]) -> list[Take]:
    takes = [Take(stamped[0][0], [stamped[0][1]])]
    for start_ns, part in stamped[1:]:
        last = takes[-1]
        end_ns = last.start_ns + round(last.duration_s * SECOND_NS)
        if start_ns < end_ns - SEAMLESS_NS:
            raise InputError(
                f"{last.parts[-1].clip.path} and {part.clip.path} were filmed at the same time; "
                "give the videos of one camera, without previews or copies"
            )
        if start_ns <= end_ns + SEAMLESS_NS and part.clip.size_px == last.parts[0].clip.size_px:
            last.parts.append(part)
        else:
            takes.append(Take(max(start_ns, end_ns), [part]))
    return takes


def _start_ns(part: Part, warnings: list[str]) -> int | None:
    telemetry, created_ns = part.telemetry, part.clip.created_ns
    if telemetry is None or telemetry.start_ns is None:
        if created_ns:
            warnings.append("times count from the video's creation time, which may be local time")
        return created_ns
    if telemetry.utc:
        return telemetry.start_ns
    # Newer aircraft stamp the file in UTC, and so give the zone away.
    ahead_s = (telemetry.start_ns - (created_ns or telemetry.start_ns)) / SECOND_NS
    zone_s = round(ahead_s / ZONE_STEPS_S[-1]) * ZONE_STEPS_S[-1]
    if 0 < abs(zone_s) <= MAX_ZONE_S and abs(ahead_s - zone_s) < SAME_START_S:
        warnings.append(
            f"the telemetry's clock has no time zone; it is taken to be UTC{zone_s / 3600:+g}, "
            "by the video's creation time"
        )
        return telemetry.start_ns - zone_s * SECOND_NS
    warnings.append("the telemetry's clock has no time zone; its local times are given as UTC")
    return telemetry.start_ns


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), folded(name))
