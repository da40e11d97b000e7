"""From the state of a finished run to what the user reads."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import Array
from ..criteria.criterion import Criterion
from ..criteria.oracle import Assessment, Cut, Oracle
from ..design import unused
from ..errors import InputError
from ..points import Measure
from ..results import Evaluation, Result, Status
from .cutting.incumbent import Solution
from .master.bound import Binding
from .master.master import Relaxation
from .mirror import Answer
from .options import Options
from .plans import Plan, constraints_used, plan_of, shadow_prices
from .reporting.log import Log
from .run import Run


def result_of(
    run: Run,
    answer: Answer,
    log: Log,
    options: Options,
    solver: str,
    status: Status,
    *,
    bare: bool = False,
) -> Result:
    """The result. A `bare` one is made without another call of a response."""
    problem, best, reading = run.problem, run.best, answer.reading
    relaxation = None if problem.discrete else run.relaxation
    plan, criteria = Plan({}, {}), {}
    if best is not None:
        if bare:
            first_cuts = [each._replace(cuts=each.cuts[:1]) for each in best.assessments]
            best = replace(best, assessments=first_cuts)
        plan = plan_of(reading, problem, best.point)
        if plan.designs or not _needs_design(answer, status):
            binding = relaxation if status is Status.optimal else None
            criteria = _evaluations(run, best, binding, options)
    notes = [_ending(run, status, criteria), log.message, *_omissions(run, answer, plan, criteria)]
    prices = shadow_prices(answer, problem, None if relaxation is None else relaxation.prices)
    value, bound, gap = run.standing
    return Result(
        status=status,
        design=next(iter(plan.designs.values()), None),
        designs=plan.designs,
        amounts=plan.amounts,
        value=value,
        bound=bound,
        gap=gap,
        criteria=criteria,
        constraints=constraints_used(answer, prices),
        shadow_prices=prices,
        history=log.history(),
        solver=solver,
        message="; ".join(filter(None, notes)),
    )


def _needs_design(answer: Answer, status: Status) -> bool:
    """Whether a plan without runs is no answer. In a model of the user's own, it may be one."""
    needed = all(study.weighting.given is None for study in answer.reading.layout.studies)
    if needed and status in (Status.optimal, Status.not_identifiable):
        raise InputError(
            "The model is best served by no experiment at all: every weight is 0. Keep m.total "
            "active, give t a floor, or check that the budget pays for a run."
        )
    return needed


def _ending(run: Run, status: Status, criteria: dict[str, Evaluation]) -> str:
    """Why the run ended as it did, where the status does not say it all."""
    if status is Status.not_identifiable:
        reasons = [run.message] if run.message else [each.message for each in criteria.values()]
        return "every feasible design scores 0: " + "; ".join(filter(None, reasons))
    if status is not Status.stalled or run.message:
        return run.message
    if run.problem.discrete and run.space is not None:
        return "the bound is that of fractional runs, since no MILP covers a continuous space"
    return "rounding errors keep the gap from closing further; a larger rel_gap would be met"


def _omissions(run: Run, answer: Answer, plan: Plan, criteria: dict[str, Evaluation]) -> list[str]:
    """What the plan lacks: any design, the runs of some study, or candidates that cannot be run."""
    studies, notes = answer.reading.layout.studies, []
    if run.best is None:
        notes.append("no design met the constraints before the run stopped")
    elif not criteria:
        notes.append("only the empty design met the constraints before the run stopped")
    elif empty := [study.name for study in studies if study.name not in plan.designs]:
        notes.append(f"every weight of {checks.listed(empty)} is 0")
    if run.space is not None:
        tried = run.problem.points.size
        count, what = int((run.problem.weights.high == 0).sum()), "points tried"
    else:
        tried = sum(study.weighting.points.size for study in studies)
        count, what = answer.reading.ruled_out, "candidates"
    if count:
        notes.append(f"the model rules out {count:,} of the {tried:,} {what}")
    return notes


def _evaluations(
    run: Run, best: Solution, relaxation: Relaxation | None, options: Options
) -> dict[str, Evaluation]:
    """Each criterion at the best design. The `relaxation`, if given, says which cuts bind."""
    evaluations = {}
    for number, (pool, found) in enumerate(zip(run.pools, best.assessments, strict=True)):
        binding = None if relaxation is None else relaxation.bindings[number]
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
