"""Where the table starts: its header, among titles, notes and units."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ..cells import unwrapped
from .numerals import MISSING, NUMBER

SAMPLE = 200
"""The number of filled rows from which the layout is judged."""

# A number, a date or a time in any notation, or a truth value.
_VALUE = re.compile(rf"\W*+\d[\d\W]*+|{NUMBER.pattern}|(?i:true|false)")
_SYMBOL = (
    r"(?:[kcdmµμunpMG]?(?:g|m|[lL]|s|mol|M|Pa|bar|J|W|Wh|V|Hz|N|K)|mA|min|sec|hr?s?|d|yr?|rpm|ppm"
    r"|(?:hour|day|week|month|year)s?|(?:°|deg) ?[CF]?|EUR|USD|GBP|CHF|pcs|I?U|1(?=/))\^?[23²³]?"
)
_UNIT = re.compile(rf"[\[(].*[^\d\s.,].*[\])]|[-–%$€£¥]+|{_SYMBOL}(?:[/·* ]{_SYMBOL})*")


class Row(NamedTuple):
    """A row that holds something: its line, counted from 0, and its filled cells by column."""

    line: int
    cells: dict[int, str]

    @classmethod
    def of(cls, line: int, cells: Sequence[object]) -> "Row":
        texts = (f"{c:.15g}" if isinstance(c, float) else unwrapped(str(c)) for c in cells)
        return cls(line, {column: text for column, text in enumerate(texts) if text})

    def __str__(self) -> str:
        return f"line {self.line + 1} ({', '.join(self.cells.values())[:60]!r})"


@dataclass(frozen=True)
class Layout:
    """The header, and the sampled rows of data below it."""

    header: Row
    body: list[Row]

    def names(self, columns: Sequence[int]) -> list[str]:
        """The names of these columns. Missing and repeated ones are as `read_csv` has them."""
        names, seen = [], Counter[str]()
        for position, column in enumerate(columns):
            name = self.header.cells.get(column, f"Unnamed: {position}")
            name = " ".join(name.removeprefix("# " * (position == 0)).split())
            names.append(f"{name}.{seen[name]}" if seen[name] else name)
            seen[name] += 1
        return names


def find_layout(rows: list[Row], *, header_first: bool) -> Layout:
    """The layout of a table that starts with these rows."""
    if not rows and header_first:
        raise InputError("It is empty, or skiprows leaves nothing of it. Skip fewer lines.")
    if not rows:
        raise InputError("It is empty. Save the table again.")
    shape = Shape(rows)
    at = 0 if header_first else _header(rows, shape)
    body = rows[at + 1 :]
    if body and shape.is_units(body[0], rows[at]):
        body = body[1:]
    if not body:
        raise InputError(f"There are no rows below the header in {rows[at]}. Give at least one.")
    return Layout(rows[at], body)


class Shape:
    """What most rows look like: how many cells they fill, and which of those hold values."""

    def __init__(self, rows: list[Row]) -> None:
        rows = rows[len(rows) // 2 :]  # the upper half of a small table may be all titles
        cells = [(c, text) for row in rows for c, text in row.cells.items() if text not in MISSING]
        filled = Counter(column for column, _ in cells)
        values = Counter(column for column, text in cells if _VALUE.fullmatch(text))
        self.numeric = {column for column in values if 2 * values[column] >= filled[column]}
        self.width = statistics.median_low(len(row.cells) for row in rows)

    def values(self, row: Row) -> int:
        return sum(bool(_VALUE.fullmatch(text)) for text in self._numeric_cells(row))

    def words(self, row: Row) -> int:
        """How many words the row has where values belong."""
        return len(self._numeric_cells(row)) - self.values(row)

    def is_data(self, row: Row) -> bool:
        return len(row.cells) >= self.width and self.values(row) > 0 and not self.words(row)

    def is_units(self, row: Row, above: Row) -> bool:
        """Whether the row is units below their names, rather than names below a title."""
        return row.cells.keys() <= above.cells.keys() and all(
            _UNIT.fullmatch(text) if column in self.numeric else text in ("-", "–")
            for column, text in row.cells.items()
        )

    def likeness(self, row: Row) -> tuple[bool, bool, bool, int]:
        """How much like a header the row is. Greater is more so."""
        wide, names = 2 * len(row.cells) >= self.width, set(row.cells.values()) - MISSING
        return wide, not self.values(row), not _is_comment(row), len(names)

    def _numeric_cells(self, row: Row) -> list[str]:
        return [t for column, t in row.cells.items() if column in self.numeric and t not in MISSING]


def _header(rows: list[Row], shape: Shape) -> int:
    """The position of the row that is most like a header, above the first row of data."""
    data = next((at for at, row in enumerate(rows) if shape.is_data(row)), None)
    if data is None:
        return _header_of_words(rows, shape)
    later = [
        at
        for at in range(data + 1, len(rows) - 1)
        if rows[at].line > rows[at - 1].line + 1
        and shape.words(rows[at]) == len(shape.numeric)
        and len(rows[at].cells) >= shape.width
        and shape.is_data(rows[at + 1])
    ]
    top = [at for at in range(data) if not (at and shape.is_units(rows[at], rows[at - 1]))]
    if not top and not later:
        raise InputError(
            f"It seems to have no header: {rows[0]} holds values. Write the columns' names above "
            "it or, if these are the names, use read_table(skiprows=0)."
        )
    if not top:
        return later[0]
    at = max(reversed(top), key=lambda at: shape.likeness(rows[at]))
    if later:
        raise InputError(
            f"A table starts in {rows[at]} and another in {rows[later[0]]}. Read the second with "
            f"read_table(skiprows={rows[later[0]].line}), or save each on its own."
        )
    first, second = rows[at - 1], rows[at]
    if first.line + 1 == second.line and shape.likeness(first) == shape.likeness(second):
        both = [*range(first.line), second.line]
        raise InputError(
            f"The header may be {first} or {second}. Take the first with "
            f"read_table(skiprows={both}), the second with read_table(skiprows={second.line}), "
            f"or keep the second as data with read_table(skiprows={first.line})."
        )
    return at


def _header_of_words(rows: list[Row], shape: Shape) -> int:
    """Where the data are words too, the header is the first full row. Its corner may be empty."""
    full = (
        at
        for at, row in enumerate(rows)
        if len(row.cells.keys() | {min(rows[-1].cells)}) >= shape.width and not _is_comment(row)
    )
    return next(full, 0)


def _is_comment(row: Row) -> bool:
    return next(iter(row.cells.values())).startswith("# ")
