"""`weighted_sum`: a linear expression in the weights, from a value for each candidate."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr.numvalue import NumericValue, is_fixed

from .. import checks, tables
from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..responses.definition import argument_names
from .linear import linear_expression
from .state import Sum, Weighting, candidates_of, home_of, weighting_of, weights_of
from .weights import by_label

_WHAT = "values in weighted_sum"


def weighted_sum(m: pyo.Block, values: Any) -> Any:
    """The expression Σ values[i]·w[i], for a model from `build_model` or a CriterionBlock.

    `values` is a column's name, an array, a function whose arguments are columns, or a Series, a
    dict or a Param, which are matched by label. A mutable Param stays mutable.

        weighted_sum(m, lambda time: 10 + 2 * time) <= 25
    """
    home = home_of(m)
    weighting = weighting_of(home)
    entries: Sum
    if weighting.labels is None:
        entries = _on_space(values, weighting.points)
    else:
        entries = _on_table(values, candidates_of(home), weighting)
        if entries.dtype != object and not entries.any():
            warnings.warn(
                "This weighted_sum is 0 for every design, since all its values are 0. "
                "Check for a misspelt label.",
                stacklevel=2,
            )
    if weighting.lazy:
        weighting.sums.append(entries)
        return home._weighted_sums.add()
    assert isinstance(entries, np.ndarray)
    return linear_expression(entries, weights_of(home))


def present(entries: Sum) -> Sum:
    """The values of a sum, with each mutable Param as it now stands."""
    if isinstance(entries, np.ndarray) and entries.dtype == object:
        return np.array([pyo.value(each) for each in entries], dtype=float)
    return entries


def _on_table(values: Any, frame: pd.DataFrame, weighting: Weighting) -> Array:
    assert weighting.labels is not None
    labels, filled = weighting.labels, weighting.filled
    if isinstance(values, str):
        column = tables.column(frame, values, "the candidates")
        return tables.as_numbers(column, f"The column {values!r}")
    if isinstance(values, Component):  # It is indexed as the weights are.
        values, labels, filled = by_label(values, _WHAT), frame.index, filled[filled]
    elif callable(values):
        names = argument_names(values, "The function in weighted_sum")
        columns = {n: tables.as_array(tables.column(frame, n, "the candidates")) for n in names}
        return _called(values, Points(columns, len(frame)))
    elif (
        not labels.is_unique and isinstance(values, pd.Series) and values.index.equals(frame.index)
    ):
        values = values.to_numpy()  # a column of m.candidates
    if (items := _with_components(values)) is None:
        return tables.aligned(values, labels, filled, _WHAT)
    places = tables.aligned(_numbered(values), labels, filled, _WHAT)
    entries = np.empty(len(places), dtype=object)
    for row, place in enumerate(places):
        entries[row] = _constant(items[int(place)])
    return entries


def _with_components(values: Any) -> list[Any] | None:
    """The values as a list, if any of them is a piece of a Pyomo model."""
    if isinstance(values, Mapping):
        items = list(values.values())
    elif isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        items = list(values)
    else:
        return None
    return items if any(isinstance(item, NumericValue) for item in items) else None


def _numbered(values: Any) -> Any:
    """The same container, with each value's position in its place."""
    if isinstance(values, Mapping):
        return {label: place for place, label in enumerate(values)}
    places = np.arange(len(values))
    return pd.Series(places, index=values.index) if isinstance(values, pd.Series) else places


def _constant(item: Any) -> Any:
    if not isinstance(item, NumericValue):
        return checks.finite(item, f"Each of the {_WHAT}")
    if not is_fixed(item):
        raise InputError(
            f"The {_WHAT} must be numbers or Params, but {item} holds a variable, which would "
            "make the sum nonlinear."
        )
    return item


def _on_space(values: Any, points: Points) -> Sum:
    if isinstance(values, Component) or not (isinstance(values, str) or callable(values)):
        raise InputError(
            "On a continuous space, weighted_sum takes a factor's name or a function of factors."
        )
    if isinstance(values, str):
        checks.known_names([values], points.columns, "weighted_sum", "factors")
        return lambda at: at.columns[values]
    names = argument_names(values, "The function in weighted_sum")
    checks.known_names(names, points.columns, "weighted_sum", "factors")
    return lambda at: _called(values, Points({name: at.columns[name] for name in names}, at.size))


def _called(function: Callable[..., Any], points: Points) -> Array:
    """The function on whole columns, or row by row if it only takes scalars."""
    with np.errstate(all="ignore"):
        try:
            result = function(**{name: column.copy() for name, column in points.columns.items()})
            values = np.broadcast_to(np.asarray(result, dtype=float), points.size)
        except (TypeError, ValueError, AttributeError):
            rows = (dict(zip(points.columns, key, strict=True)) for key in points.keys())  # noqa: SIM118
            values = np.array([function(**row) for row in rows], dtype=float)
    if values.shape != (points.size,) or not np.isfinite(values).all():
        raise InputError(
            "The function in weighted_sum must give one finite number for every candidate."
        )
    return values
