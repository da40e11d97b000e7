"""The plan in a result: each study's design and amounts, and how the constraints stand."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design import Design, restored, shares
from ..formulation.layout import Study
from ..formulation.problem import Point, Problem
from ..formulation.reading import Reading
from ..results import constraint_table
from .mirror import Answer

_WHOLE = 1e-9  # the distance from a whole number within which an amount is one


class Plan(NamedTuple):
    """By the name of each study that has any weight."""

    designs: dict[str, Design]
    amounts: "dict[str, pd.Series[float]]"


def plan_of(reading: Reading, problem: Problem, point: Point) -> Plan:
    """`problem` is the reading's, or on a continuous space that with more points."""
    plan, size = Plan({}, {}), problem.points.size
    for study in reading.layout.studies:
        amounts = study.amounts(point, size)
        if len(rows := np.flatnonzero(amounts > 0)):
            if study.table is None:
                frame = pd.DataFrame(problem.points.take(rows).columns)
                order = np.lexsort(frame.to_numpy().round(9).T[::-1])
                frame, rows = frame.iloc[order].reset_index(drop=True), rows[order]
            else:
                frame = study.table.iloc[rows]
            counts = _counts(study, problem, point, amounts[rows])
            plan.designs[study.name] = design = _design(study, frame, amounts[rows], counts)
            merged = len(design.weights) < len(rows)
            values = design.weights * amounts.sum() if merged else amounts[rows]
            plan.amounts[study.name] = pd.Series(values, design.points.index, name="amount")
    return plan


def _counts(study: Study, problem: Problem, point: Point, amounts: Array) -> Array | None:
    """The runs, if the amounts are made of weights that move in steps."""
    columns = point.index
    if study.matrix is not None:
        columns = columns[np.diff(study.matrix.indptr)[columns] > 0]
    steps = problem.weights.step[columns]
    if study.weighting.given is None:
        return (amounts / steps[0]).round() if steps.all() and np.ptp(steps) == 0 else None
    if not problem.discrete and len(columns):
        return None
    for unit in (1.0, steps.min(initial=1.0)):
        counts = amounts / (unit or 1.0)
        if (abs(counts - counts.round()) < _WHOLE).all() and counts.min() > _WHOLE:
            return counts.round()
    return None


def _design(study: Study, frame: pd.DataFrame, amounts: Array, counts: Array | None) -> Design:
    """Equal rows are merged, unless each has a weight of the user's own, as two sensors may."""
    if study.weighting.given is None:
        return Design(frame, amounts) if counts is None else Design.from_counts(frame, counts)
    if counts is None:
        return restored(frame.copy(), shares(amounts), None)
    return restored(frame.copy(), shares(counts), counts.astype(np.int64))


def shadow_prices(answer: Answer, solved: Problem, prices: Array | None) -> "pd.Series[float]":
    """The `prices` of the rows that were solved, and 0 for those that a callback added since."""
    if prices is None:
        return pd.Series(dtype=float, name="shadow_price")
    implied = {link.name for link in answer.reading.layout.links}
    names = [name for name in answer.reading.problem.names if name not in implied]
    known = dict(zip(solved.names, (solved.sense * prices + 0.0).tolist(), strict=True))
    return pd.Series([known.get(n, 0.0) for n in names], names, dtype=float, name="shadow_price")


def constraints_used(answer: Answer, prices: "pd.Series[float]") -> pd.DataFrame:
    """A row for each of the user's constraints, as the audit found it."""
    problem, price = answer.reading.problem, dict(prices.items())
    structural = set(problem.structural)
    rows = {
        problem.names[row]: (*usage, price.get(problem.names[row], np.nan))
        for row, constraint in enumerate(answer.reading.constraints)
        if row not in structural and (usage := answer.usage.get(id(constraint))) is not None
    }
    return constraint_table(rows)
