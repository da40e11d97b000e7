"""Regions of parameter values, and spaces of candidates."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from . import checks, tables
from .arrays import Array
from .errors import InputError
from .expressions.from_pyomo import variables_by_name


class Box:
    """A range for each of some parameters or factors. `low == high` holds one fixed.

    Box({"ke": (0.03, 0.08), "ka": (3, 6)})
    """

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(bounds, Mapping) or not bounds:
            raise InputError("A Box takes a dict of at least one name: (low, high).")
        self._bounds = {name: _range(name, pair) for name, pair in bounds.items()}

    @classmethod
    def from_bounds(cls, parameters: Iterable[Any]) -> "Box":
        """The box that the bounds of some Pyomo Vars describe.

        Box.from_bounds(m.experiment_inputs)
        """
        variables = variables_by_name(parameters, "parameters")
        for name, variable in variables.items():
            if None in variable.bounds:
                raise InputError(f"The Var {name!r} lacks a bound. Give it bounds=(low, high).")
        return cls({name: variable.bounds for name, variable in variables.items()})

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The (low, high) of each name."""
        return MappingProxyType(self._bounds)

    def __repr__(self) -> str:
        return f"Box({self._bounds})"


class Ball:
    """The parameter values within `radius` of the nominal value, in the parameters' own units."""

    def __init__(self, radius: float) -> None:
        self._radius = checks.positive(radius, "The radius of a Ball")

    @property
    def radius(self) -> float:
        """The Euclidean radius."""
        return self._radius

    def __repr__(self) -> str:
        return f"Ball({self._radius})"


class FiniteSet:
    """Parameter values listed one by one: a DataFrame, a dict of columns or a list of dicts."""

    def __init__(self, table: tables.Table) -> None:
        self._table = tables.as_frame(table, "the FiniteSet")

    @property
    def table(self) -> pd.DataFrame:
        """The values, a row for each."""
        return self._table.copy()

    def __repr__(self) -> str:
        return f"FiniteSet({len(self._table)} values)"


def grid(**levels: Iterable[Any]) -> pd.DataFrame:
    """Every combination of the factors' levels. The last factor varies fastest.

    grid(time=[1, 2, 4], formulation=["tablet", "syrup"])
    """
    if not levels:
        raise InputError("grid needs at least one factor, as in grid(time=[1, 2, 4]).")
    lists = {name: _levels(name, values) for name, values in levels.items()}
    size = math.prod(len(values) for values in lists.values())
    checks.within_limit(
        size, checks.MAX_CANDIDATES, "points in a grid", "Use fewer levels, or optimize over a Box."
    )
    checks.within_limit(
        size * len(lists), checks.MAX_GRID_CELLS, "cells in a grid", "Use fewer levels or factors."
    )
    columns: dict[str, Any] = {}
    before = 1
    for name, values in lists.items():
        after = size // (before * len(values))
        column = pd.Series(values)
        if column.dtype == object and any(isinstance(v, list | np.ndarray) for v in column):
            raise InputError(f"The levels of {name!r} must be a flat list, but hold a list.")
        if isinstance(column.dtype, np.dtype):
            columns[name] = np.tile(np.repeat(column.to_numpy(), after), before)
        else:
            columns[name] = column.array.take(np.tile(np.arange(len(column)).repeat(after), before))
        before *= len(values)
    return pd.DataFrame(columns, copy=False)


def corners(
    box: Box, names: Sequence[str], owner: str, defaults: Array | None = None
) -> tuple[Array, Array]:
    """The lows and the highs of the parameters `names`. One left out takes its default."""
    checks.known_names(box.bounds, names, owner, "parameters")
    if defaults is None:
        defaults = np.zeros(len(names))
        if missing := [name for name in names if name not in box.bounds]:
            raise InputError(
                f"{owner} is missing the parameter {checks.listed(missing)}. "
                "Give it a range; (value, value) holds it fixed."
            )
    pairs = [box.bounds.get(name, (v, v)) for name, v in zip(names, defaults, strict=True)]
    low, high = np.array(pairs, dtype=float).T
    return low, high


def parameter_rows(
    frame: pd.DataFrame, names: Sequence[str], owner: str, defaults: Array | None = None
) -> Array:
    """A table of parameter values as an array (rows, parameters). One left out is its default."""
    given = list(tables.matches(frame, names).values())
    needed = given if defaults is not None and given else names
    remedy = f"The parameters are {checks.listed(names)}."
    frame = tables.with_columns(frame, needed, owner, remedy)
    used = [label for label, column in frame.items() if not tables.is_filler(label, column)]
    checks.known_names(used, names, owner[0].upper() + owner[1:], "parameters")
    rows = np.zeros((len(frame), len(names))) + (0 if defaults is None else defaults)
    for position, name in enumerate(names):
        if name in frame:
            rows[:, position] = tables.as_numbers(frame[name], f"The column {name!r} of {owner}")
    return rows


def _range(name: str, pair: Any) -> tuple[float, float]:
    ordered = np.iterable(pair) and not isinstance(pair, str | bytes | Set | Mapping)
    ends = list(itertools.islice(pair, 3)) if ordered else []
    if len(ends) != 2:
        raise InputError(f"The range of {name!r} must be (low, high), not {pair!r}.")
    low = checks.finite(ends[0], f"The low bound of {name!r}")
    high = checks.finite(ends[1], f"The high bound of {name!r}")
    if low > high:
        raise InputError(f"The range of {name!r} has low > high: ({low:g}, {high:g}). Swap them.")
    checks.finite(high - low, f"The width of the range of {name!r}")
    return low, high


def _levels(name: str, values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values.item()
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return [values]
    if isinstance(values, set | frozenset):
        values = sorted(values, key=lambda value: (isinstance(value, str), value))
    values = checks.sized(values, f"levels of {name!r}")
    if len(values) == 0 or getattr(values, "ndim", 1) != 1 or isinstance(values, Mapping):
        raise InputError(f"The levels of {name!r} must be a flat list with at least one value.")
    return list(values) if isinstance(values, Set) else values
