"""`SolverFactory("pyomo_design")`: `solve`, with Pyomo's own results object."""

import time
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import ProblemSense, Solution, SolutionStatus, SolverResults

from . import checks
from .driver.options import Options
from .driver.solve import solve
from .errors import InfeasibleError
from .formulation.scope import criteria_of, objective_of
from .formulation.writing import dual_suffix
from .results import Result, Status

_CONDITION = pyo.TerminationCondition
_ENDINGS = {
    Status.optimal: (_CONDITION.optimal, pyo.SolverStatus.ok),
    Status.not_identifiable: (_CONDITION.other, pyo.SolverStatus.warning),
    Status.time_limit: (_CONDITION.maxTimeLimit, pyo.SolverStatus.aborted),
    Status.iteration_limit: (_CONDITION.maxIterations, pyo.SolverStatus.aborted),
    Status.interrupted: (_CONDITION.userInterrupt, pyo.SolverStatus.aborted),
    Status.stalled: (_CONDITION.feasible, pyo.SolverStatus.warning),
}


@pyo.SolverFactory.register("pyomo_design", doc="Cutting planes for optimal experimental design")
class DesignSolver:
    """Takes the options of `solve`: when it is made, in `options`, or in each call.

    results = pyo.SolverFactory("pyomo_design").solve(m, solver="glpk")
    pyo.assert_optimal_termination(results)
    """

    name = "pyomo_design"

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}), **more)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        solver: Any = None,
        *,
        options: dict[str, Any] | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **more: Any,
    ) -> SolverResults:
        """An infeasible model raises nothing. Its conflict is in the termination message."""
        named = {"solver": solver, "time_limit": timelimit}
        given = {name: value for name, value in named.items() if value is not None}
        settings = {**self.options, **(options or {}), **more, **given}
        checks.known_names(settings, ["solver", *Options.__annotations__], self.name, "options")
        criteria_of(model)
        held = [] if load_solutions else [(each, each.value) for each in _variables(model)]
        results, started = SolverResults(), time.monotonic()
        results.solver.name, results.problem.name = self.name, model.name
        try:
            result = solve(model, **settings)
        except InfeasibleError as error:
            results.solver.status = pyo.SolverStatus.warning
            results.solver.termination_condition = _CONDITION.infeasible
            results.solver.termination_message = str(error)
        else:
            _describe(results, result, objective_of(model).sense == pyo.maximize)
            if not load_solutions and not np.isnan(result.value):
                results.solution.insert(_solution(model, result))
        for variable, value in held:
            variable.set_value(value, skip_validation=True)
        results.solver.wallclock_time = time.monotonic() - started
        return results


def _describe(results: SolverResults, result: Result, maximize: bool) -> None:
    solver, problem = results.solver, results.problem
    solver.termination_condition, solver.status = _ENDINGS[result.status]
    solver.termination_message = "; ".join(filter(None, [str(result.status), result.message]))
    solver.iterations = len(result.history)
    worst = -np.inf if maximize else np.inf
    ends = [worst if np.isnan(result.value) else result.value, result.bound]
    problem.lower_bound, problem.upper_bound = ends if maximize else ends[::-1]
    problem.sense = ProblemSense.maximize if maximize else ProblemSense.minimize


def _solution(model: Any, result: Result) -> Solution:
    """The model's values and duals, for `model.solutions.load_from`."""
    solution = Solution()
    solution._cuid = False  # Components are found by their names.
    optimal = result.status is Status.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    for variable in _variables(model):
        if variable.value is not None:
            solution.variable[variable.name] = {"Value": variable.value}
    for constraint, dual in (dual_suffix(model) or {}).items():
        solution.constraint[constraint.name] = {"Dual": dual}
    return solution


def _variables(model: Any) -> list[Any]:
    return list(model.component_data_objects(pyo.Var))
