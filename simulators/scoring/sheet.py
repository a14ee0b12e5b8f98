"""The rows of a result or label file, read column by column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

import numpy as np

from shared.arrays import AnyArray, Floats, Ints
from shared.errors import InputError
from shared.text import folded
from shared.timescale import from_datetime

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Sheet:
    """Cells are text, as in a file, or plain values. A column that is not there is empty."""

    rows: Sequence[Mapping[str, object]]
    name: str = "the results"
    lines: Sequence[int] = ()
    decimal_comma: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def words(self, column: str) -> AnyArray:
        cells = (row.get(column) for row in self.rows)
        return np.array(["" if cell is None else str(cell) for cell in cells], str)

    def lower(self, column: str) -> AnyArray:
        return np.array([folded(word) for word in self.words(column).tolist()], str)

    def numbers(self, column: str, required: bool = False) -> Floats:
        def parse(text: str) -> float:
            value = (
                float(text.replace(",", ".") if self.decimal_comma else text) if text else np.nan
            )
            if required and not np.isfinite(value):
                raise ValueError
            return value

        return np.array(self._parsed(column, parse, "a number, such as 12.5"), float)

    def points(self, first: str, second: str) -> Floats:
        return np.column_stack([self.numbers(first, True), self.numbers(second, True)])

    def times_ns(self, column: str) -> Ints:
        def parse(text: str) -> int:
            return from_datetime(datetime.fromisoformat(text))

        return np.array(self._parsed(column, parse, "a time like 2025-06-03T09:30:00.5Z"), np.int64)

    def _parsed(self, column: str, parse: Callable[[str], Parsed], wanted: str) -> list[Parsed]:
        values = []
        for index, text in enumerate(self.words(column).tolist()):
            try:
                values.append(parse(text))
            except ValueError:
                where = f"line {self.lines[index]}" if self.lines else f"row {index + 1}"
                raise InputError(
                    f"{self.name}, {where}: {column} is {text!r}; write {wanted}"
                ) from None
        return values
