"""Tables as people have them, turned into clean frames and arrays."""

import re
import unicodedata
import warnings
from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import checks
from .arrays import Array
from .errors import InputError
from .points import Points

Table: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | ArrayLike

UNNAMED = "point"
"""The name of the column that a bare 1-D array becomes."""

_NUMBER_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?")
_SIGNS = str.maketrans("−－＋．", "--+.")
_TRUTHS = {"true": True, "false": False}
_LOST_LABEL = ' If it was a label such as "None" or "NA", use read_csv(keep_default_na=False).'
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}


def as_frame(table: Table, what: str) -> pd.DataFrame:
    """`table` as a new DataFrame, without rows and columns that are empty throughout."""
    frame = unread_frame(table, what)
    return frame_without_blanks(frame, filled_rows(frame), what)


def unread_frame(table: Any, what: str, *, excerpt: bool = False) -> pd.DataFrame:
    """`table` as a DataFrame, just as it stands. An `excerpt` may only look like a misread file."""
    if isinstance(table, str | bytes | Set) or not np.iterable(table):
        raise InputError(
            f"{what} must be a DataFrame, a dict of columns or a 1-D array, "
            f"not a {type(table).__name__}. Read a file with pandas.read_csv."
        )
    rows = f"rows in {what}"
    if isinstance(table, Mapping):
        table = {k: checks.sized(v, rows) if np.iterable(v) else v for k, v in table.items()}
    table = checks.sized(table, rows)
    if isinstance(table, pd.DataFrame):
        if not excerpt:
            _refuse_shifted(table, what)
        return table
    if isinstance(table, pd.Series):
        return table.to_frame(UNNAMED if table.name is None else table.name)
    try:
        if isinstance(table, Mapping):
            single = all(pd.api.types.is_scalar(column) for column in table.values())
            return pd.DataFrame([table] if single else table)
        table = table if isinstance(table, np.ndarray) else list(table)
        if len(table) and isinstance(table[0], Mapping | np.void):
            return pd.DataFrame(table)
        if np.ndim(table) == 1:
            return pd.DataFrame({UNNAMED: table})
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{what} cannot be read as a table: {error}.") from error
    raise InputError(f"{what} has several columns but no names. Pass a DataFrame or a dict.")


def filled_rows(frame: pd.DataFrame) -> Array:
    """Which rows hold anything. In a table of one column, a blank is a missing value instead."""
    filled = np.full(len(frame), frame.shape[1] == 1)
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        if not filled.all():
            filled |= ~_blank(column)
    return filled


def frame_without_blanks(frame: pd.DataFrame, filled: Array, what: str) -> pd.DataFrame:
    """A copy of the `filled` rows, without the columns that have neither a name nor a value."""
    keep = [not (_nameless(name) and _blank(column).all()) for name, column in frame.items()]
    if not filled.any() or not any(keep):
        raise InputError(f"There are no rows in {what}. Give at least one.")
    return frame.copy() if filled.all() and all(keep) else frame.loc[filled, keep].copy()


def is_filler(label: Hashable, values: "pd.Series[Any]") -> bool:
    """Whether a column is empty, or is the row numbers that `to_csv` writes first."""
    return label == "Unnamed: 0" or bool(_blank(values).all())


def matches(frame: pd.DataFrame, names: Sequence[str]) -> dict[Hashable, str]:
    """The name that each label stands for: exactly, or else apart from spaces, or else case."""
    taken: dict[Hashable, str] = {}
    for fold in (str, _trimmed, _folded):
        for name in (name for name in names if name not in taken.values()):
            found = [c for c in frame.columns if c not in taken and fold(c) == fold(name)]
            # read_csv renames the second of two equal headers.
            found += [c for c in frame.columns if found and str(c) == f"{found[0]}.1"]
            if len(found) > 1:
                raise InputError(
                    f"The columns {checks.listed(found)} could each be {name!r}. "
                    "Drop or rename one."
                )
            taken |= dict.fromkeys(found, name)
    return taken


def column(frame: pd.DataFrame, name: str, what: str) -> "pd.Series[Any]":
    """The column `name`, with numbers as numbers and no missing value."""
    for label in matches(frame, [name]):
        return cleaned(frame[label], f"The column {name!r} of {what}")
    raise _no_column(frame, name, what)


