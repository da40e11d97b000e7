"""`solve` and `optimize`."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from .. import checks, tables
from ..control import Clock, ctrl_c
from ..criteria.criterion import Criterion, check
from ..design import Design, as_measure
from ..errors import InfeasibleError, InputError
from ..formulation.model import space_model, table_model
from ..formulation.problem import Problem
from ..formulation.reading import Reader
from ..formulation.state import candidates_of, state_of
from ..formulation.writing import write_cuts, write_solution
from ..regions import Ball, Box, FiniteSet
from ..results import Iteration, Result, Status
from ..solvers.program import Backend
from ..solvers.registry import backend
from ..threads import one_thread
from .conflicts import explain
from .continuous.space import Space, check_reachable
from .options import Options
from .outcome import cuts_of, result_of
from .reporting.checkpoint import Checkpoint
from .reporting.log import Log
from .run import Run

_OF_TABLES = ("w", "n", "points", "candidates")  # what a model of a continuous space lacks

_SECONDS_TO_EXPLAIN = 20.0


def solve(
    m: Any,
    solver: Any = "highs",
    *,
    rel_gap: float = Options.rel_gap,
    abs_gap: float = Options.abs_gap,
    time_limit: float | None = None,
    max_iterations: int = Options.max_iterations,
    method: Literal["auto", "kelley", "level"] = "auto",
    prove: Literal["auto"] | bool = "auto",
    proof_gap: float = Options.proof_gap,
    start: Design | None = None,
    seed: int = 0,
    effort: float = 1.0,
    tee: bool = False,
    callback: Callable[[Iteration], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Result:
    """Run the cutting planes on a model from `build_model`.

    Afterwards its variables hold the design and `m.cuts` holds the cuts, from which the next
    solve starts.

    Args:
        m: The model.
        solver: "highs", "glpk", "cbc", another Pyomo solver's name, or a Pyomo solver.
        rel_gap: Stop when value and bound are this close, relatively.
        abs_gap: Or when they are this close.
        time_limit: Seconds after which to return the best design so far.
        max_iterations: Iterations after which to do the same.
        method: Where to cut: "kelley" at each LP solution, "level" near the best design, and
            "auto" at the optimum over the working set where that can be computed.
        prove: "auto" proves the value within a fixed amount of work, True goes on to the time
            limit, and False only searches.
        proof_gap: How close, relatively, `lower` must come to `value` to count as proved.
        start: A design at which to make the first cuts.
        seed: The seed of the search. The same seed gives the same result.
        effort: A factor on the number of the search's starts.
        tee: Print a row for each iteration.
        callback: Called with each Iteration. If it returns a true value, the run stops.
        checkpoint: A file in which the cuts are saved as the run goes, and from which it resumes.
        executor: Where to evaluate a black box or an ODE.
        solver_options: Passed on to the solver.
    """
    options = Options(
        rel_gap=rel_gap,
        abs_gap=abs_gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        method=method,
        prove=prove,
        proof_gap=proof_gap,
        start=start,
        seed=seed,
        effort=effort,
        tee=tee,
        callback=callback,
        checkpoint=checkpoint,
        executor=executor,
        solver_options=solver_options,
    )
    if state_of(m).lazy:
        raise InputError(
            "This model belongs to a call of optimize. Use build_model to get your own."
        )
    return _solve(m, solver, options, Clock(options.time_limit), None, write=True)


def optimize(
    criterion: Criterion,
    space: tables.Table | Box,
    *,
    constraints: Callable[[Any], object] | None = None,
    runs: int | None = None,
    previous: Design | None = None,
    solver: Any = "highs",
    **solve_options: Any,
) -> Result:
    """Build and solve in one call, over a table of candidates or a continuous `Box` of factors.

    `constraints` is a function that takes the model and adds components to it. On a Box it can
    use the weights only through `weighted_sum`. The other options are those of `solve`.

        optimize(DOptimal(drug), Box({"time": (0, 24)}))
    """
    checks.known_names(
        solve_options, [each.name for each in fields(Options)], "optimize", "options"
    )
    options = Options(**solve_options)
    clock, box = Clock(options.time_limit), None
    check(criterion)
    if isinstance(space, Ball | FiniteSet):
        raise InputError(
            "space must be a table or a Box of factors. A Ball and a FiniteSet hold parameters."
        )
    if isinstance(space, Box):
        # The bound rests on the search of the space, so the time limit must not cut that short.
        box = Space(space, criterion.regression.factors, options.seed)
        model = space_model(criterion, box.points, runs, previous)
    else:
        model = table_model(criterion, space, runs, previous, may_be_lazy=True)
    if constraints is not None:
        _constrain(model, constraints, continuous=box is not None)
    return _solve(model, solver, options, clock, box, write=constraints is not None)


def _constrain(model: Any, constraints: Callable[[Any], object], *, continuous: bool) -> None:
    if not callable(constraints):
        raise InputError(
            "constraints must be a function that takes the model and adds components to it."
        )
    try:
        returned = constraints(model)
    except AttributeError as error:
        if continuous and any(repr(name) in str(error) for name in _OF_TABLES):
            raise InputError(
                "A continuous space has no list of weights. Use weighted_sum, or a grid."
            ) from error
        raise
    for item in returned if isinstance(returned, list | tuple) else [returned]:
        loose = hasattr(item, "parent_block") and item.parent_block() is None
        if loose or (hasattr(item, "is_expression_type") and not hasattr(item, "parent_block")):
            raise InputError(
                "constraints returned a constraint, which would be ignored. Add it to the model: "
                "m.budget = pyo.Constraint(expr=...)."
            )


@one_thread()
def _solve(
    model: Any, solver: Any, options: Options, clock: Clock, space: Space | None, *, write: bool
) -> Result:
    engine = backend(solver, options.solver_options or {})
    table, reader = None if space else candidates_of(model), Reader(model)
    problem = reader.problem
    if space is not None:
        used = [name for term in problem.terms for name in term.criterion.regression.factors]
        checks.known_names(space.names, list(dict.fromkeys(used)), "The space", "factors")
        check_reachable(problem)
    factors = tuple(problem.points.columns)
    starts = [] if options.start is None else [as_measure(options.start, factors, "start")]
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint, problem)
    journal, support = Log(problem, options, clock, checkpoint), reader.state.support
    with np.errstate(all="ignore"):
        run = Run(problem, engine, options, clock, space=space, report=journal, wanted=support)
        starts += [] if checkpoint is None else checkpoint.resume(run)
        journal.open(engine.name, continuous=space is not None)
        try:
            status = run.solve(starts)
        except InfeasibleError:
            raise explain(problem, lambda part: _optimum(part, engine, options, space)) from None
        finally:
            whole = _keep(run, journal, reader if write and not reader.state.lazy else None)
        try:
            result = result_of(
                run, status if whole else Status.interrupted, table, journal, options, engine.name
            )
        except KeyboardInterrupt:
            result = result_of(run, Status.interrupted, table, journal, options, engine.name, True)
        if write and (best := run.best) is not None:
            # There is nothing left for Ctrl-C to stop.
            with suppress(KeyboardInterrupt), ctrl_c(deferred=True):
                write_solution(reader, run.problem, best.point)
    journal.close(result, clock.elapsed)
    return result


def _keep(run: Run, journal: Log, reader: Reader | None) -> bool:
    """Save the cuts in the checkpoint and in the model. Say if Ctrl-C let that finish."""
    try:
        journal.save(run, final=True)
        if reader is not None:
            for number, term in enumerate(run.problem.terms):
                write_cuts(reader, term.name, cuts_of(run, number))
    except KeyboardInterrupt:
        return False
    return True


def _optimum(
    problem: Problem, engine: Backend, options: Options, space: Space | None
) -> float | None:
    """The optimum of a variant of the user's problem, None if there is none, −∞ if not in time."""
    prove: Literal["auto", False] = "auto" if options.prove else False
    quiet = replace(options, max_iterations=Options.max_iterations, method="auto", prove=prove)
    limit = options.time_limit
    if problem.discrete and problem.on_t[-1].any():  # Proving an exact optimum can take hours.
        limit = _SECONDS_TO_EXPLAIN if limit is None else min(limit, _SECONDS_TO_EXPLAIN)
    try:
        run = Run(problem, engine, quiet, Clock(limit), space=space)
        if (status := run.solve()) is Status.interrupted:
            raise KeyboardInterrupt
    except InfeasibleError:
        return None
    unknown = run.best is None or status in (Status.time_limit, Status.iteration_limit)
    return -np.inf if unknown else run.standing.value
