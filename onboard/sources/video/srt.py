"""The subtitles in which DJI aircraft note their position. Each model has its own dialect."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from onboard.sources.video.telemetry import (
    FILM_WIDTH_MM,
    FOOT_M,
    Telemetry,
    column_of,
    gimbal_angles,
    sound_fixes,
)
from shared.timescale import SECOND_NS, from_datetime

_ALIASES = {
    "lat": ("latitude", "lat"),
    "lon": ("longitude", "longtitude", "lon", "lng"),
    "above_takeoff_m": ("relalt", "relativealtitude", "h", "barometer", "hb", "height"),
    "altitude_m": ("absalt", "absolutealtitude", "altitude", "alt"),
    "yaw": ("gbyaw", "gimbalyaw", "gimbalheading"),
    "pitch": ("gbpitch", "gimbalpitch"),
    "roll": ("gbroll", "gimbalroll"),
    "focal_mm": ("focallen", "focallength"),
    "zoom": ("dzoomratio", "dzoom"),
}
_MEANINGS = {alias: key for key, aliases in _ALIASES.items() for alias in aliases}
_NUMBER = r"[-+]?\d+(?:\.\d+)?"
CUE_TIMES = re.compile(r"(\d+):(\d\d):(\d\d)(?:[,.](\d{1,3}))?\s*-->.*")
# A value at the very end may have been cut, so something must follow it.
_PAIR = re.compile(
    r"(?<![\w.])([a-z][a-z_.]*)(?:\s*[:=]\s*|\s+)([-+]?\d+(?:[.,]\d+)?)(?![\d.])\s*(ft|(?=[\s\S]))"
)
_TRIPLE = re.compile(
    rf"(gps|rtk|g\.pry)\s*:?\s*\(\s*({_NUMBER})[^,)]*,\s*({_NUMBER})[^,)]*(?:,\s*({_NUMBER})(m?))?[^)]*\)"
)
_CLOCK = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)[ t]+(\d\d?):(\d\d):(\d\d)(?:[.,](\d{3})(?:[.,]?(\d{3}))?)?"
)
# Older models write the focal length in tenths of a millimetre, and the zoom in ten-thousandths.
_TENTHS_FROM, _ZOOM_UNIT = 100, 10_000


def cues_in(text: str) -> list[tuple[float, str]]:
    """The start and the text of each subtitle."""
    found = list(CUE_TIMES.finditer(text))
    ends = [cue.start() for cue in found[1:]] + [len(text)]
    return [
        (
            int(cue[1]) * 3600 + int(cue[2]) * 60 + float(f"{cue[3]}.{cue[4] or 0}"),
            text[cue.end() : end],
        )
        for cue, end in zip(found, ends, strict=False)
    ]


def read_cues(name: str, cues: Iterable[tuple[float, str]]) -> Telemetry:
    rows, starts_ns = [], []
    for time_s, text in cues:
        text = text.lower().replace("\N{MINUS SIGN}", "-")
        rows.append(_values(text) | {"time_s": time_s})
        if (clock_ns := _clock_ns(text)) is not None:
            starts_ns.append(clock_ns - round(time_s * SECOND_NS))
    columns = {key: column_of(rows, key) for key in ("time_s", *_ALIASES, "pair", "lat_first")}
    warnings: list[str] = []
    if np.isfinite(columns["pair"]).any():
        if (abs(columns["lat"]) > 90).mean() > 0.5:
            columns["lon"], columns["lat"] = columns["lat"], columns["lon"]
        elif (columns["lat_first"] == 1).any() and not (abs(columns["lon"]) > 90).any():
            warnings.append(
                f"{name} does not say which of GPS(a,b) is the latitude; the first is taken, as "
                "the Matrice 300 writes it"
            )
    # The models that write the zoom as a plain factor have it in the focal length already.
    zoom = np.where(columns["zoom"] >= _ZOOM_UNIT, columns["zoom"] / _ZOOM_UNIT, 1)
    columns["focal_widths"] = columns["focal_mm"] * zoom / FILM_WIDTH_MM
    columns |= gimbal_angles(columns["yaw"], columns["pitch"], columns["roll"])
    fixes = sound_fixes(name, columns, warnings)
    start_ns = sorted(starts_ns)[len(starts_ns) // 2] if starts_ns else None
    return Telemetry(name, "DJI subtitles", fixes, start_ns, warnings=tuple(warnings))


def focal_mm(text: str) -> float:
    value = float(text)
    in_tenths = text.isdigit() and value >= _TENTHS_FROM
    return value / 10 if in_tenths else value if value > 0 else np.nan


def _values(text: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for word, number, unit in _PAIR.findall(text):
        if key := _MEANINGS.get(word.replace("_", "")):
            number = number.replace(",", ".")
            value = focal_mm(number) if key == "focal_mm" else float(number)
            values.setdefault(key, value * FOOT_M if unit else value)
    for word, first, second, third, metres in _TRIPLE.findall(text):
        if word == "g.pry":
            values |= {"pitch": float(first), "roll": float(second), "yaw": float(third or "nan")}
        elif "lat" not in values:
            # The third is the count of satellites. Where it is a height, the latitude is first.
            lat, lon = (first, second) if metres else (second, first)
            values |= {"lat": float(lat), "lon": float(lon), "pair": 1, "lat_first": bool(metres)}
    return values


def _clock_ns(text: str) -> int | None:
    if not (found := _CLOCK.search(text)):
        return None
    year, month, day, hour, minute, second, milli, micro = (int(n or 0) for n in found.groups())
    try:
        return from_datetime(datetime(year, month, day, hour, minute, second, milli * 1000 + micro))
    except ValueError:
        return None