def with_columns(frame: pd.DataFrame, names: Sequence[str], what: str) -> pd.DataFrame:
    """`frame` with the columns `names` spelt exactly so, and cleaned. Others stay as they are."""
    if len(names) == 1 and list(frame.columns) == [UNNAMED]:
        frame = frame.set_axis(list(names), axis=1)
    taken = matches(frame, names)
    if missing := [name for name in names if name not in taken.values()]:
        raise _no_column(frame, missing[0], what)
    frame = frame.rename(columns=taken)
    for name in names:
        frame[name] = column(frame, name, what).array
    return frame


def as_points(frame: pd.DataFrame, names: Sequence[str]) -> Points:
    """The clean columns `names` of `frame` as arrays."""
    return Points({name: as_array(frame[name]) for name in names}, len(frame))


def read_points(table: Table, names: Sequence[str], what: str) -> Points:
    """The columns `names` of any table as arrays."""
    return as_points(with_columns(as_frame(table, what), names, what), names)


def as_array(values: "pd.Series[Any]") -> Array:
    """A clean column as floats, as booleans, or as objects for text."""
    kind = values.dtype.kind
    return values.to_numpy(float if kind in "iuf" else bool if kind == "b" else object)


def as_numbers(values: "pd.Series[Any]", what: str) -> Array:
    """A clean column as a new array of floats."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"{what} must hold numbers, but {first_text(as_array(values))}")
    return values.to_numpy(float, copy=True)


def aligned(values: Any, index: "pd.Index[Any]", filled: Array, what: str) -> Array:
    """One number for each `filled` row of a table. A Series or a dict is matched by label."""
    wanted = index if filled.all() else index[filled]
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        shape = values.shape if hasattr(values, "shape") else np.array(values, object).shape
        if shape not in (index.shape, wanted.shape):
            raise InputError(
                f"The {what} have shape {shape}, but there are {len(wanted)} points. "
                "Give one number for each."
            )
        values = pd.Series(values).set_axis(index if len(values) == len(index) else wanted)
    if values.index.equals(index):
        values = values if filled.all() else values[filled]
    elif not values.index.equals(wanted):
        if values.index.nlevels == wanted.nlevels:
            values = values[values.index.isin(wanted)]
        if not (wanted.is_unique and values.index.is_unique):
            raise InputError(
                f"The {what} cannot be matched to the points, because an index repeats a label. "
                "Call reset_index() on both, or put the values in a column of the table."
            )
        places = values.index.to_flat_index().get_indexer(wanted.to_flat_index())
        if len(absent := wanted[places < 0]):
            raise InputError(
                f"The {what} are matched to the points by index, and have no label "
                f"{absent.tolist()[0]!r}. Give them the table's index, or pass a plain array."
            )
        values = values.iloc[places]
    return as_numbers(cleaned(values, f"The list of {what}"), f"The list of {what}")


def first_text(values: Array) -> str:
    """The end of a message about a column that holds text where numbers are needed."""
    text = next((value for value in values if not _is_number(value)), None)
    if text is None:
        return "is categorical, and has text among its categories. Call astype(float) on it."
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


def cleaned(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    """`values` with a plain dtype, numbers read from text, and nothing missing or infinite."""
    blank = _blank(values)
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


def _from_text(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    codes, cells = distinct(values)
    cells = [_unwrapped(cell) if isinstance(cell, str) else cell for cell in cells]
    known = cells
    if isinstance(values.dtype, pd.CategoricalDtype):
        known = [_unwrapped(c) if isinstance(c, str) else c for c in values.cat.categories]
    texts = [cell for cell in known if not _is_number(cell) and str(cell)]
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
    twins = [(t, c) for c in known if (t := first.setdefault(_folded(c).rstrip("."), c)) != c]
    if twins and not isinstance(values.dtype, pd.CategoricalDtype):
        advice = 'Spell them alike or, if they do differ, call astype("category") on the column.'
        warnings.warn(
            f"{what} has the two levels {checks.listed(twins[0])}. {advice}", stacklevel=2
        )
    # With labels such as "1", "2", "A", the categories keep any subset of the rows text too.
    fragile = twins or any(_is_number(cell) or cell.casefold() in _TRUTHS for cell in known)
    return read.astype(pd.CategoricalDtype(known)) if fragile else read


def _refuse_shifted(frame: pd.DataFrame, what: str) -> None:
    """Where rows have more fields than the header, read_csv makes the first ones an index."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) or index.name is not None or frame.empty:
        return
    last, cause = frame.iloc[:, -1], ""
    if index.dtype.kind == "f" and frame.shape[1] > 1 and last.isna().all():
        cause = "If each row ends in a comma, read the file with read_csv(index_col=False)."
    elif index.dtype.kind == "i" and frame.shape[1] == 1 and last.dtype.kind in "if":
        rising = index.is_monotonic_increasing and 1 < index.nunique() < len(index)
        digits = rising and (last.dropna() % 1 == 0).all() and 2 * last.nunique() <= len(last)
        if digits and pd.MultiIndex.from_arrays([index, last]).is_unique:
            cause = 'If it has decimal commas, read the file with read_csv(sep=";", decimal=",").'
    if cause:
        raise InputError(
            f"The first field of each row of {what} seems to have become the index. {cause} "
            "If the table is right, call reset_index(drop=True) on it."
        )


