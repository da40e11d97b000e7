"""The directional derivative of a criterion, and the equivalence theorem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .. import checks, tables
from ..arrays import Array
from ..criteria.criterion import Criterion
from ..criteria.oracle import Assessment
from ..design import Design, as_measure
from ..driver.continuous.space import Space
from ..driver.options import Options
from ..driver.outcome import cut_heights, worst_case_table
from ..errors import InputError
from ..formulation.problem import Problem
from ..points import Measure
from ..regions import Box
from ..reports import Report
from ..threads import one_thread
from .evaluation import bound_to, settled
from .multipliers import active_cuts, best_multipliers
from .priced import Priced
from .subjects import Subject, held_in, under_constraints

SIDE_CONSTRAINTS, WHOLE_NUMBERS = "side constraints", "whole numbers"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equivalence(Report):
    """The equivalence theorem for one design.

    `sensitivity(points)` is Ψ(x) = ∫ h(x, θ) μ(dθ) − `value`, and `worst_case` holds μ. Under
    constraints, Ψ is net of their prices. The design is optimal if Ψ is at most 0 at every
    candidate; it is then 0 on the support. No design beats `value` by more than `maximum`.
    A design that fails may still be the best under what the check has `ignored`.
    """

    value: float
    maximum: float
    optimal: bool
    worst_case: pd.DataFrame
    sensitivity: Callable[[tables.Table], Array]
    ignored: tuple[str, ...] = ()

    def _lines(self) -> list[tuple[str, str]]:
        proviso = f", if {' and '.join(self.ignored)} are ignored" * bool(self.ignored)
        return [
            ("optimal", "yes" if self.optimal else f"no{proviso}"),
            ("value", f"{self.value:.6g}"),
            ("maximum", f"{self.maximum:.3g}"),
        ]

    def _table(self) -> pd.DataFrame:
        return self.worst_case


@one_thread()
def equivalence(
    criterion: Criterion | BlockData,
    design: Design | None = None,
    candidates: tables.Table | Box | None = None,
    *,
    constraints: Callable[[Any], object] | None = None,
    tolerance: float = 1e-4,
    seed: int = 0,
) -> Equivalence:
    """Check any design against the equivalence theorem. `constraints` is as in `optimize`.

    A model or a CriterionBlock can stand for all of these. The design is then the one that its
    variables hold, and the model's constraints and objective count.

    Parameter values that score within a relative `tolerance` of the least count as binding, and
    the design counts as optimal if Ψ stays below `tolerance`·value.

        equivalence(DOptimal(drug), design, candidates).optimal
        equivalence(m).optimal
    """
    options, tolerance = Options(seed=seed), checks.positive(tolerance, "tolerance")
    with np.errstate(all="ignore"):
        if isinstance(criterion, BlockData):
            if any(each is not None for each in (design, candidates, constraints)):
                raise InputError(
                    "A model has its own design, candidates and constraints. Pass it alone."
                )
            return _with_prices(held_in(criterion), tolerance, options)
        if design is None or candidates is None:
            raise InputError("Pass a criterion with a design and candidates, or else a model.")
        if constraints is None:
            return _without_prices(criterion, design, candidates, tolerance, options)
        subject = under_constraints(criterion, design, candidates, constraints, seed)
        return _with_prices(subject, tolerance, options)


def _without_prices(
    criterion: Criterion,
    design: Design,
    candidates: tables.Table | Box,
    tolerance: float,
    options: Options,
) -> Equivalence:
    """Here the design need not lie on the candidates, and Ψ is known at any point."""
    oracle, measure = bound_to(criterion, design, candidates, options)
    factors, space = criterion.regression.factors, None
    if isinstance(candidates, Box):
        space = Space(candidates, factors, options.seed)
        points = space.points
    else:
        points = tables.read_points(candidates, factors, "the candidates")
    assessment, _ = settled(oracle, measure, options)
    value = assessment.value
    ceiling = value + tolerance * abs(value)
    cuts = active_cuts(oracle, assessment.cuts, measure, tolerance)
    problem = Problem.unconstrained(criterion, points)
    relaxation = best_multipliers(problem, space, [oracle], [cuts], ceiling, options)
    binding = relaxation.bindings[0]
    offset = binding.shares @ [cut.intercept for cut in binding.cuts] - value

    def sensitivity(points: tables.Table) -> Array:
        where = tables.read_points(points, factors, "the points")
        with np.errstate(all="ignore"):
            return np.asarray(oracle.mix(binding.cuts, binding.shares, where) + offset)

    return Equivalence(
        value=value,
        maximum=relaxation.bound - value,
        optimal=bool(relaxation.bound <= ceiling),
        worst_case=worst_case_table(criterion, oracle, binding.cuts, binding.shares),
        sensitivity=sensitivity,
        ignored=(SIDE_CONSTRAINTS,) + (WHOLE_NUMBERS,) * (design.counts is not None),
    )


def _with_prices(subject: Subject, tolerance: float, options: Options) -> Equivalence:
    priced = Priced(subject, tolerance, options)
    return Equivalence(
        value=subject.problem.sense * priced.value,
        maximum=priced.gap,
        optimal=bool(priced.gap <= tolerance * abs(priced.value)),
        worst_case=priced.worst_case(),
        sensitivity=priced.sensitivity,
        ignored=(WHOLE_NUMBERS,) * subject.problem.discrete,
    )


@one_thread()
def directional_derivative(
    criterion: Criterion,
    design: Design,
    towards: Design,
    *,
    candidates: tables.Table | Box | None = None,
    seed: int = 0,
) -> float:
    """The slope of φ((1 − a)·`design` + a·`towards`) as a rises from 0.

    Parameter values that score within a relative 1e-5 of the least count as tied. The slope can
    be infinite at a design that scores zero.
    """
    options, step = Options(seed=seed), 1e-9
    with np.errstate(all="ignore"):
        oracle, here = bound_to(criterion, design, candidates, options)
        there = as_measure(towards, criterion.regression.factors, "towards")
        start, _ = settled(oracle, here, options)

        def moved(share: float) -> Assessment:
            weights = np.append((1 - share) * here.weights, share * there.weights)
            return oracle.assess(Measure(here.points.join(there.points), weights), thorough=True)

        if start.degeneracy is not None:
            # No cut need be tight at a zero. But nothing cancels there, so the quotient serves.
            near, nearer = (moved(share).value / share for share in (100 * step, step))
            return np.inf if nearer > 1.02 * near > 0 else float(nearer)
        # Where infinitely many cuts tie, as at a double eigenvalue, a small step picks one.
        cuts = active_cuts(oracle, start.cuts, here, 1e-5) + moved(step).cuts[:1]
        return float((cut_heights(oracle, cuts, there) - cut_heights(oracle, cuts, here)).min())
