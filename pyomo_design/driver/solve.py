"""`solve` and `optimize`."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any, Literal

from .. import checks, tables
from ..control import Clock
from ..criteria.criterion import Criterion, check
from ..design import Design
from ..errors import InputError
from ..formulation.model import LAZY_ABOVE, space_model, table_model
from ..formulation.scope import check_own
from ..regions import Ball, Box, FiniteSet
from ..results import Iteration, Result
from .continuous.space import Space
from .job import Job
from .options import Options

_OF_TABLES = ("w", "n", "points", "candidates")  # what a model of a continuous space lacks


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
    solver_log: bool = False,
) -> Result:
    """Solve a linear or mixed-integer model that holds a CriterionBlock, or is from `build_model`.

    Afterwards its variables hold the design, and each criterion's `cuts` hold the cuts from which
    the next solve starts. The design is checked against the model before it is returned.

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
        callback: Called with each Iteration. It sees the cuts and the design so far in the model,
            and may add constraints. If it returns a true value, the run stops.
        checkpoint: A file in which the cuts are saved as the run goes, and from which it resumes.
        executor: Where to evaluate a black box or an ODE.
        solver_options: Passed on to the solver.
        solver_log: Print the solver's own log of each LP and MILP.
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
        solver_log=solver_log,
    )
    check_own(m)
    return Job(m, solver, options, Clock(options.time_limit), None, visible=True).result()


def optimize(
    criterion: Criterion,
    space: tables.Table | Box,
    *,
    constraints: Callable[[Any], object] | None = None,
    runs: int | None = None,
    previous: Design | tables.Table | None = None,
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
        lazy_above = 0 if constraints is None else LAZY_ABOVE
        model = table_model(criterion, space, runs, previous, lazy_above=lazy_above)
    if constraints is not None:
        constrain(model, constraints, continuous=box is not None)
    return Job(model, solver, options, clock, box, visible=constraints is not None).result()


def constrain(model: Any, constraints: Callable[[Any], object], *, continuous: bool) -> None:
    """Let the user's function add its components to the model."""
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