def _no_column(frame: pd.DataFrame, name: str, what: str) -> InputError:
    message = f"There is no column {name!r} in {what}; the columns are {checks.listed(frame)}."
    wanted, top = _folded(name), frame.head(20)
    rows = [
        [*row, *(label if isinstance(label, tuple) else [label])]
        for label, row in zip(top.index, top.to_numpy(), strict=True)
    ]
    spaced = frame.shape[1] == 1 and all(len(str(row[0]).split()) > 1 for row in rows)
    for mark, word in (_SEPARATORS | {" ": "spaces"} if spaced else _SEPARATORS).items():
        if any(wanted in map(_folded, str(c).split(mark)) for c in frame if mark in str(c)):
            sep = {"\t": r'"\t"', " ": r'r"\s+"'}.get(mark, f'"{mark}"')
            return InputError(
                f"{message} One column holds {word}: read the file with read_csv(sep={sep})"
                + (', and add decimal="," if it has decimal commas.' if mark == ";" else ".")
            )
    # The index, where it counts rows, still counts the empty ones that were dropped.
    lines = top.index if top.index.dtype.kind == "i" else range(len(top))
    for line, row in zip(lines, rows, strict=True):
        if any(_folded(part) == wanted for cell in row for part in re.split(r"[;\t,]", str(cell))):
            return InputError(
                f"{message} The header seems to stand below a title: read the file with "
                f"read_csv(header={line + 1}), or skip the lines above it with skiprows."
            )
    if wanted in map(_folded, frame.index.names):
        return InputError(f"{message} It is the index: call reset_index() on the table.")
    if any(isinstance(label, str) and _is_number(label) for label in frame):
        return InputError(f"{message} If the file has no header, use read_csv(names=[...]).")
    return InputError(message + (checks.suggestion(name, frame.columns) or " Add it."))


def _blank(values: "pd.Series[Any]") -> Array:
    if values.dtype.kind in "iufbMm":
        return values.isna().to_numpy()
    codes, cells = distinct(values)
    empty = [isinstance(cell, str) and _unwrapped(cell) in ("", "nan") for cell in cells]
    blank: Array = np.array([*empty, True])[codes]
    return blank


def _nameless(label: Hashable) -> bool:
    return _trimmed(label) in ("", "nan", "None", "<NA>") or str(label).startswith("Unnamed:")


def _unwrapped(text: str) -> str:
    """A cell without the spaces, the invisible marks and the pair of quotes round it."""
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _trimmed(label: object) -> str:
    # Python reads the names of a function's arguments in this normal form too.
    return unicodedata.normalize("NFKC", _unwrapped(str(label).removeprefix("ï»¿")))


def _folded(label: object) -> str:
    return _trimmed(label).casefold()


def _number(value: Any) -> float:
    return float(value.translate(_SIGNS) if isinstance(value, str) else value)


def _is_number(value: Any) -> bool:
    try:
        return "_" not in str(value) and not np.isnan(_number(value))
    except (TypeError, ValueError, OverflowError):
        return False


def _row(values: "pd.Series[Any]", mask: Array) -> str:
    return repr(values.index[mask].tolist()[0])
