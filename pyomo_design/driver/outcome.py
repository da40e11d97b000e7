"""From the state of a finished run to what the user reads."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ..arrays import Array
from ..criteria.criterion import Criterion
from ..criteria.oracle import Assessment, Cut, Oracle
from ..design import Design, unused
from ..errors import InputError
from ..formulation.allocation import cut_rows
from ..formulation.problem import Point, Problem
from ..formulation.writing import Cuts
from ..points import Measure
from ..results import Evaluation, Result, Status
from .cutting.incumbent import Solution
from .master.bound import Binding
from .master.master import Relaxation
from .options import Options
from .reporting.log import Log
from .run import Run


def result_of(
    run: Run,
    status: Status,
    table: pd.DataFrame | None,
    journal: Log,
    options: Options,
    solver: str,
    bare: bool = False,
) -> Result:
    """The result. `table` holds the candidates, unless the space is continuous."""
    problem, best = run.problem, run.best
    relaxation = None if problem.discrete else run.relaxation
    criteria, notes = {}, [run.message, journal.message]
    if best is not None and bare:
        best = replace(best, assessments=[a._replace(cuts=a.cuts[:1]) for a in best.assessments])
    if best is None:
        notes.append("no design met the constraints before the run stopped")
    elif not len(best.point.index):
        if status in (Status.optimal, Status.not_identifiable):
            raise InputError(
                "The model is best served by no experiment at all: every weight is 0. Keep m.total "
                "active, give t a floor, or check that the budget pays for a run."
            )
        notes.append("only the empty design met the constraints before the run stopped")
        best = None
    else:
        criteria = _evaluations(
            run, best, relaxation if status is Status.optimal else None, options
        )
    if status is Status.not_identifiable:
        reasons = [run.message] if run.message else [each.message for each in criteria.values()]
        notes[0] = "every feasible design scores 0: " + "; ".join(filter(None, reasons))
    elif status is Status.stalled:
        exact = problem.discrete and run.space is not None
        notes.append(
            "the bound is that of fractional runs, since no MILP covers a continuous space"
            if exact
            else "rounding errors keep the gap from closing further; a larger rel_gap would be met"
        )
    prices = pd.Series(dtype=float, name="shadow_price")
    if relaxation is not None:
        duals = problem.sense * relaxation.prices + 0.0
        prices = pd.Series(duals, index=problem.names, dtype=float, name="shadow_price")
    value, bound, gap = run.standing
    return Result(
        status=status,
        design=None if best is None else _design(problem, best.point, table),
        value=value,
        bound=bound,
        gap=gap,
        criteria=criteria,
        shadow_prices=prices,
        history=journal.history(),
        solver=solver,
        message="; ".join(filter(None, notes)),
    )


def _evaluations(
    run: Run, best: Solution, relaxation: Relaxation | None, options: Options
) -> dict[str, Evaluation]:
    """Each criterion at the best design. The `relaxation`, if given, says which cuts bind."""
    evaluations = {}
    for number, (pool, found) in enumerate(zip(run.pools, best.assessments, strict=True)):
        binding = None if relaxation is None else relaxation.lagrangian.bindings[number]
        lower = None if best.lowers is None else best.lowers[number]
        term = run.problem.terms[number]
        evaluations[term.name] = evaluation_of(
            term.criterion, pool.oracle, term.measure(best.point), found, lower, options, binding
        )
    return evaluations


def evaluation_of(
    criterion: Criterion,
    oracle: Oracle,
    measure: Measure,
    assessment: Assessment,
    lower: float | None,
    options: Options,
    binding: Binding | None = None,
) -> Evaluation:
    """One criterion at one design. Without multipliers, the cuts that tie share the measure."""
    value, degeneracy = assessment.value, assessment.degeneracy
    if degeneracy is not None:
        cuts, shares = [degeneracy.cut], np.ones(1)
    elif binding is not None and binding.shares.any():
        cuts, shares = binding.cuts, binding.shares
    else:
        cuts = _ties(oracle, assessment, measure)
        shares = np.ones(len(cuts))
    proved = lower is not None and lower >= value * (1 - options.proof_gap)
    if lower is None:
        reason = f" ({oracle.opaque})" if oracle.opaque and options.prove else ""
        basis = f"{oracle.basis}, not proved{reason}"
    elif not proved:
        basis = f"{oracle.basis}, not proved; the true value is at least {lower:.6g}"
    elif lower < value * (1 - 1e-8):
        basis = f"proved: the true value is at least {lower:.6g}"
    else:
        basis = "proved"
    return Evaluation(
        value=value,
        worst_case=worst_case_table(criterion, oracle, cuts, shares),
        proved=proved,
        lower=lower,
        basis=basis,
        message="" if degeneracy is None else degeneracy.reason,
    )


def _ties(oracle: Oracle, assessment: Assessment, measure: Measure) -> list[Cut]:
    """The cuts that are tight at the design. A single one needs no call of the response."""
    if len(assessment.cuts) <= 1:
        return assessment.cuts
    heights = cut_heights(oracle, assessment.cuts, measure)
    ties = heights <= max(assessment.value, heights.min()) * (1 + 1e-5)
    return list(compress(assessment.cuts, ties))


def cut_heights(oracle: Oracle, cuts: Sequence[Cut], measure: Measure) -> Array:
    """The value of each cut at a design."""
    return np.asarray(
        oracle.rows(cuts, measure.points) @ measure.weights + [cut.intercept for cut in cuts]
    )


def worst_case_table(
    criterion: Criterion, oracle: Oracle, cuts: Sequence[Cut], shares: Array
) -> pd.DataFrame:
    """A row for each parameter value, the heaviest first. Cuts round one minimum are one row."""
    groups: dict[Cut, float] = {}
    for number in np.argsort(-shares, kind="stable"):
        cut = cuts[number]
        if cut.theta is not None:
            leader = next((known for known in groups if oracle.nearby(known, cut)), cut)
            groups[leader] = groups.get(leader, 0.0) + shares[number] / shares.sum()
    kept = [cut for cut in sorted(groups, key=lambda cut: -groups[cut]) if groups[cut] > 1e-7]
    names = list(oracle.parameters or criterion.regression.parameters)
    frame = pd.DataFrame([cut.theta for cut in kept], columns=names, dtype=float)
    if oracle.pairs:
        for position, name in enumerate(names):
            frame[unused(frame, f"nominal_{name}")] = [
                np.asarray(cut.nominal)[position] for cut in kept
            ]
    measure = np.array([groups[cut] for cut in kept])
    frame[unused(frame, "measure")] = measure / measure.sum()
    return frame


def cuts_of(run: Run, number: int) -> Cuts:
    """What is written into the model for one criterion."""
    pool, relaxation, best = run.pools[number], run.relaxation, run.best
    binding = [] if relaxation is None else list(relaxation.lagrangian.bindings[number].cuts)
    if run.problem.discrete and run.standing.gap <= 1e-6:
        # Any cut may be what rules out a better exact design.
        binding += pool.cuts
    elif best is not None:
        binding += best.assessments[number].cuts[:1]
    allocation = pool.allocation
    return Cuts(
        run.restored[number],
        binding,
        pool.by_age(),
        pool.level,
        run.total,
        lambda cuts, points: cut_rows(pool.oracle, cuts, allocation.at(points)),
    )


def _design(problem: Problem, point: Point, table: pd.DataFrame | None) -> Design:
    if table is None:
        frame = pd.DataFrame(problem.points.take(point.index).columns)
        order = np.lexsort(frame.to_numpy().round(9).T[::-1])
        frame = frame.iloc[order].reset_index(drop=True)
    else:
        order = np.argsort(point.index)
        frame = table.iloc[point.index[order]]
    weights, step = point.weights[order], problem.weights.step[point.index]
    if step.all() and np.ptp(step) == 0:
        return Design.from_counts(frame, (weights / step).round())
    return Design(frame, weights)
