"""Whole tables: their rows, their columns by name, and values that go with their rows."""

import difflib
import os
from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pyomo.core import value
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .cells import as_array, as_numbers, blanks, cleaned, folded, is_clean, trimmed, with_clean_text
from .files import read_table
from .misreadings import no_column, refuse_shifted


class PolarsFrame(Protocol):
    """A Polars DataFrame or LazyFrame. Polars itself is never imported."""

    def lazy(self) -> Any: ...


Table: TypeAlias = (
    pd.DataFrame
    | PolarsFrame
    | str
    | os.PathLike[str]
    | Mapping[str, Any]
    | Sequence[Mapping[str, Any]]
    | ArrayLike
)

UNNAMED = "point"
"""The name of the column that a bare 1-D array becomes."""

_SOLVER_NOISE = 1e-5
"""How far a solver may leave a variable from a whole number, or below 0. GLPK allows this much."""

_FACTOR_OR_PARAMETER = (
    "Give each factor a column, and each parameter a nominal value. In an ODE, each state needs "
    "an entry in initial, and the time is called 'time' unless time= gives another name."
)


def as_frame(table: Table, what: str) -> pd.DataFrame:
    """`table` as a new DataFrame, without rows and columns that are empty throughout."""
    frame = unread_frame(table, what)
    return frame_without_blanks(frame, filled_rows(frame), what)


def is_frame(table: Any) -> bool:
    """Whether `table` has rows and columns by its type: a pandas or Polars frame, or a path."""
    return isinstance(table, pd.DataFrame | str | os.PathLike) or _is_polars(table)


def unread_frame(table: Any, what: str, *, excerpt: bool = False) -> pd.DataFrame:
    """`table` as a DataFrame, just as it stands. An `excerpt` may only look like a misread file."""
    if isinstance(table, str | os.PathLike):
        return read_table(table)
    if _is_polars(table):
        return _from_polars(table.lazy().collect(), what)
    if isinstance(table, bytes | Set) or not np.iterable(table):
        raise InputError(
            f"{what} must be a DataFrame, a file's path, a dict of columns or a 1-D array, "
            f"not a {type(table).__name__}."
        )
    rows = f"rows in {what}"
    if isinstance(table, Mapping):
        table = {k: checks.sized(v, rows) if np.iterable(v) else v for k, v in table.items()}
    table = checks.sized(table, rows)
    if isinstance(table, pd.DataFrame):
        if not excerpt:
            refuse_shifted(table, what)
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
            filled |= ~blanks(column)
    return filled


def frame_without_blanks(frame: pd.DataFrame, filled: Array, what: str) -> pd.DataFrame:
    """A copy of the `filled` rows, without the columns that have neither a name nor a value."""
    keep = [not (_nameless(name) and blanks(column).all()) for name, column in frame.items()]
    if not filled.any() or not any(keep):
        raise InputError(f"There are no rows in {what}. Give at least one.")
    return frame.copy() if filled.all() and all(keep) else frame.loc[filled, keep].copy()


def is_filler(label: Hashable, values: "pd.Series[Any]") -> bool:
    """Whether a column is empty, or is the row numbers that `to_csv` writes first."""
    return label == "Unnamed: 0" or bool(blanks(values).all())


def matches(frame: pd.DataFrame, names: Sequence[str]) -> dict[Hashable, str]:
    """The name that each label stands for: exactly, or else apart from spaces, or else case."""
    taken: dict[Hashable, str] = {}
    labels = list(frame.columns)
    for fold in (str, trimmed, folded):
        for name in (name for name in names if name not in taken.values()):
            found = [c for c in labels if c not in taken and fold(c) == fold(name)]
            # read_csv renames the second of two equal headers.
            found += [c for c in labels if found and str(c) == f"{found[0]}.1"]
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
    raise no_column(frame, name, what, "Add it.")


def with_columns(
    frame: pd.DataFrame, names: Sequence[str], what: str, remedy: str = _FACTOR_OR_PARAMETER
) -> pd.DataFrame:
    """`frame` with the columns `names` spelt exactly so, and cleaned. In others, only text is."""
    frame = _with_named(frame, names, what, remedy)
    for position, (label, values) in enumerate(list(frame.items())):
        if label not in names:
            clean = with_clean_text(values, f"The column {label!r} of {what}")
            if clean is not values:
                frame.isetitem(position, clean)  # type: ignore[arg-type]
    return frame


def _with_named(frame: pd.DataFrame, names: Sequence[str], what: str, remedy: str) -> pd.DataFrame:
    if list(frame.columns) == [UNNAMED]:
        if len(names) > 1:
            raise InputError(
                f"A 1-D array is one column, but {what} must have the columns "
                f"{checks.listed(names)}. Pass a DataFrame or a dict. {remedy}"
            )
        frame = frame.set_axis(list(names), axis=1)
    taken = matches(frame, names)
    if missing := [name for name in names if name not in taken.values()]:
        spare = [label for label in frame.columns if label not in taken]
        raise no_column(frame, max(missing, key=lambda name: _likeness(name, spare)), what, remedy)
    frame = frame.rename(columns=taken)
    for name in names:
        if not is_clean(values := frame[name]):
            frame[name] = cleaned(values, f"The column {name!r} of {what}").array
    return frame


def as_points(frame: pd.DataFrame, names: Sequence[str]) -> Points:
    """The clean columns `names` of `frame` as arrays."""
    return Points({name: as_array(frame[name]) for name in names}, len(frame))


def read_points(table: Table, names: Sequence[str], what: str) -> Points:
    """The columns `names` of any table as arrays."""
    return as_points(_with_named(as_frame(table, what), names, what, _FACTOR_OR_PARAMETER), names)


def aligned(values: Any, index: "pd.Index[Any]", filled: Array, what: str) -> Array:
    """One number for each `filled` row of a table. Values that have labels are matched by them."""
    wanted = index if filled.all() else index[filled]
    if isinstance(values, IndexedComponent) and values.is_indexed():
        values = {label: _value(member) for label, member in values.items()}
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


def _value(member: Any) -> float | None:
    """What a member of a Param, Var or Expression holds, without a solver's rounding errors."""
    number: float | None = value(member, exception=False)
    if number is None or not isinstance(member, VarData):
        return number
    if member.is_integer() and abs(number - round(number)) <= _SOLVER_NOISE:
        return round(number)
    return 0.0 if member.lb == 0 and -_SOLVER_NOISE <= number < 0 else number


def _is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars.") and hasattr(table, "lazy")


def _from_polars(table: Any, what: str) -> pd.DataFrame:
    """Column by column, since `to_pandas` needs pyarrow."""
    columns: dict[str, Any] = {}
    for series in checks.sized(table, f"rows in {what}").get_columns():
        kind = type(series.dtype).__name__
        values = series.to_list() if series.dtype.is_nested() else series.to_numpy()
        if kind in ("Categorical", "Enum"):
            values = pd.Categorical(
                values, list(series.dtype.categories) if kind == "Enum" else None
            )
        columns[series.name] = values
    return pd.DataFrame(columns)


def _likeness(name: str, labels: Sequence[Hashable]) -> float:
    return max((difflib.SequenceMatcher(None, name, str(x)).ratio() for x in labels), default=0.0)


def _nameless(label: Hashable) -> bool:
    return trimmed(label) in ("", "nan", "None", "<NA>") or str(label).startswith("Unnamed:")
