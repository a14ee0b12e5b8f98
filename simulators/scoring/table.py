"""Scores as plain text, under the names that they have in JSON."""

from collections.abc import Iterator

from simulators.scoring.measures import Scores

# Of a city's hundreds of streets, the JSON file has the rest.
_MAX_ROWS = 12


def as_text(scores: Scores) -> str:
    return "\n\n".join("\n".join(_lines(name, part)) for name, part in scores.items())


def _lines(title: str, part: Scores) -> Iterator[str]:
    rows = {name: value for name, value in part.items() if isinstance(value, dict)}
    facts = [f"{name} {_cell(value)}" for name, value in part.items() if name not in rows]
    if facts:
        yield f"{title}: {', '.join(facts)}"
        for name, value in rows.items():
            yield from _lines(name, value)
    elif rows:
        longest = sorted(rows, key=lambda name: -rows[name].get("observed_m", 0))[:_MAX_ROWS]
        cells = [[title, *rows[longest[0]]]]
        cells += [[f"  {name}", *map(_cell, rows[name].values())] for name in longest]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        for name, *values in cells:
            yield "  ".join([name.ljust(first), *map(str.rjust, values, widths)])
        if len(rows) > _MAX_ROWS:
            yield f"  and {len(rows) - _MAX_ROWS} more"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.{3 if abs(value) < 10 else 1}f}"
    return "-" if value is None else str(value)
