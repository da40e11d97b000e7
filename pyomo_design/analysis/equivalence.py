"""The directional derivative of a criterion, and the equivalence theorem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import checks, tables
from ..arrays import Array
from ..control import Clock
from ..criteria.criterion import Criterion
from ..criteria.oracle import Assessment, Cut, Oracle
from ..design import Design, as_measure
from ..driver.continuous.space import Space
from ..driver.master.bound import Binding
from ..driver.master.master import Master
from ..driver.master.working_set import first_columns
from ..driver.options import Options
from ..driver.outcome import cut_heights, worst_case_table
from ..driver.run import Run
from ..formulation.problem import Problem
from ..points import Measure, Points
from ..regions import Box
from ..reports import Report
from ..solvers.checked import Solver
from ..solvers.registry import backend
from ..threads import one_thread
from .evaluation import bound_to, settled


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equivalence(Report):
    """The equivalence theorem for one design.

    `sensitivity(points)` is Ψ(x) = ∫ h(x, θ) μ(dθ) − `value`, and `worst_case` holds μ. The
    design is optimal if Ψ is at most 0 at every candidate; it is then 0 on the support. `maximum`
    is the largest Ψ, and no design on the candidates is better than `value` + `maximum`.
    """

    value: float
    maximum: float
    optimal: bool
    worst_case: pd.DataFrame
    sensitivity: Callable[[tables.Table], Array]

    def _lines(self) -> list[tuple[str, str]]:
        return [
            ("optimal", "yes" if self.optimal else "no"),
            ("value", f"{self.value:.6g}"),
            ("maximum", f"{self.maximum:.3g}"),
        ]

    def _table(self) -> pd.DataFrame:
        return self.worst_case


@one_thread()
def equivalence(
    criterion: Criterion,
    design: Design,
    candidates: tables.Table | Box,
    *,
    tolerance: float = 1e-4,
    seed: int = 0,
) -> Equivalence:
    """Check any design against the equivalence theorem, without side constraints.

    Parameter values that score within a relative `tolerance` of the least count as binding, and
    the design counts as optimal if Ψ stays below `tolerance`·value.

        equivalence(DOptimal(drug), design, candidates).optimal
    """
    options, tolerance = Options(seed=seed), checks.positive(tolerance, "tolerance")
    with np.errstate(all="ignore"):
        oracle, measure = bound_to(criterion, design, candidates, options)
        factors, space = criterion.regression.factors, None
        if isinstance(candidates, Box):
            space = Space(candidates, factors, seed)
            points = space.points
        else:
            points = tables.read_points(candidates, factors, "the candidates")
        assessment, _ = settled(oracle, measure, options)
        value = assessment.value
        ceiling = value + tolerance * abs(value)
        cuts = _active(oracle, assessment.cuts, measure, tolerance)
        binding, bound = _best_measure(criterion, oracle, cuts, points, space)
        if bound > ceiling:
            # At a kink there are more cuts than a search lists. If the design is optimal, those
            # that bind at the optimum are among them.
            run = Run(
                Problem.unconstrained(criterion, points),
                backend("highs", {}),
                options,
                Clock(),
                space=space,
            )
            run.solve()
            if (relaxation := run.relaxation) is not None and run.standing.value <= ceiling:
                cuts += relaxation.bindings[0].cuts
                binding, bound = _best_measure(criterion, oracle, cuts, points, space)
    offset = binding.shares @ [cut.intercept for cut in binding.cuts] - value

    def sensitivity(points: tables.Table) -> Array:
        where = tables.read_points(points, factors, "the points")
        with np.errstate(all="ignore"):
            return np.asarray(oracle.mix(binding.cuts, binding.shares, where) + offset)

    return Equivalence(
        value=value,
        maximum=bound - value,
        optimal=bool(bound <= ceiling),
        worst_case=worst_case_table(criterion, oracle, binding.cuts, binding.shares),
        sensitivity=sensitivity,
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
        cuts = _active(oracle, start.cuts, here, 1e-5) + moved(step).cuts[:1]
        return float((cut_heights(oracle, cuts, there) - cut_heights(oracle, cuts, here)).min())


def _active(oracle: Oracle, cuts: Sequence[Cut], measure: Measure, tolerance: float) -> list[Cut]:
    heights = cut_heights(oracle, cuts, measure)
    ceiling = heights.min() + tolerance * abs(heights.min())
    return [cut for cut, height in zip(cuts, heights, strict=True) if height <= ceiling]


def _best_measure(
    criterion: Criterion, oracle: Oracle, cuts: Sequence[Cut], points: Points, space: Space | None
) -> tuple[Binding, float]:
    """The mixture of the cuts whose largest value over the candidates is least, and that value."""
    problem = Problem.unconstrained(criterion, points)
    master = Master(
        problem,
        [oracle],
        Solver(backend("highs", {}), 1e-9, Clock()),
        first_columns(problem, np.zeros(0, dtype=int)),
        discover=None if space is None else space.discover,
    )
    master.pools[0].add(cuts)
    relaxation = master.relax()
    while len(relaxation.entering):
        master.bring_in(relaxation.entering)
        relaxation = master.relax()
    return relaxation.bindings[0], relaxation.bound
