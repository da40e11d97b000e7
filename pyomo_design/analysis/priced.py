"""The equivalence theorem under constraints: what a candidate gains, less what it uses up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import tables
from ..arrays import Array
from ..driver.cutting.completion import completed
from ..driver.options import Options
from ..driver.outcome import worst_case_table
from ..errors import InputError
from ..formulation.problem import Point, Problem
from .evaluation import settled
from .multipliers import active_cuts, best_multipliers, master_with, unsolved_run
from .subjects import Subject, keys

_SOLVER_NOISE = 1e-5  # how far GLPK may leave an integer from a whole number


class Priced:
    """A plan's `value` as an objective to maximise, and the `gap` to the bound from its own cuts.

    Ψ is a weight's coefficient in the Lagrangian, for the design's whole amount, plus the gap.
    With no constraint but the total, that is the Ψ of the classical theorem.
    """

    def __init__(self, subject: Subject, tolerance: float, options: Options) -> None:
        point, space = _snapped(subject.problem, subject.point, tolerance), subject.space
        problem = _admitting(subject.problem, point, tolerance)
        self._subject, self._term, self._tolerance = subject, problem.terms[subject.term], tolerance
        self._oracles = [pool.oracle for pool in unsolved_run(problem, space, options).pools]
        scores, cuts = [], []
        for oracle, term in zip(self._oracles, problem.terms, strict=True):
            assessment, _ = settled(oracle, measure := term.measure(point), options)
            scores.append(assessment.value)
            cuts.append(active_cuts(oracle, assessment.cuts, measure, tolerance))
        master = master_with(problem, space, self._oracles, cuts)
        master.use(point)
        feasible = completed(master, point, np.array(scores), tolerance, integer=True)
        if feasible is None:
            raise InputError(
                "The design misses a bound, a floor on a criterion, a whole number or a constraint "
                "with other variables. The theorem needs one that meets them all."
            )
        self.value = feasible[1]
        ceiling = self.value + tolerance * abs(self.value)
        self._relaxation = best_multipliers(problem, space, self._oracles, cuts, ceiling, options)
        self.gap = max(self._relaxation.bound - self.value, 0.0)

    def worst_case(self) -> pd.DataFrame:
        number = self._subject.term
        cuts, shares, _ = self._relaxation.bindings[number]
        return worst_case_table(self._term.criterion, self._oracles[number], cuts, shares)

    def sensitivity(self, points: tables.Table) -> Array:
        """Ψ at points of a continuous space, or at candidates.

        The whole table gets Ψ row by row. Other points get the largest of their factors' rows.
        """
        if (space := self._subject.space) is not None:
            where = tables.read_points(points, space.names, "the points")
            with np.errstate(all="ignore"):
                return self._relaxation.lagrangian.at(where) + self.gap
        factors, psi = self._term.criterion.regression.factors, self._on_candidates()
        wanted = keys(tables.read_points(points, factors, "the points"), factors)
        known = keys(self._term.allocation.points, factors)
        if wanted.equals(known):
            return psi
        distinct = known.unique()
        if ((rows := distinct.get_indexer(wanted)) < 0).any():
            raise InputError("Only the candidates have prices. Pass rows of their table.")
        return np.asarray(pd.Series(psi).groupby(distinct.get_indexer(known)).max())[rows]

    def _on_candidates(self) -> Array:
        """A candidate has the Ψ of the best weight that reaches it, and NaN if none does."""
        if (matrix := self._term.allocation.matrix) is None:
            return self._on_weights(np.ones(self._term.allocation.size))
        entries, psi = matrix.tocoo(), np.full(matrix.shape[0], np.nan)
        np.fmax.at(psi, entries.row, self._on_weights(np.asarray(matrix.sum(axis=0)))[entries.col])
        return psi

    def _on_weights(self, amounts: Array) -> Array:
        """`amounts` is what a unit of each weight puts on the candidates."""
        problem, point = self._subject.problem, self._subject.point
        weights = np.bincount(point.index, point.weights, len(amounts))
        rates = self._relaxation.reduced / np.where(amounts > 0, amounts, np.nan)
        psi: Array = (amounts @ weights) * rates + self.gap
        # A bound that holds a weight has a price like any other constraint.
        low, high, _ = problem.weights
        psi[(weights >= high * (1 - self._tolerance)) & (psi > 0)] = 0.0
        psi[(weights <= low * (1 + self._tolerance)) & (low > 0) & (psi < 0)] = 0.0
        psi[np.asarray(problem.ruled_out, dtype=int)] = np.nan
        return psi


def _snapped(problem: Problem, point: Point, tolerance: float) -> Point:
    """The point on the bounds and whole numbers that it misses only by rounding."""
    x, (low, high, step) = np.append(point.weights, point.others), problem.columns(point.index)
    count, steps = len(point.index), x / np.where(step > 0, step, np.nan)
    x = np.where(abs(steps - steps.round()) <= _SOLVER_NOISE, steps.round() * step, x)
    inside = np.clip(x, low, high)
    x = np.where(abs(x - inside) <= tolerance * abs(x), inside, x)
    used = x[:count] > 0
    return Point(point.index[used], x[:count][used], x[count:])


def _admitting(problem: Problem, point: Point, tolerance: float) -> Problem:
    """The problem with room for rounded values, in the rows without a t.

    A larger miss is refused, unless the row has a continuous variable that could make up for it.
    """
    rows, places, entries = problem.entries(point.index)
    terms, count = entries * np.append(point.weights, point.others)[places], len(problem.mixing)
    used, size = (np.bincount(rows, each, count)[:-1] for each in (terms, abs(terms)))
    excess = np.maximum(problem.row_low - used, used - problem.row_high)
    near = excess <= tolerance * size
    rigid = (abs(problem.on_others) @ (problem.others.step == 0))[:-1] == 0
    if len(missed := np.flatnonzero(rigid & ~near)):
        raise InputError(
            f"The design misses the constraint {problem.names[missed[0]]!r} by "
            f"{excess[missed[0]]:.3g}. If its weights are rounded, use a larger tolerance."
        )
    used = np.where(near & ~problem.floors, used, np.nan)
    return replace(
        problem, row_low=np.fmin(problem.row_low, used), row_high=np.fmax(problem.row_high, used)
    )
