"""A solver whose answers are checked in NumPy before anyone sees them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..errors import DesignError, SolverError
from .program import Answer, Backend, Program

_FEASIBLE = 2e-9
_USABLE = 1e-5
_LP_SECONDS = 20.0  # An LP may overrun the time limit, since there is no bound without it.


class Optimum(NamedTuple):
    x: Array
    duals: Array


class Solver:
    """Solves programs to a relative `accuracy`, and retries a wrong answer with safer settings."""

    def __init__(self, backend: Backend, accuracy: float, clock: Clock) -> None:
        self.name, self.accuracy = backend.name, accuracy
        self._backend, self._clock = backend, clock

    def linear(self, program: Program, *, insist: bool = False) -> Optimum | None:
        """The optimum of an LP, or None if the solver finds none.

        Its word on why there is none is not taken. With `insist`, every setting is tried first.
        """
        best, error, faults = None, np.inf, list[str | Exception]()
        for attempt in range(self._backend.attempts):
            answer = self._call(program, attempt, max(self._clock.left, _LP_SECONDS), None, faults)
            if answer is None:
                continue
            if answer.x is None:
                if not insist and best is None:
                    return None
                continue
            optimum, missed = self._verified(program, answer.x, answer.duals, attempt, faults)
            if missed < error:
                best, error = optimum, missed
            if error <= self.accuracy:
                break
            faults.append(f"an answer called optimal was off by {missed:.1g}")
        # A slightly inexact answer does no harm: bounds are recomputed from the duals.
        if best is not None and error <= _USABLE:
            return best
        if faults:
            raise self._failure(faults)
        return None

    def solvable(self, program: Program) -> Optimum:
        """The optimum of an LP that is known to have one."""
        optimum = self.linear(program, insist=True)
        if optimum is None:
            raise self._failure(["it found no optimum of an LP that has one"])
        return optimum

    def integer(self, program: Program, start: Array | None) -> Answer:
        """A MILP's best point and a bound; the point is None if there is none.

        No duals can prove a MILP's optimum. It must be feasible, and no worse than `start`.
        """
        faults: list[str | Exception] = []
        known = -np.inf if start is None else float(program.cost @ start)
        for attempt in range(self._backend.attempts):
            answer = self._call(program, attempt, self._clock.left, start, faults)
            if answer is None:
                continue
            if answer.x is None:
                if answer.stopped or (start is None and attempt > 0):
                    return answer
                faults.append(f"it found no solution ({answer.status}) where there is one")
                continue
            x = np.where(program.integer, answer.x.round(), answer.x)
            feasible = abs(x - answer.x).max() <= 1e-4 and program.violation(answer.x) <= _USABLE
            if feasible and answer.bound >= known - 1e-7 * max(1, abs(known)):
                return answer._replace(x=x)
            if answer.stopped:
                return Answer(None, stopped=True)
            faults.append(
                "an answer called optimal was " + ("not the best" if feasible else "infeasible")
            )
        raise self._failure(faults)

    def _call(
        self,
        program: Program,
        attempt: int,
        seconds: float,
        start: Array | None,
        faults: list[str | Exception],
    ) -> Answer | None:
        try:
            return self._backend.solve(program, attempt, seconds, start)
        except DesignError:
            raise
        except Exception as error:
            faults.append(error)
            return None

    def _verified(
        self,
        program: Program,
        x: Array,
        duals: Array | None,
        attempt: int,
        faults: list[str | Exception],
    ) -> tuple[Optimum | None, float]:
        """The answer with its lost digits restored, and its relative error."""
        violation = program.violation(x)
        if not violation <= _USABLE:
            return None, np.inf if np.isnan(violation) else violation
        if violation > 1e-12:
            refined = program.refined(x, 10 * violation + 1e-8)
            x = min(x, refined, key=program.violation)
        if duals is None:
            dual = self._call(
                program.dual(), attempt, max(self._clock.left, _LP_SECONDS), None, faults
            )
            if dual is None or dual.x is None:
                return None, np.inf
            count = len(program.row_low)
            duals = dual.x[:count] - dual.x[count : 2 * count]
        gap = program.gap(x, duals)
        if not gap <= 1e-11:
            # Solvers differ in the sign of the duals of a maximum, and in the digits they print.
            duals = (
                min(duals, -duals, key=lambda y: program.gap(x, y))
                if np.isfinite(gap)
                else np.zeros(len(duals))
            )
            duals = min(duals, program.refined_duals(x, duals), key=lambda y: program.gap(x, y))
            gap = program.gap(x, duals)
        return Optimum(x, duals), max(
            gap, min(_USABLE, program.violation(x) * self.accuracy / _FEASIBLE)
        )

    def _failure(self, faults: list[str | Exception]) -> SolverError:
        last = faults[-1]
        error = SolverError(
            f"The solver {self.name!r} failed with each of {self._backend.attempts} settings; "
            f"last, {last if isinstance(last, str) else repr(last)}. Try another solver, or check "
            "solver_options. The cuts found so far are kept in the model."
        )
        error.__cause__ = last if isinstance(last, Exception) else None
        return error
