"""One column of a table: its cells as numbers, truth values or labels."""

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
_TRUTHS = {"true": True, "false": False}
_LOST_LABEL = ' If it was a label such as "None" or "NA", use read_csv(keep_default_na=False).'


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
    return (
        f"holds {text!r}. Correct that cell, or leave its row out with read_csv(skiprows=...), "
        "or name it in read_csv(na_values=...) and drop its row."
    )


def distinct(values: "pd.Series[Any]") -> tuple[Array, list[Any]]:
    """The position of each cell among the distinct values, or -1 if it is missing; and those."""
    try:
        codes, found = pd.factorize(values)
    except (TypeError, UnicodeError):  # cells that pandas cannot hash, such as lists
        codes = pd.factorize(np.array([ascii(value) for value in values], dtype=object))[0]
        return codes, values.iloc[np.unique(codes, return_index=True)[1]].tolist()
    return codes, found.tolist()


def blanks(values: "pd.Series[Any]") -> Array:
    if values.dtype.kind in "iufbMm":
        return np.asarray(pd.isna(values.array))
    codes, cells = distinct(values)
    empty = [isinstance(cell, str) and _unwrapped(cell) in ("", "nan") for cell in cells]
    blank: Array = np.array([*empty, True])[codes]
    return blank


def trimmed(label: object) -> str:
    # Python reads the names of a function's arguments in this normal form too.
    return unicodedata.normalize("NFKC", _unwrapped(str(label).removeprefix("ï»¿")))


def folded(label: object) -> str:
    return trimmed(label).casefold()


def is_number(value: Any) -> bool:
    try:
        return "_" not in str(value) and not np.isnan(_number(value))
    except (TypeError, ValueError, OverflowError):
        return False


def _from_text(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    codes, cells = distinct(values)
    cells = [_unwrapped(cell) if isinstance(cell, str) else cell for cell in cells]
    known = cells
    if isinstance(values.dtype, pd.CategoricalDtype):
        known = [_unwrapped(c) if isinstance(c, str) else c for c in values.cat.categories]
    texts = [cell for cell in known if not is_number(cell) and str(cell)]
    if all(str(cell).casefold() in _TRUTHS for cell in known if str(cell)):
        cells = [_TRUTHS[str(cell).casefold()] for cell in cells]
    elif not texts:
        cells = [_number(cell) for cell in cells]
    elif all(isinstance(text, str) and _NUMBER_WITH_COMMA.fullmatch(text) for text in texts):
        raise InputError(
            f"{what} holds {texts[0]!r}, a number with a comma. For a decimal comma, read the "
            'file with read_csv(decimal=","), and add thousands="." if it has points too. '
            'For commas between thousands, use read_csv(thousands=",").'
        )
    read = pd.Series(cells).iloc[codes].set_axis(values.index)
    if not (texts and read.dtype.kind == "O" and all(isinstance(cell, str) for cell in known)):
        return read
    known = list(dict.fromkeys(known))
    first: dict[str, str] = {}
    twins = [(t, c) for c in known if (t := first.setdefault(folded(c).rstrip("."), c)) != c]
    if twins and not isinstance(values.dtype, pd.CategoricalDtype):
        advice = 'Spell them alike or, if they do differ, call astype("category") on the column.'
        warnings.warn(
            f"{what} has the two levels {checks.listed(twins[0])}. {advice}", stacklevel=2
        )
    # With labels such as "1", "2", "A", the categories keep any subset of the rows text too.
    fragile = twins or any(is_number(cell) or cell.casefold() in _TRUTHS for cell in known)
    return read.astype(pd.CategoricalDtype(known)) if fragile else read


def _unwrapped(text: str) -> str:
    """A cell without the spaces, the invisible marks and the pair of quotes round it."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _number(value: Any) -> float:
    return float(value.translate(_SIGNS) if isinstance(value, str) else value)


def _row(values: "pd.Series[Any]", mask: Array) -> str:
    return repr(values.index[mask].tolist()[0])
