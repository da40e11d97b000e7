"""Any solver that Pyomo can call: the program is handed over as a small, anonymous model."""

import math
import re
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..arrays import Array
from ..control import Clock
from ..errors import SolverError
from .interfaces import (
    INFEASIBLE,
    INTERRUPTED,
    SOLVED,
    STOPPED,
    Outcome,
    Request,
    call,
    gaps_of,
    options_of,
    quiet,
)
from .program import Answer, Program
from .quirks import Settings, allowed_gap, quirks_of

_OVERRUN = 1.2  # seconds past its time limit, at which a solver's program is ended


class ThroughPyomo:
    def __init__(self, solver: Any, name: str, options: Settings, *, log: bool = False) -> None:
        self.name, self._quirks = name, quirks_of(name)
        self._solver, self._options, self._prints = solver, options, log
        self.attempts = len(self._quirks.linear)
        self.limits_nodes = self._quirks.node_option is not None
        self.steepest = self._quirks.steepest
        self._gives_duals: bool | None = None  # None until an LP has been solved

    def solve(
        self,
        program: Program,
        attempt: int,
        seconds: float,
        start: Array | None,
        nodes: int | None = None,
    ) -> Answer:
        integer, clock = bool(program.integer.any()), Clock(seconds)
        if program.plainly_infeasible:  # Pyomo's writers refuse such a model.
            return Answer(None, infeasible=True, status="infeasible")
        if not program.matrix.nnz:  # Nor do they take one without rows.
            answer = self.solve(program.with_idle_row(), attempt, seconds, start, nodes)
            x = None if answer.x is None else answer.x[:-1]
            return answer._replace(x=x, duals=np.zeros(len(program.row_low)))
        with quiet() as log:
            options = self._settings(attempt, clock.left, nodes, integer=integer)
            request = Request(options, False, self._prints, clock.left + _OVERRUN)
            try:
                if integer or self._gives_duals is False:
                    return self._solve(program, request)
                factor = self._quirks.magnification
                answer = self._solve_with_duals(program.magnified(factor), request)
                duals = None if answer.duals is None else answer.duals / factor
                return answer._replace(duals=duals)
            except ApplicationError as error:  # The reason is at the end of the log.
                reason = " ".join(log.getvalue().strip().splitlines()[-2:])
                raise ApplicationError(f"{error}: {reason}") from error

    def _settings(
        self, attempt: int, seconds: float, nodes: int | None, *, integer: bool
    ) -> Settings:
        quirks = self._quirks
        options = {**(quirks.integer if integer else quirks.linear)[attempt], **self._options}
        if (name := quirks.time_option) and seconds < 1e6:  # GLPK's must fit in 32 bits, in ms.
            limit = max(1, math.ceil(seconds)) if quirks.whole_seconds else max(seconds, 0.05)
            options[name] = min(limit, options.get(name, math.inf), key=float)
        if (name := quirks.node_option) and nodes:
            options[name] = min(nodes, options.get(name, math.inf), key=float)
        return options

    def _solve_with_duals(self, program: Program, request: Request) -> Answer:
        """A solver that has no duals, such as SCIP, may raise when it is asked for them."""
        try:
            answer = self._solve(program, request._replace(duals=True))
        except Exception:
            if self._gives_duals:
                raise
            answer = self._solve(program, request)
        if answer.x is not None and self._gives_duals is None:
            self._gives_duals = answer.duals is not None
        return answer

    def _solve(self, program: Program, request: Request) -> Answer:
        model = _model(program)
        outcome = call(self._solver, model, request)
        status, stopped = outcome.status, outcome.status in STOPPED
        if status in INTERRUPTED:  # The solver caught Ctrl-C before Python did.
            raise KeyboardInterrupt
        self._check_options()
        nodes = int(["0", *self._logged(self._quirks.nodes)][-1])
        values = [variable.value for variable in model.x.values()]
        if status not in SOLVED + STOPPED or all(value is None for value in values):
            infeasible = status in INFEASIBLE or bool(self._logged(self._quirks.infeasible))
            return Answer(None, stopped=stopped, infeasible=infeasible, status=status, nodes=nodes)
        # A variable that is in no row is not passed to the solver.
        unused = np.clip(0.0, program.low, program.high)
        x = np.array([u if v is None else v for v, u in zip(values, unused, strict=True)], float)
        prices = None
        if outcome.duals is not None:
            prices = np.zeros(len(program.row_low))
            prices[list(model.rows)] = [outcome.duals.get(row, 0.0) for row in model.rows.values()]
        bound = self._bound(outcome, float(program.cost @ x), request.options)
        return Answer(x, prices, bound, stopped=stopped, status=status, nodes=nodes)

    def _bound(self, outcome: Outcome, value: float, options: Settings) -> float:
        """A bound of a MILP. A solver that stops at a gap still says "optimal"."""
        if self._quirks.gives_bound and outcome.bound is not None:
            return outcome.bound
        if outcome.status in STOPPED:
            return math.inf
        # An unknown solver may have a gap by default. A bound further off has the wrong sign.
        size = max(1.0, abs(value))
        own = 0.0 if outcome.bound is None else outcome.bound - value
        allowed = size * allowed_gap(
            {**gaps_of(self._solver), **options_of(self._solver), **options}
        )
        return value + max(allowed, own if own < 0.1 * abs(value) else 0.0)

    @property
    def _log(self) -> str:
        """What the solver's program printed last, if Pyomo kept it."""
        return str(getattr(self._solver, "_log", None) or "")

    def _logged(self, pattern: str | None) -> list[str]:
        return re.findall(pattern, self._log) if pattern else []

    def _check_options(self) -> None:
        refusal = self._quirks.refusal
        for line in self._log.splitlines():
            if refusal and refusal in line and any(name in line for name in self._options):
                raise SolverError(
                    f"The solver {self.name!r} does not take an option: {line.split(' - ')[0]}. "
                    "Check solver_options."
                )


def _model(program: Program) -> Any:
    """The user's names play no part in it, so no label has to survive a solver's file format."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.cost)))
    x = list(model.x.values())
    for number, variable in enumerate(x):
        variable.domain = pyo.Integers if program.integer[number] else pyo.Reals
        variable.bounds = (_limit(program.low[number]), _limit(program.high[number]))

    def linear(columns: Array, entries: Array) -> Any:
        terms = zip(entries.tolist(), (x[column] for column in columns.tolist()), strict=True)
        return LinearExpression([MonomialTermExpression(term) for term in terms])

    matrix = program.matrix
    model.rows = pyo.Constraint(pyo.Any)
    for row, (low, high) in enumerate(zip(program.row_low, program.row_high, strict=True)):
        part = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if part.stop > part.start and min(-low, high) < np.inf:
            body = linear(matrix.indices[part], matrix.data[part])
            ranged = (_limit(low), body, _limit(high))
            model.rows[row] = body == float(low) if low == high else ranged
    used = np.flatnonzero(program.cost) if program.cost.any() else np.zeros(1, dtype=int)
    model.objective = pyo.Objective(expr=linear(used, program.cost[used]), sense=pyo.maximize)
    return model


def _limit(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
