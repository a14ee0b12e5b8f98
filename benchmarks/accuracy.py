"""A table of the scorer's figures, each row pooled over several flights."""

from collections.abc import Mapping, Sequence

import numpy as np

from simulators.scoring import measures
from simulators.scoring.measures import Scores

_CARRIAGEWAYS = ("east forward", "west forward")
_LABEL_WIDTH, _WIDTH = 20, 8
# Two lines of heading, and the format.
_COLUMNS = (
    ("true", "count", "d"),
    ("all", "recall", ".3f"),
    ("all", "precis.", ".3f"),
    ("driving", "recall", ".3f"),
    ("driving", "precis.", ".3f"),
    ("three", "classes", ".3f"),
    ("right", "matches", ".3f"),
    ("km/h", "median", ".2f"),
    ("km/h", "95 %", ".2f"),
    ("within", "2 sd", ".3f"),
    ("with no", "speed", "d"),
    ("length", "med. m", ".2f"),
    ("worst", "density", "+.1%"),
    ("worst", "flow", "+.1%"),
)


def print_table(rows: Mapping[str, Sequence[Scores]]) -> None:
    *headings, formats = zip(*_COLUMNS, strict=True)
    lines = [("", list(heading)) for heading in headings]
    for label, flights in rows.items():
        figures = zip(pooled(flights), formats, strict=True)
        lines.append((label, ["-" if x is None else format(x, style) for x, style in figures]))
    for label, cells in lines:
        print(label.ljust(_LABEL_WIDTH) + "".join(cell.rjust(_WIDTH) for cell in cells))
    print("driving: not parked. worst: of either main carriageway in any one flight.")


def pooled(flights: Sequence[Scores]) -> list[float | None]:
    """In the order of the columns."""
    every, driving = (_detection(flights, name) for name in ("vehicles", "vehicles_not_parked"))
    speed, length = (_errors(flights, name) for name in ("speed_error_kmh", "length_error_m"))
    fused = [flight["identity"] for flight in flights]
    right = sum(each["fused"] * (each["fused_rightly"] or 0) for each in fused)
    return [
        every["found"] + every["missed"],
        *(side[name] for side in (every, driving) for name in ("recall", "precision")),
        _three_classes(flights),
        measures.ratio(right, sum(each["fused"] for each in fused)),
        *(speed.get(name) for name in ("median", "p95", "within_2_sd", "without")),
        length["median"],
        *(_worst(flights, name) for name in ("density_error", "flow_error")),
    ]


def _detection(flights: Sequence[Scores], name: str) -> Scores:
    counts = ("found", "false", "missed")
    return measures.detection(*(sum(f["detection"][name][n] for f in flights) for n in counts))


def _errors(flights: Sequence[Scores], name: str) -> Scores:
    parts = [flight[name]["all"] for flight in flights]
    stated_sd = [part.stated_sd for part in parts if part.stated_sd is not None]
    error = np.concatenate([part.error for part in parts])
    return measures.errors(error, np.concatenate(stated_sd) if stated_sd else None)


def _three_classes(flights: Sequence[Scores]) -> float | None:
    pairs = [
        (true, reported)
        for flight in flights
        for true, row in flight["class"]["confusion"].items()
        for reported, count in row.items()
        for _ in range(count)
    ]
    true, reported = np.array(pairs, str).reshape(-1, 2).T
    share: float | None = measures.classes(true, reported)["right_of_three"]
    return share


def _worst(flights: Sequence[Scores], name: str) -> float | None:
    """Not pooled, since the errors of flights along and against the traffic could cancel."""
    totals = [flight["traffic_total"].get(way, {}) for flight in flights for way in _CARRIAGEWAYS]
    # A carriageway that was not reported at all has lost all its traffic.
    errors: list[float | None] = [total.get(name, -1.0) for total in totals]
    return max((error for error in errors if error is not None), key=abs, default=None)
