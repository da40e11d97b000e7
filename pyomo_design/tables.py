"""Tables as people have them, turned into clean frames and arrays."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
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


def as_frame(table: Table, what: str) -> pd.DataFrame:
    """`table` as a new DataFrame, without rows and columns that are empty throughout."""
    frame = unread_frame(table, what)
    return frame_without_blanks(frame, filled_rows(frame), what)


def unread_frame(table: Any, what: str) -> pd.DataFrame:
    """`table` as a DataFrame, just as it stands."""
    if isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise InputError(
            f"{what} must be a DataFrame, a dict of columns or a 1-D array, "
            f"not a {type(table).__name__}."
        )
    longest = table.values() if isinstance(table, Mapping) else [table]
    for size in (len(column) for column in longest if hasattr(column, "__len__")):
        checks.within_limit(size, checks.MAX_CANDIDATES, f"rows in {what}", "Use a coarser table.")
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame(UNNAMED if table.name is None else table.name)
    try:
        if isinstance(table, Mapping):
            single = all(np.ndim(column) == 0 for column in table.values())
            return pd.DataFrame([dict(table)] if single else dict(table))
        rows = table if isinstance(table, np.ndarray) else list(table)
        if len(rows) and isinstance(rows[0], Mapping):
            return pd.DataFrame(rows)
        if np.ndim(rows) == 1:
            return pd.DataFrame({UNNAMED: rows})
    except ValueError as error:
        raise InputError(f"{what} cannot be read as a table: {error}.") from error
    raise InputError(f"{what} has several columns but no names. Pass a DataFrame or a dict.")


def filled_rows(frame: pd.DataFrame) -> Array:
    """Which rows hold anything. In a table of one column, a blank is a missing value instead."""
    filled = np.full(len(frame), frame.shape[1] == 1)
    for _, column in frame.items():
        if not filled.all():
            filled |= ~_blank(column)
    return filled


def frame_without_blanks(frame: pd.DataFrame, filled: Array, what: str) -> pd.DataFrame:
    """A copy of the `filled` rows, without the columns that have neither a name nor a value."""
    keep = [not (_nameless(name) and _blank(column).all()) for name, column in frame.items()]
    if not filled.any() or not any(keep):
        raise InputError(f"There are no rows in {what}. Give at least one.")
    return frame.copy() if filled.all() and all(keep) else frame.loc[filled, keep].copy()


def find_column(frame: pd.DataFrame, name: str) -> Hashable | None:
    """The label that is `name`, or else is `name` apart from case and surrounding spaces."""
    for fold in (str, _trimmed, lambda s: _trimmed(s).casefold()):
        found = [label for label in frame.columns if fold(label) == fold(name)]
        if len(found) > 1:
            raise InputError(
                f"The columns {checks.listed(found)} could each be {name!r}. Drop one."
            )
        if found:
            return found[0]
    return None


def column(frame: pd.DataFrame, name: str, what: str) -> "pd.Series[Any]":
    """The column `name`, with numbers as numbers and no missing value."""
    label = find_column(frame, name)
    if label is None:
        raise _no_column(frame, name, what)
    return cleaned(frame[label], f"The column {name!r} of {what}")


def with_columns(frame: pd.DataFrame, names: Sequence[str], what: str) -> pd.DataFrame:
    """`frame` with the columns `names` spelt exactly so, and cleaned. Others stay as they are."""
    if len(names) == 1 and list(frame.columns) == [UNNAMED]:
        frame = frame.set_axis(list(names), axis=1)
    taken: dict[Hashable | None, str] = {}
    for name in sorted(names, key=lambda name: name not in frame.columns):
        free = frame.drop(columns=list(taken)) if name not in frame.columns else frame
        if (label := find_column(free, name)) is None:
            raise _no_column(frame, name, what)
        taken[label] = name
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
    """A clean column as floats."""
    if values.dtype.kind not in "iufb":
        raise InputError(f"{what} must hold numbers, but {first_text(as_array(values))}")
    return values.to_numpy(float)


def aligned(values: Any, index: "pd.Index[Any]", filled: Array, what: str) -> Array:
    """One number for each `filled` row of a table. A Series or a dict is matched by label."""
    wanted = index if filled.all() else index[filled]
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        if np.ndim(values) != 1 or len(values) not in (len(index), len(wanted)):
            raise InputError(
                f"The {what} have shape {np.shape(values)}, but there are {len(wanted)} points. "
                "Give one number for each."
            )
        values = pd.Series(values).set_axis(index if len(values) == len(index) else wanted)
    if values.index.equals(index):
        values = values if filled.all() else values[filled]
    elif not values.index.equals(wanted):
        if not (wanted.is_unique and values.index.is_unique):
            raise InputError(
                f"The {what} cannot be matched to the points, because an index repeats a label. "
                "Call reset_index() on both, or put the values in a column of the table."
            )
        if len(absent := wanted.difference(values.index, sort=False)):
            raise InputError(
                f"The {what} are matched to the points by index, and have no label "
                f"{absent.tolist()[0]!r}. Give them the table's index, or pass a plain array."
            )
        values = values.reindex(wanted)
    return as_numbers(cleaned(values, f"The list of {what}"), f"The list of {what}")


def first_text(values: Array) -> str:
    """The end of a message about a column that holds text where numbers are needed."""
    text = next((value for value in values if not _is_number(value)), values[0])
    return (
        f"holds {text!r}. Correct that cell, or name it in read_csv(na_values=...) "
        "and drop its row."
    )


def cleaned(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    """`values` with a plain dtype, numbers read from text, and nothing missing or infinite."""
    blank = _blank(values)
    if blank.any():
        raise InputError(
            f"{what} has a missing value (NaN) in row {_row(values, blank)}. "
            "Fill it in, or drop the row."
        )
    if values.dtype.kind not in "iufbMm":
        values = _from_text(values.astype(object), what)
    elif not isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        values = values.astype(values.to_numpy().dtype)
    if values.dtype.kind == "f" and (infinite := np.isinf(values.to_numpy())).any():
        raise InputError(f"{what} is infinite in row {_row(values, infinite)}. Use finite values.")
    return values


def _from_text(values: "pd.Series[Any]", what: str) -> "pd.Series[Any]":
    values = values.map(lambda value: value.strip() if isinstance(value, str) else value)
    if values.dtype.kind in "iufb":
        return values
    texts = [value for value in values.unique() if not _is_number(value)]
    if not texts:
        return values.map(float)
    if all(isinstance(text, str) and _NUMBER_WITH_COMMA.fullmatch(text) for text in texts):
        raise InputError(
            f"{what} holds {texts[0]!r}, a number with a comma. For a decimal comma, read the "
            'file with read_csv(decimal=","); for thousands, with read_csv(thousands=",").'
        )
    return values


def _no_column(frame: pd.DataFrame, name: str, what: str) -> InputError:
    message = f"There is no column {name!r} in {what}; the columns are {checks.listed(frame)}."
    wanted = name.casefold()
    for mark, word in ((";", "semicolons"), ("\t", "tabs"), (",", "commas"), ("|", "bars")):
        headers = [str(label) for label in frame.columns if mark in str(label)]
        if any(wanted in (_trimmed(p).casefold() for p in h.split(mark)) for h in headers):
            sep = mark.replace("\t", r"\t")
            return InputError(
                f'{message} One column holds {word}: read the file with read_csv(sep="{sep}").'
            )
    top = frame.head(20)
    for number, (label, row) in enumerate(zip(top.index, top.to_numpy(), strict=True), start=1):
        cells = [*row, *(label if isinstance(label, tuple) else [label])]
        parts = (part for cell in cells for part in re.split(r"[;\t,]", str(cell)))
        if any(_trimmed(part).casefold() == wanted for part in parts):
            return InputError(
                f"{message} The header seems to stand below a title: read the file with "
                f"read_csv(header={number}), or skip the lines above it with skiprows."
            )
    if name in frame.index.names:
        return InputError(f"{message} It is the index: call reset_index() on the table.")
    return InputError(message + (checks.suggestion(name, frame.columns) or " Add it."))


def _blank(values: "pd.Series[Any]") -> Array:
    blank = values.isna().to_numpy()
    if values.dtype.kind in "iufbMm":
        return blank
    spaces = [isinstance(value, str) and not value.strip() for value in values.astype(object)]
    return blank | np.array(spaces, dtype=bool)


def _nameless(label: Hashable) -> bool:
    return not _trimmed(label) or str(label).startswith("Unnamed:") or label != label


def _trimmed(label: object) -> str:
    return str(label).replace("\ufeff", "").strip().strip('"')


def _is_number(value: Any) -> bool:
    try:
        return "_" not in str(value) and not np.isnan(float(value))
    except (TypeError, ValueError):
        return False


def _row(values: "pd.Series[Any]", mask: Array) -> str:
    return repr(values.index[mask].tolist()[0])
