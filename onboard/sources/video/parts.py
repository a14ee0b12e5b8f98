"""Pairs each video file with the best telemetry that there is for it."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from onboard.sources.video.clip import Clip
from onboard.sources.video.finding import embedded_telemetry, is_telemetry, read_telemetry, sidecars
from onboard.sources.video.log_sync import SAME_LENGTH_S, synchronised
from onboard.sources.video.telemetry import Telemetry, known
from shared.errors import InputError
from shared.text import folded


@dataclass(frozen=True)
class Part:
    clip: Clip
    telemetry: Telemetry | None  # in the clip's time
    fault: str | None = None  # why its telemetry cannot be used


def with_telemetry(
    clips: Sequence[Clip], given: Sequence[Path], date: datetime.date | None, warnings: list[str]
) -> list[Part]:
    """A file that was given belongs to the video of its stem or else, as a log can, to all."""
    stems = {folded(clip.path.stem) for clip in clips}
    read = {path: _read_or_fault(path, date) for path in given}
    general = [path for path in given if folded(path.stem) not in stems]
    for path in general:
        found = read[path]
        if isinstance(found, str) and not is_telemetry(path):
            raise InputError(found)
        is_subtitles = isinstance(found, Telemetry) and found.recordings_s is None
        if len(general) > 1 or (len(clips) > 1 and is_subtitles):
            raise InputError(
                f"cannot tell which video {path} belongs to; give it the name of that video, "
                f"as in {clips[0].path.stem}{path.suffix}"
            )
    parts = []
    for clip in clips:
        named = [path for path in given if folded(path.stem) == folded(clip.path.stem)]
        own = dict.fromkeys([*named, *sidecars(clip.path)])
        offers = [read.get(path) or _read_or_fault(path, date) for path in [*general, *own]]
        parts.append(_part(clip, offers, warnings))
    return parts


def _read_or_fault(path: Path, date: datetime.date | None) -> Telemetry | str:
    try:
        return read_telemetry(path, date)
    except InputError as error:
        return str(error)


def _part(clip: Clip, offers: list[Telemetry | str], warnings: list[str]) -> Part:
    """Of several sources, the one that lacks least. Subtitles lend a log their clock and lens."""
    faults = [offer for offer in offers if isinstance(offer, str)]
    usable = [offer for offer in offers if isinstance(offer, Telemetry)]
    logs = [offer for offer in usable if offer.recordings_s is not None]
    tied = [offer for offer in usable if offer not in logs]
    if not tied:
        try:
            tied = list(filter(None, [embedded_telemetry(clip)]))
        except InputError as error:
            faults.append(str(error))
    lender = tied[0] if tied else None
    for log in logs:
        clock_ns = (lender and lender.start_ns) or clip.created_ns
        try:
            log = synchronised(log, str(clip.path), clip.duration_s, clock_ns, warnings)
        except InputError as error:
            faults.append(str(error))
            continue
        if lender and known(lender.fixes.focal_widths) and not known(log.fixes.focal_widths):
            focal = np.interp(log.fixes.time_s, lender.fixes.time_s, lender.fixes.focal_widths)
            log = replace(log, fixes=replace(log.fixes, focal_widths=focal))
        tied.append(log)
    if not tied:
        return Part(clip, None, next(iter(faults), None))
    best = min(tied, key=lambda telemetry: len(telemetry.lacking))
    warnings.extend([*best.warnings, *(f"not used: {fault}" for fault in faults)])
    if best.fixes.time_s[-1] > clip.duration_s + 2 * SAME_LENGTH_S:
        warnings.append(
            f"{best.name} lasts {best.fixes.time_s[-1]:.0f} s and {clip.path} only "
            f"{clip.duration_s:.0f} s; if the video's start was cut off, the positions are wrong"
        )
    return Part(clip, best)
