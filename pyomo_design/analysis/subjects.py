"""A design as a point of a problem with constraints: from a model, or as `optimize` takes one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .. import tables
from ..arrays import Array
from ..criteria.criterion import Criterion, check
from ..design import Design, as_measure
from ..driver.continuous.space import Space
from ..driver.solve import constrain
from ..errors import InputError
from ..formulation import scope
from ..formulation.model import LAZY_ABOVE, space_model, table_model
from ..formulation.problem import Point, Problem
from ..formulation.reading import Reading
from ..formulation.state import Attached, amounts_of, candidates_of, holds_criterion
from ..points import Points
from ..regions import Box


class Subject(NamedTuple):
    """The `point` to check. Ψ is wanted on the candidates of the term at the position `term`."""

    problem: Problem
    point: Point
    term: int = 0
    space: Space | None = None


def held_in(block: Any) -> Subject:
    """The plan that the variables hold, in a model or in the model round a criterion's block."""
    reading = Reading(_model_of(block))
    attached, held = _chosen(block, reading.criteria), reading.present_point()
    if not amounts_of(attached.home).any():
        raise InputError(
            f"Every weight of {attached.name!r} is 0 or has no value. "
            "Solve the model first, or give its variables values."
        )
    weights = np.bincount(held.index, held.weights, reading.layout.size).astype(float)
    for _, column, form in reading.layout.links:
        values = [each.value or 0.0 for each in form.variables]
        weights[column] = form.constant + np.dot(form.coefficients, values)
    index = np.flatnonzero(weights > 0)
    point = Point(index, weights[index], held.others)
    return Subject(reading.problem, point, reading.criteria.index(attached))


def parts_of(block: Any) -> tuple[Criterion, Design, pd.DataFrame]:
    """The criterion, the design and the candidates that `held_in` speaks of."""
    attached = _chosen(block, scope.criteria_of(_model_of(block)))
    table = candidates_of(attached.home)
    return attached.criterion, Design(table, amounts_of(attached.home)), table


def under_constraints(
    criterion: Criterion,
    design: Design,
    candidates: tables.Table | Box,
    constraints: Callable[[Any], object],
    seed: int,
) -> Subject:
    """The design in the problem that `optimize` would solve."""
    check(criterion)
    factors = criterion.regression.factors
    measure = as_measure(design, factors)
    runs = None if design.counts is None else int(design.counts.sum())
    if isinstance(candidates, Box):
        space = Space(candidates, factors, seed)
        support = tables.read_points(design.points, space.names, "the design")
        if not space.contains(support):
            raise InputError("The design has a point outside the Box. Widen the Box.")
        model = space_model(criterion, space.points, runs, None)
        problem = _constrained(model, constraints, continuous=True).extended(support)
        index = space.points.size + np.arange(support.size)
    else:
        model = table_model(criterion, candidates, runs, None, lazy_above=LAZY_ABOVE)
        space, problem = None, _constrained(model, constraints, continuous=False)
        index = _rows(design, model.candidates, factors)
    index, places = np.unique(index, return_inverse=True)
    point = Point(index, np.bincount(places, measure.weights), np.zeros(len(problem.others.low)))
    return Subject(problem, point, space=space)


def keys(points: Points, factors: Sequence[str]) -> pd.MultiIndex:
    """The values of the factors, as labels by which to look points up."""
    return pd.MultiIndex.from_arrays([points.columns[name] for name in factors])


def _model_of(block: Any) -> Any:
    """Of a criterion's block, the nearest block with an objective: itself, or one above it."""
    scope.check_own(block)
    model = block
    while holds_criterion(block) and model.parent_block() is not None:
        if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
            break
        model = model.parent_block()
    return model


def _chosen(block: Any, criteria: list[Attached]) -> Attached:
    if not holds_criterion(block):
        return criteria[0]
    for attached in criteria:
        if attached.block is block:
            return attached
    raise InputError(f"The criterion {block.name!r} is not active. Activate its block.")


def _constrained(model: Any, constraints: Callable[[Any], object], *, continuous: bool) -> Problem:
    constrain(model, constraints, continuous=continuous)
    reading = Reading(model)
    if reading.problem.others.step.any() or len(reading.layout.studies) > 1:
        raise InputError(
            "constraints adds integers or weights, whose values a design does not give. "
            "Use build_model, solve it, and pass the model alone."
        )
    return reading.problem


def _rows(design: Design, table: pd.DataFrame, factors: Sequence[str]) -> Array:
    """The position of each point among the candidates: by its label, or else by its factors."""
    wanted = keys(tables.read_points(design.points, factors, "the design"), factors)
    known = keys(tables.as_points(table, factors), factors)
    rows = table.index.to_flat_index().get_indexer(design.points.index.to_flat_index())
    if (rows >= 0).all() and known[rows].equals(wanted):
        return np.asarray(rows)
    single = np.flatnonzero(~known.duplicated(keep=False))
    rows = known[single].get_indexer(wanted)
    if len(lost := wanted[rows < 0]):
        fault = "fits several candidates" if lost[0] in known else "is no candidate"
        raise InputError(
            f"The design's point {dict(zip(factors, lost.tolist()[0], strict=True))} {fault}, so "
            "its part in the constraints is unknown. Make the design from rows of the candidates."
        )
    return np.asarray(single[rows])
