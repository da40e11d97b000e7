"""The value of any design, alone or in a table."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import checks, tables
from ..control import Clock
from ..criteria.criterion import Criterion, bind, check
from ..criteria.oracle import Assessment, Context, Oracle
from ..design import Design, as_measure
from ..driver.continuous.space import Space
from ..driver.cutting.incumbent import attempt_proof
from ..driver.options import Options
from ..driver.outcome import evaluation_of
from ..driver.run import make_context, provable
from ..driver.solve import optimize
from ..errors import InputError
from ..points import Measure
from ..regions import Box
from ..results import Evaluation, Status
from ..solvers.registry import backend
from ..threads import one_thread


def evaluate(
    criterion: Criterion,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    prove: Literal["auto"] | bool = "auto",
    proof_gap: float = Options.proof_gap,
    time_limit: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    executor: Executor | None = None,
) -> Evaluation:
    """The value of a design, searched and proved as in `solve`, whose options these are.

    `candidates` are needed where the criterion refers to them: for G and I without `over`, and
    for `standardize=True`.

        evaluate(ExtendedE(drug, plausible), Design({"time": [0.2, 1.4, 21.2]})).value
    """
    options = Options(
        prove=prove,
        proof_gap=proof_gap,
        time_limit=time_limit,
        seed=seed,
        effort=effort,
        executor=executor,
    )
    with one_thread(), np.errstate(all="ignore"):
        oracle, measure = bound_to(criterion, design, candidates, options)
        assessment, lower = settled(oracle, measure, options)
        return evaluation_of(criterion, oracle, measure, assessment, lower, options)


def compare(
    designs: Mapping[Any, Design],
    criteria: Mapping[Any, Criterion],
    *,
    candidates: tables.Table | Box | None = None,
    efficiency: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """A row for each design and a column for each criterion, both given as dicts by label.

    With `efficiency`, each value is divided by the best that any design on `candidates` has, or
    without candidates by the best in its column. Other options go to `evaluate`.
    """
    checks.instance(designs, Mapping, "designs")
    checks.instance(criteria, Mapping, "criteria")
    checks.known_names(options, list(evaluate.__kwdefaults__ or ()), "compare", "options")
    values = [
        [evaluate(c, design, candidates=candidates, **options).value for c in criteria.values()]
        for design in designs.values()
    ]
    table = pd.DataFrame(values, index=list(designs), columns=list(criteria), dtype=float)
    if not efficiency:
        return table
    if negative := [label for label, column in table.items() if (column < 0).any()]:
        raise InputError(
            f"The criterion {negative[0]!r} is negative, so a ratio of its values is no "
            "efficiency. Leave out efficiency=True."
        )
    if candidates is None:
        best = table.max().to_numpy()
    else:
        best = np.array([_best(c, candidates, options) for c in criteria.values()])
    return table.div(best).where(table > 0, 0.0)


def _best(criterion: Criterion, candidates: tables.Table | Box, options: dict[str, Any]) -> float:
    """The optimum, or if the solve was cut short its bound, which flatters no design."""
    result = optimize(criterion, candidates, **options)
    if result.status is Status.interrupted:
        raise KeyboardInterrupt
    return result.value if result.status is Status.optimal else result.bound


def bound_to(
    criterion: Criterion, design: Design, candidates: tables.Table | Box | None, options: Options
) -> tuple[Oracle, Measure]:
    """The criterion's oracle, and the design as arrays."""
    check(criterion)
    factors, clock = criterion.regression.factors, Clock(options.time_limit)
    if hasattr(design, "design"):
        raise InputError("design must be a Design. For a Result, pass result.design.")
    measure = as_measure(design, factors)
    if candidates is None:
        context = Context(
            measure.points,
            has_candidates=False,
            seed=options.seed,
            effort=options.effort,
            clock=clock,
            executor=options.executor,
        )
    elif isinstance(candidates, Box):
        space = Space(candidates, factors, options.seed)
        context = make_context(space.points, backend("highs", {}), options, clock, space)
    else:
        points = tables.read_points(candidates, factors, "the candidates")
        context = make_context(points, backend("highs", {}), options, clock)
    runs = 1 if design.counts is None else int(design.counts.sum())
    return provable(bind(criterion, replace(context, runs=runs)), options), measure


def settled(oracle: Oracle, measure: Measure, options: Options) -> tuple[Assessment, float | None]:
    """A thorough assessment, corrected by the proof until that finds nothing lower; its bound."""
    assessment = oracle.assess(measure, thorough=True)
    while (proof := attempt_proof(oracle, measure, assessment.value, options)).correction:
        assessment = proof.correction
    return assessment, proof.lower
