"""From the cells below a header to a frame with names, numbers and clean text."""

import re
import warnings
from collections.abc import Set
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import InputError
from ..cells import TRUTHS, unwrapped, unwrapped_all
from .layout import SAMPLE, Layout
from .numerals import MISSING, Numerals

_LETTER = re.compile(r"[^\W\d_eE]")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)


class Cells:
    """The columns below the header, by position."""

    def __init__(self, raw: pd.DataFrame) -> None:
        self._raw = raw
        self._columns = [_column(values) for _, values in raw.items()]

    @property
    def evidence(self) -> set[str]:
        """The decimal marks that the text shows."""
        mixed = (column for column in self._columns if isinstance(column, _Mixed))
        return {mark for column in mixed for mark in column.numerals.evidence}

    def frame(
        self, layout: Layout, decimal: str | None, evidence: Set[str], fractional: Set[int]
    ) -> pd.DataFrame:
        """The table without empty rows and columns. The `fractional` columns stay floats."""
        used = [
            position
            for position, column in enumerate(self._columns)
            if position in layout.header.cells or column.filled.any()
        ]
        filled = np.zeros(len(self._raw), dtype=bool)
        for position in used:
            if not filled.all():
                filled |= self._columns[position].filled
        if not filled.any():
            raise InputError("There are no rows below the header. Give at least one.")
        rows, names, columns = slice(None) if filled.all() else filled, layout.names(used), {}
        for position, name in zip(used, names, strict=True):
            values = self._columns[position].values(rows, decimal, evidence, name)
            columns[position] = values if position in fractional else _narrowed(values)
        frame = pd.DataFrame(columns, copy=False).set_axis(names, axis=1)
        if isinstance(last := frame.iloc[-1, 0], str) and _TOTAL.fullmatch(last):
            if _ends_in_sums(frame):
                above = Cells(self._raw.iloc[: np.flatnonzero(filled)[-1]])
                return above.frame(layout, decimal, evidence | above.evidence, fractional)
            advice = "If it is no part of the data, leave it out with .iloc[:-1]."
            warnings.warn(f"The table's last row is called {last!r}. {advice}", stacklevel=4)
        return frame


def _column(values: "pd.Series[Any]") -> "_Plain | _Mixed":
    if values.dtype.kind in "iufb":
        return _Plain(values)
    first = values.head(SAMPLE).dropna().tolist()
    if any(map(_is_word, first)) and pd.api.types.infer_dtype(values) == "string":
        return _Plain(_labels(values, repeated=len(set(first)) < len(first)))
    return _Mixed(values)


def _is_word(cell: object) -> bool:
    """Whether a cell rules out that its column holds numbers or truth values."""
    text = unwrapped(cell) if isinstance(cell, str) else ""
    special = text in MISSING or text.casefold() in TRUTHS or "inf" in text.casefold()
    return bool(_LETTER.search(text)) and not special


def _labels(values: "pd.Series[Any]", *, repeated: bool) -> "pd.Series[Any]":
    """Clean text. Python sees only the distinct cells, or the suspect ones, where that is quick."""
    suspects, text = values, values.str
    if repeated:
        suspects = pd.Series(values.unique())
    elif getattr(values.dtype, "storage", None) == "pyarrow" and hasattr(text, "isascii"):
        wrapped = (text.strip() != values) | text.startswith('"', na=False) | (values == "")
        suspects = values[wrapped | text.isascii().ne(True)]
    cells = suspects.dropna().tolist()
    if (cleaned := unwrapped_all(cells)) != cells or not all(cleaned):
        pairs = zip(cells, cleaned, strict=True)
        changes = {cell: clean or np.nan for cell, clean in pairs if cell != clean or not clean}
        values = values.mask(values.isin(changes), values.map(changes))
    return values.infer_objects()


class _Plain:
    """A column that is ready: numbers, truth values or clean text."""

    def __init__(self, column: "pd.Series[Any]") -> None:
        self._values = column

    @cached_property
    def filled(self) -> Array:
        return self._values.notna().to_numpy()

    def values(self, rows: Array | slice, *_: object) -> "pd.Series[Any]":
        values: pd.Series[Any] = self._values.iloc[rows]
        return values.reset_index(drop=True)


class _Mixed:
    """A column whose type is yet to be decided, held as its distinct cells."""

    def __init__(self, column: "pd.Series[Any]") -> None:
        codes, found = pd.factorize(column)
        # The code of a missing cell, -1, picks the empty text at the end.
        self._cells = np.array([*unwrapped_all(found.tolist()), ""], dtype=object)
        self._codes, self._blank = codes, self._cells == ""
        self._text = np.array([type(cell) is str for cell in self._cells]) & ~self._blank
        self.filled = ~self._blank[codes]
        stored = bool((~self._text & ~self._blank).any())
        self.numerals = Numerals(self._cells[self._text].tolist(), among_numbers=stored)

    def values(
        self, rows: Array | slice, decimal: str | None, evidence: Set[str], name: str
    ) -> "pd.Series[Any]":
        cells, texts = np.where(self._blank, np.nan, self._cells), self._cells[self._text]
        if (numbers := self.numerals.numbers(decimal, evidence, name)) is not None:
            cells[self._text] = numbers
        elif all(text.casefold() in TRUTHS for text in texts):
            cells[self._text] = [TRUTHS[text.casefold()] for text in texts]
        else:
            # A sheet stores the label 1 as a number, even among the labels A and B.
            others = ~self._text & ~self._blank
            cells[others] = [f"{c:.15g}" if type(c) is float else str(c) for c in cells[others]]
        codes = self._codes[rows]
        # The blank cells would make a column of floats or objects, even where no row has one.
        used = np.bincount(codes % len(cells), minlength=len(cells)) > 0
        levels = pd.Series(cells[used]).infer_objects()
        values: pd.Series[Any] = levels.iloc[(used.cumsum() - 1)[codes]].reset_index(drop=True)
        if pd.api.types.infer_dtype(levels) in ("date", "datetime"):
            return pd.to_datetime(values)
        return values


def _ends_in_sums(frame: pd.DataFrame) -> bool:
    numbers = frame.select_dtypes("number")
    last, sums = numbers.iloc[-1].dropna(), numbers.iloc[:-1].sum()
    return len(frame) > 2 and len(last) > 0 and np.allclose(last, sums[last.index], atol=0)


def _narrowed(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Whole numbers as integers. A sheet stores them as floats, and an empty row makes them so."""
    if values.dtype.kind != "f":
        return values
    numbers = values.to_numpy()
    whole = (abs(numbers) < 2**53).all() and (numbers == numbers.round()).all()
    return values.astype(np.int64) if whole else values
