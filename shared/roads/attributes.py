"""Road attributes as people write them. A value that makes no sense is unknown, not an error."""

import re
from collections.abc import Mapping

from shared.messages import Direction

Tags = Mapping[str, str]  # keys in lower case; empty values are left out

_FORWARD = {"yes", "y", "true", "t", "1", "forward", "ft", "ja", "oui", "wahr", "vrai"}
_BACKWARD = {"-1", "reverse", "backward", "tf"}
_MAX_LANES = 20
_WIDTH_RANGE_M = (1.5, 100.0)
_MAXSPEED_RANGE_KMH = (3.0, 250.0)
_FOOT_M, _MILE_KM = 0.3048, 1.609344
_LENGTH_UNITS_M = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "f": _FOOT_M, "'": _FOOT_M}
# OpenStreetMap's names for limits that the law sets and no sign shows.
_IMPLICIT_KMH = {
    "walk": 7.0,
    "de:living_street": 7.0,
    "de:bicycle_road": 30.0,
    **dict.fromkeys((f"{land}:urban" for land in ("at", "ch", "cz", "de", "dk", "fr")), 50.0),
    **dict.fromkeys((f"{land}:urban" for land in ("it", "nl", "pl", "pt", "ro", "se")), 50.0),
    **dict.fromkeys(("at:rural", "de:rural"), 100.0),
    **dict.fromkeys(("cz:rural", "it:rural", "pl:rural", "ro:rural", "ru:rural"), 90.0),
    **dict.fromkeys(("ch:rural", "dk:rural", "fr:rural"), 80.0),
    **dict.fromkeys(("at:motorway", "fr:motorway", "it:motorway", "ro:motorway"), 130.0),
    "ch:motorway": 120.0,
    "ru:urban": 60.0,
    "gb:nsl_single": 60 * _MILE_KM,
    **dict.fromkeys(("gb:nsl_dual", "gb:motorway"), 70 * _MILE_KM),
}


def first_of(tags: Tags, *keys: str) -> str:
    return next((tags[key] for key in keys if key in tags), "")


def oneway(tags: Tags) -> Direction | None:
    value = first_of(tags, "oneway", "one_way").lower()
    return "forward" if value in _FORWARD else "backward" if value in _BACKWARD else None


def lanes(tags: Tags) -> int | None:
    """Of several values the largest, so that no lane is overlooked."""

    def count(*keys: str) -> float:
        return max((number for number, _ in _quantities(first_of(tags, *keys))), default=0)

    forward, backward = count("lanes:forward"), count("lanes:backward")
    total = count("lanes", "lane_count", "num_lanes") or (
        forward and backward and forward + backward
    )
    return int(total) if 1 <= total <= _MAX_LANES else None


def width_m(tags: Tags) -> float | None:
    text = first_of(tags, "width_m", "width").lower()
    if imperial := re.fullmatch(r"(\d+)\s*'\s*(\d+)\s*\"", text):
        return _plausible([(int(imperial[1]) + int(imperial[2]) / 12) * _FOOT_M], _WIDTH_RANGE_M)
    widths_m = [
        number * _LENGTH_UNITS_M.get(unit, _LENGTH_UNITS_M.get(unit[:1], 0.0))
        for number, unit in _quantities(text)
    ]
    return _plausible(widths_m, _WIDTH_RANGE_M)


def maxspeed_kmh(tags: Tags) -> float | None:
    text = first_of(tags, "maxspeed", "maxspeed_kmh", "max_speed", "speed_limit").lower()
    if text in _IMPLICIT_KMH:
        return _IMPLICIT_KMH[text]
    in_miles = "mph" in text or text.startswith(("gb:", "us:"))
    limits_kmh = [number * (_MILE_KM if in_miles else 1) for number, _ in _quantities(text)]
    return _plausible(limits_kmh, _MAXSPEED_RANGE_KMH)


def _quantities(text: str) -> list[tuple[float, str]]:
    """Each number with the unit after it. The dash in 2-3 is no minus sign."""
    found = re.findall(r"((?:(?<!\d)-)?\d+(?:[.,]\d+)?)\s*([a-z']*)", text)
    return [(float(number.replace(",", ".")), unit) for number, unit in found]


def _plausible(values: list[float], bounds: tuple[float, float]) -> float | None:
    return max((value for value in values if bounds[0] <= value <= bounds[1]), default=None)
