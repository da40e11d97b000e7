"""One column of a table: its cells as numbers, truth values or labels."""

import contextlib
import datetime
import re
import unicodedata
import warnings
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import Array
from ..errors import InputError

_NUMBER_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?")
_SIGNS = str.maketrans("−－＋．", "--+.")
_WRAPPING = '"\ufeff\u200b'
TRUTHS = {"true": True, "false": False}
READ_TABLE = "If it comes from a file, pass the path, or read it with read_table."
_LOST_LABEL = f' read_csv takes labels such as "None" and "NA" for missing. {READ_TABLE}'
_MOST_LEVELS = 1000
"""A column with more distinct texts holds names or notes, in which case is no sign of a slip."""


def is_clean(values: "pd.Series[Any]") -> bool:
    """Whether a column already holds plain, finite numbers."""
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb"
    return plain and bool(np.isfinite(values.to_numpy()).all())


def cleaned(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    """`values` with a plain dtype, numbers read from text, and nothing missing or infinite."""
    blank = blanks(values)
    if blank.any():
        raise InputError(
            f"{what} has a missing value (NaN) in row {_row(values, blank)}. "
            "Fill it in, or drop the row." + _LOST_LABEL * (values.dtype.kind == "O")
        )
    if values.dtype.kind not in "iufbMm":
        values = _from_text(values, what)
    elif not isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        values = values.astype(values.to_numpy().dtype)
    if values.dtype.kind == "f" and (infinite := np.isinf(values.to_numpy())).any():
        raise InputError(f"{what} is infinite in row {_row(values, infinite)}. Use finite values.")
    return values


def with_clean_text(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    """`values` with their text as a factor's would be. The dtype and all other cells stay."""
    if values.dtype.kind not in "OU":
        return values
    codes, cells = distinct(values)
    clean, categorical = unwrapped_all(cells), isinstance(values.dtype, pd.CategoricalDtype)
    if len(clean) <= _MOST_LEVELS and not categorical:
        _twins(list(dict.fromkeys(c for c in clean if isinstance(c, str) and c)), what, warn=True)
    changed = [isinstance(a, str) and a != b for a, b in zip(cells, clean, strict=True)]
    if not any(changed):
        return values
    rows, texts = np.array([*changed, False])[codes], values.to_numpy(object, copy=True)
    texts[rows] = np.fromiter(clean, object)[codes[rows]]
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dict.fromkeys(unwrapped_all(dtype.categories.tolist()))
        dtype = pd.CategoricalDtype(list(levels), dtype.ordered)
    return pd.Series(texts, index=values.index, dtype=dtype)


def as_array(values: "pd.Series[Any]") -> Array:
    """A clean column as floats, as booleans, or as objects for text."""
    kind = values.dtype.kind
    return values.to_numpy(float if kind in "iuf" else bool if kind == "b" else object)


def as_numbers(values: "pd.Series[Any]", what: str) -> Array:
    """A clean column as a new array of floats."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"{what} must hold numbers, but {first_text(as_array(values))}")
    return values.to_numpy(float, copy=True)


def first_text(values: Array) -> str:
    """The end of a message about a column that holds text where numbers are needed."""
    text = next((value for value in values if not is_number(value)), None)
    if text is None:
        return "is categorical, and has text among its categories. Call astype(float) on it."
    if isinstance(text, datetime.date | datetime.time | datetime.timedelta):
        return f"holds {text!r}. Give times as numbers, as .dt.total_seconds() / 3600 does."
    return f"holds {text!r}. Write a bare number in that cell, with no unit, or drop its row."


def distinct(values: "pd.Series[Any]") -> tuple[Array, list[Any]]:
    """The position of each cell among the distinct values, or -1 if it is missing; and those."""
    try:
        codes, found = pd.factorize(values)
    except (TypeError, UnicodeError):  # cells that pandas cannot hash, such as lists
        texts = np.array([ascii(value) for value in values], dtype=object)
        codes = pd.factorize(np.where(values.isna(), np.nan, texts))[0]
        levels, first = np.unique(codes, return_index=True)
        return codes, values.iloc[first[levels >= 0]].tolist()
    return codes, found.tolist()


def blanks(values: "pd.Series[Any]") -> Array:
    if values.dtype.kind in "iufbMm":
        return np.asarray(pd.isna(values.array))
    codes, cells = distinct(values)
    empty = [isinstance(cell, str) and unwrapped(cell) in ("", "nan") for cell in cells]
    blank: Array = np.array([*empty, True])[codes]
    return blank


def unwrapped(text: str) -> str:
    """A cell without the spaces, the invisible marks and the pair of quotes round it."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def unwrapped_all(cells: list[Any]) -> list[Any]:
    """`cells`, with those that are text unwrapped."""
    with contextlib.suppress(TypeError):  # all are text, as a rule, and need no more than this
        joined = "\n".join(cells)
        if unicodedata.is_normalized("NFC", joined) and not any(c in joined for c in _WRAPPING):
            return list(map(str.strip, cells))
    return [unwrapped(cell) if isinstance(cell, str) else cell for cell in cells]


def trimmed(label: object) -> str:
    # Python reads the names of a function's arguments in this normal form too.
    return unicodedata.normalize("NFKC", unwrapped(str(label).removeprefix("ï»¿")))


def folded(label: object) -> str:
    return trimmed(label).casefold()


def is_number(value: Any) -> bool:
    try:
        return "_" not in str(value) and not np.isnan(_number(value))
    except (TypeError, ValueError, OverflowError):
        return False


def _from_text(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    codes, cells = distinct(values)
    known = cells = unwrapped_all(cells)
    if isinstance(values.dtype, pd.CategoricalDtype):
        known = unwrapped_all(values.cat.categories.tolist())
    texts = [cell for cell in known if not is_number(cell) and str(cell)]
    if all(str(cell).casefold() in TRUTHS for cell in known if str(cell)):
        cells = [TRUTHS[str(cell).casefold()] for cell in cells]
    elif not texts:
        cells = [_number(cell) for cell in cells]
    elif all(isinstance(text, str) and _NUMBER_WITH_COMMA.fullmatch(text) for text in texts):
        raise InputError(
            f"{what} holds {texts[0]!r}, a number with a decimal or thousands comma. {READ_TABLE}"
        )
    read = pd.Series(cells).iloc[codes].set_axis(values.index)
    if not (texts and read.dtype.kind == "O" and all(isinstance(cell, str) for cell in known)):
        return read
    known = list(dict.fromkeys(known))
    twins = _twins(known, what, warn=not isinstance(values.dtype, pd.CategoricalDtype))
    # With labels such as "1", "2", "A", the categories keep any subset of the rows text too.
    fragile = twins or any(is_number(cell) or cell.casefold() in TRUTHS for cell in known)
    return read.astype(pd.CategoricalDtype(known)) if fragile else read


def _twins(levels: list[str], what: str, *, warn: bool) -> bool:
    """Whether two of the distinct `levels` look alike."""
    first: dict[str, str] = {}
    twins = [(t, c) for c in levels if (t := first.setdefault(folded(c).rstrip("."), c)) != c]
    if twins and warn:
        advice = 'Spell them alike or, if they do differ, call astype("category") on the column.'
        warnings.warn(
            f"{what} has the two levels {checks.listed(twins[0])}. {advice}", stacklevel=3
        )
    return bool(twins)


def _number(value: Any) -> float:
    return float(value.translate(_SIGNS) if isinstance(value, str) else value)


def _row(values: "pd.Series[Any]", mask: Array) -> str:
    return repr(values.index[mask].tolist()[0])
