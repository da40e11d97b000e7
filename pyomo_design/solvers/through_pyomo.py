"""Any solver that Pyomo can call: the program is handed over as a small, anonymous model."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ..arrays import Array
from .program import Answer, Program

_FLAG = ""
_CBC = {"scaling": "off", "primalTolerance": 1e-10, "dualTolerance": 1e-10}
_CBC_MILP = {"scaling": "off", "increment": 1e-9, "integerTolerance": 1e-8, "allowableGap": 0}
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

# For each solver: the settings to try on an LP, those on a MILP, and its option for a time limit.
_QUIRKS: dict[str, tuple[list[dict[str, Any]], list[dict[str, Any]], str | None]] = {
    "glpk": (
        [
            {"noscale": _FLAG, "nopresol": _FLAG},
            {"noscale": _FLAG, "nopresol": _FLAG, "xcheck": _FLAG},
            {"nopresol": _FLAG, "exact": _FLAG},
        ],
        [
            {"pcost": _FLAG},
            {"nointopt": _FLAG, "noscale": _FLAG, "nopresol": _FLAG},
            {"last": _FLAG},
        ],
        "tmlim",
    ),
    "cbc": (
        [_CBC | {"presolve": "off"}, _CBC | {"perturbation": "off"}, {"scaling": "equilibrium"}],
        [_CBC_MILP | {"preprocess": "off", "cuts": "off"}, _CBC_MILP, {"preprocess": "off"}],
        "sec",
    ),
    "highs": ([_HIGHS, {}], [{"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0}] * 2, "time_limit"),
    "scip": ([{"numerics/feastol": 1e-9}, {}], [{"numerics/feastol": 1e-9}, {}], "limits/time"),
    "gurobi": (
        [{"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9}, {}],
        [{"MIPGap": 1e-9}] * 2,
        "TimeLimit",
    ),
}
_STOPPED = ("maxTimeLimit", "maxIterations", "feasible", "intermediateNonInteger", "iterationLimit")
_SOLVED = ("optimal", "globallyOptimal", "locallyOptimal", "convergenceCriteriaSatisfied")

# Pyomo's temporary files and its capture of output are global to the process.
_LOCK = threading.RLock()


class ThroughPyomo:
    def __init__(self, solver: Any, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        self._solver, self._options = solver, options
        self._linear, self._integer, self._time_option = next(
            (quirks for family, quirks in _QUIRKS.items() if family in name.lower()),
            ([{}, {}], [{}, {}], None),
        )
        self.attempts = len(self._linear)
        self._gives_duals = True

    def solve(self, program: Program, attempt: int, seconds: float, start: Array | None) -> Answer:
        integer = bool(program.integer.any())
        options = {**(self._integer if integer else self._linear)[attempt], **self._options}
        if self._time_option and seconds < math.inf:
            options[self._time_option] = max(1, math.ceil(seconds))
        with quiet():
            wanted = self._gives_duals and not integer
            try:
                return self._solve(program, options, duals=wanted)
            except Exception:
                if not wanted:
                    raise
                answer = self._solve(program, options, duals=False)
                self._gives_duals = False
                return answer

    def _solve(self, program: Program, options: dict[str, Any], *, duals: bool) -> Answer:
        model, solver = _model(program, duals=duals), self._solver
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            results = solver.solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                solver_options=options,
            )
            status = results.termination_condition.name
            if status in _SOLVED + _STOPPED and results.incumbent_objective is not None:
                results.solution_loader.load_vars()
                if duals:
                    model.dual.update(results.solution_loader.get_duals())
        else:
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            # A solution is loaded by hand: some solvers attach one to an infeasible model.
            results = solver.solve(
                model, load_solutions=False, **({"options": options} if options else {})
            )
            status = str(results.solver.termination_condition)
            if status in _SOLVED + _STOPPED and len(results.solution):
                results.solver.status = pyo.SolverStatus.ok
                model.solutions.load_from(results)
        values = [variable.value for variable in model.x.values()]
        stopped = status in _STOPPED
        if status not in _SOLVED + _STOPPED or all(value is None for value in values):
            return Answer(None, stopped=stopped, status=status)
        unused = np.clip(0.0, program.low, program.high)
        x = np.array(
            [idle if value is None else value for value, idle in zip(values, unused, strict=True)]
        )
        prices = None
        if duals and len(model.dual):
            prices = np.zeros(len(program.row_low))
            for row, constraint in model.rows.items():
                prices[row] = model.dual.get(constraint, 0.0)
        return Answer(x, prices, np.inf if stopped else float(program.cost @ x), stopped, status)


@contextmanager
def quiet() -> Iterator[None]:
    """Use Pyomo's solvers alone, without their log, and leave no temporary file behind."""
    with _LOCK, LoggingIntercept(module="pyomo"):
        outer = TempfileManager.push()
        try:
            yield
        finally:
            # A solve that is interrupted leaves its own context on the stack.
            while TempfileManager.pop(remove=True) is not outer:
                pass


def _model(program: Program, *, duals: bool) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    x = list(model.x.values())
    for variable, low, high, whole in zip(
        x, program.low, program.high, program.integer, strict=True
    ):
        variable.domain = pyo.Integers if whole else pyo.Reals
        variable.bounds = (_bound(low), _bound(high))

    def linear(columns: Array, entries: Array) -> Any:
        terms = zip(entries.tolist(), columns.tolist(), strict=True)
        return LinearExpression(
            [MonomialTermExpression((entry, x[column])) for entry, column in terms]
        )

    matrix = program.matrix
    model.rows = pyo.Constraint(pyo.Any)
    for row, (low, high) in enumerate(zip(program.row_low, program.row_high, strict=True)):
        part = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if part.stop > part.start and min(-low, high) < np.inf:
            body = linear(matrix.indices[part], matrix.data[part])
            model.rows[row] = (
                body == float(low) if low == high else (_bound(low), body, _bound(high))
            )
    used = np.flatnonzero(program.cost) if program.cost.any() else np.zeros(1, dtype=int)
    model.objective = pyo.Objective(expr=linear(used, program.cost[used]), sense=pyo.maximize)
    if duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def _bound(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
