"""Text with a separator between the cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator

import numpy as np
import pandas as pd

from ... import checks
from ...errors import InputError
from . import limits
from .body import SPACES, Body, too_long
from .columns import Cells
from .decoding import pieces
from .layout import SAMPLE, Layout, Row, find_layout
from .numerals import MISSING, NUMBER, Numerals, thousands_mark

_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"  # a separator that does not occur
_DECLARATION = re.compile(rb'\s*"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
_FENCE = re.compile(rb"\s*```\w*(?=\n)")


def read_delimited(
    text: bytes, sep: str | None, decimal: str | None, skipped: Container[int] | None
) -> pd.DataFrame:
    """The table in `text`. Lines that are no part of it are emptied, so all keep their numbers."""
    if fence := _FENCE.match(text):
        text = _emptied(text, fence.end()).rstrip().removesuffix(b"```")
    if declared := _DECLARATION.match(text):
        text, sep = _emptied(text, declared.end()), sep or declared[1].decode()
    lines = sum(int(np.count_nonzero(np.asarray(piece) == ord("\n"))) for piece in pieces(text))
    checks.within_limit(lines - 1, checks.MAX_CANDIDATES, "rows in a file", limits.SMALLER)
    if skipped:
        text = b"".join(b"\n" if n in skipped else x for n, x in enumerate(io.BytesIO(text)))
    sample = _Sample(text, _separator(text) if sep is None else _checked(sep))
    layout = find_layout(sample.rows, header_first=skipped is not None)
    if sep is None and sample.is_one_column(layout):
        sample = _Sample(text, _ONE_COLUMN)
        layout = find_layout(sample.rows, header_first=skipped is not None)
    width = sample.width(layout)
    checks.within_limit(lines * width, checks.MAX_GRID_CELLS, "cells in a file", limits.SMALLER)
    frame = _table(Body(text, sample.sep, width, layout.body[0].line), layout, decimal)
    # Further down, a column may have appeared that the header does not reach.
    if frame.shape[1] > len({c for row in [layout.header, *layout.body] for c in row.cells}):
        below = (pair for pair in _rows(text, sample.sep) if pair[0].line > layout.header.line)
        sample.refuse_long(layout, below)
    return frame


class _Sample:
    """The first rows, as one separator splits them."""

    def __init__(self, text: bytes, sep: str) -> None:
        self.sep = sep
        self.rows: list[Row] = []
        self._fields: dict[int, int] = {}  # by line, the empty ones included
        for row, fields in _rows(text, sep):
            self._fields[row.line] = fields
            if row.cells:
                self.rows.append(row)
            if len(self.rows) == SAMPLE:
                break

    def fit(self) -> tuple[int, int]:
        """How much the separator cuts out as numbers, and how many rows it splits alike."""
        split = [row for row in self.rows if self._fields[row.line] > 1]
        numbers = (text for row in split for text in row.cells.values() if NUMBER.fullmatch(text))
        widths = Counter(self._fields[row.line] for row in split)
        return sum(map(len, numbers)), max(widths.values(), default=0)

    def is_one_column(self, layout: Layout) -> bool:
        """Whether the commas are all within cells, since the header has none."""
        spills = any(max(row.cells) > 0 for row in layout.body)
        return self.sep == "," and self._fields[layout.header.line] == 1 and spills

    def width(self, layout: Layout) -> int:
        """The most fields in a row."""
        self.refuse_long(layout, ((row, self._fields[row.line]) for row in layout.body))
        return max(n for line, n in self._fields.items() if line >= layout.header.line)

    def refuse_long(self, layout: Layout, rows: Iterable[tuple[Row, int]]) -> None:
        """Only empty fields may reach beyond the header."""
        most, named = self._fields[layout.header.line], max(layout.header.cells)
        for row, fields in rows:
            if fields > most and max(row.cells, default=0) > named:
                raise too_long(row.line + 1)


def _rows(text: bytes, sep: str) -> Iterator[tuple[Row, int]]:
    """Each row, with its number of fields."""
    lines = _lines(text)
    if sep == SPACES:
        lines = (line.replace("\t", " ").removeprefix("# ") for line in lines)
    reader, line = csv.reader(lines, delimiter=sep, skipinitialspace=True), 0
    try:
        for cells in reader:
            checks.within_limit(len(cells), limits.MAX_COLUMNS, "columns", limits.SMALLER)
            yield Row.of(line, cells), len(cells)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"A cell in line {line + 1} has no end. Close its quotes.") from error


def _checked(sep: object) -> str:
    if sep == r"\s+":
        return SPACES
    if not isinstance(sep, str) or len(sep) != 1 or not sep.isascii() or sep in '"\r\n\0':
        raise InputError(f'sep must be one character, such as ";", not {sep!r}.')
    return sep


def _separator(text: bytes) -> str:
    start = "".join(itertools.islice((line for line in _lines(text) if line.strip()), SAMPLE))
    fits = {sep: _Sample(text, sep).fit() for sep in _SEPARATORS if sep in start}
    best = [sep for sep, fit in fits.items() if fit == max(fits.values()) and fit[1]]
    if len(best) > 1 and fits[best[0]][1] > 1:
        raise _two_separators(best[0], best[1])
    return SPACES if _is_spaced(start.splitlines()) else best[0] if best else ","


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces part all lines alike, with numbers between them."""
    rows = [line.removeprefix("# ").split() for line in lines]
    if len(rows) < 2 or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        return False
    if any(sep in lines[0] for sep in _SEPARATORS):
        return False
    numeric = [all(map(NUMBER.fullmatch, column)) for column in zip(*rows[1:], strict=True)]
    # One column may hold 1 200, or 5 mg, or site 3, below a name of two words.
    if sum(numeric) == 1 or all(NUMBER.fullmatch(line.strip()) for line in lines[1:]):
        raise _two_separators(SPACES, ";")
    return any(numeric)


