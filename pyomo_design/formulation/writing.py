"""Writing a solution into the model: the variables' values, and the duals."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..arrays import Array
from .problem import Point, Problem
from .reading import Reading


def write_values(reading: Reading, problem: Problem, point: Point, *, whole: bool) -> None:
    """Set every variable that exists and is not fixed. With `whole`, integers are rounded.

    `problem` is the reading's, or on a continuous space that with more points.
    """
    weights, layout = np.bincount(point.index, point.weights, problem.points.size), reading.layout
    tied = [each.factor * weights[each.column] + each.shift for each in reading.tied]
    values = np.concatenate([weights[layout.positions], problem.summed(point), point.others, tied])
    if whole:
        steps = [layout.columns.step[layout.positions] == 1, np.zeros(len(reading.stand_ins))]
        integer = np.concatenate([*steps, problem.others.step, np.ones(len(tied))]) > 0
        values = np.where(integer, values.round(), values)
    assign(reading.variables, (values + 0.0).tolist())


def assign(variables: Sequence[Any], values: Iterable[float | None]) -> None:
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def dual_suffix(model: Any) -> Any:
    """The model's `dual` Suffix if it asks for the duals, or else None."""
    suffix = model.component("dual")
    wanted = isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled()
    return suffix if wanted else None


def write_duals(suffix: Any, constraints: Sequence[Any], duals: Array) -> None:
    """Add these to a Suffix. A row that is no constraint has None in its place."""
    for constraint, dual in zip(constraints, duals.tolist(), strict=True):
        if constraint is not None:
            suffix[constraint] = dual