def _table(body: Body, layout: Layout, decimal: str | None) -> pd.DataFrame:
    """pandas converts the numbers if the whole file agrees with its first rows on their marks."""
    width = body.width
    samples = [[row.cells[c] for row in layout.body if c in row.cells] for c in range(width)]
    shown = [Numerals(texts).evidence for texts in samples]
    evidence = set().union(*shown)
    default = {"."} if body.sep == "," else set()  # where commas part the cells, 1.200 is 1.2
    if any("." in text and NUMBER.fullmatch(text) for texts in samples for text in texts):
        evidence |= default
    mark = decimal or ("," if evidence == {","} else ".")
    # In a single column, a row that holds only NA must not pass for an empty one.
    absent = ["", *MISSING] if len(layout.header.cells) > 1 else [""]
    missing = {c: absent if marks else [""] for c, marks in enumerate(shown)}
    # pandas drops a thousands mark wherever it stands, so it is told of none that may be stray.
    sure = decimal is not None or evidence == {mark}
    thousands = thousands_mark(mark, body.text, body.start) if sure else None
    raw = body.parsed(decimal=mark, thousands=thousands, na_values=missing)
    cells = Cells(raw)
    if decimal is None and (evidence | cells.evidence or default) != {mark}:
        floats = [c for c in range(width) if raw[c].dtype.kind == "f" and not shown[c]]
        if unsure := [c for c in floats if raw[c].notna().any()]:
            texts = dict.fromkeys(unsure, object)
            cells = Cells(body.parsed(decimal=mark, na_values=missing, dtype=texts))
    evidence |= cells.evidence
    fractional = {
        c for c, texts in enumerate(samples) if (shown[c] or {mark}) & set("".join(texts))
    }
    return cells.frame(layout, decimal, evidence, fractional)


def _lines(text: bytes) -> Iterator[str]:
    return (line.decode() for line in io.BytesIO(text))


def _emptied(text: bytes, end: int) -> bytes:
    return b"\n" * text.count(b"\n", 0, end) + text[end:]


def _two_separators(one: str, other: str) -> InputError:
    return InputError(
        f"Its cells may be parted by {one!r} or by {other!r}. "
        f"Decide with read_table(sep={one!r}) or read_table(sep={other!r})."
    )
