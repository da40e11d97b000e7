"""A solver whose answers are checked in NumPy before anyone sees them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..errors import DesignError, SolverError
from .program import Answer, Backend, Program

_FEASIBLE = 2e-9
_TIGHT = 1e-7  # for a MILP. One that misses a row by more gives a bound too loose to close a gap.
_USABLE = 1e-5
_LP_SECONDS = 20.0  # An LP may overrun the time limit, since there is no bound without it.

Faults = list[str | Exception]


class Optimum(NamedTuple):
    x: Array
    duals: Array


class Solver:
    """Solves programs to a relative `accuracy`, and retries a wrong answer with safer settings."""

    def __init__(self, backend: Backend, accuracy: float, clock: Clock) -> None:
        self.name, self.accuracy = backend.name, accuracy
        self.limits_nodes, self.steepest = backend.limits_nodes, backend.steepest
        self._backend, self._clock = backend, clock
        self._status = ""  # of the last answer

    def linear(self, program: Program, *, insist: bool = False) -> Optimum | None:
        """The optimum of an LP, or None if the solver finds none.

        Its word on why there is none is not taken. With `insist`, every setting is tried first.
        """
        best, error, faults = None, np.inf, Faults()
        for attempt in range(self._backend.attempts):
            # A solver can cycle, and exact arithmetic can take minutes for the last few digits.
            last = attempt == self._backend.attempts - 1
            patience = 1.0 if error <= _USABLE else np.inf if last else _patience(program)
            answer = self._call(program, attempt, faults, patience=patience)
            if answer is None:
                continue
            if answer.x is None:
                if not insist and best is None and (last or not answer.stopped):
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
            raise self._failure([f"it found no optimum of an LP that has one ({self._status})"])
        return optimum

    def integer(
        self,
        program: Program,
        start: Array | None,
        seconds: float = np.inf,
        nodes: int | None = None,
    ) -> Answer:
        """A MILP's best point and a bound, within the limits. The point is None if there is none.

        No duals can prove a MILP's optimum. It must be feasible, and no worse than `start`.
        That there is no point is believed when two settings say so.
        """
        faults, doubted, usable = Faults(), False, None
        known = -np.inf if start is None else float(program.cost @ start)
        clock = Clock(seconds)
        for attempt in range(self._backend.attempts):
            answer = self._call(program, attempt, faults, start, clock.left, nodes)
            if answer is None:
                continue
            if answer.x is None:
                if answer.stopped or (answer.infeasible and doubted):
                    return usable or answer
                doubted |= answer.infeasible and start is None
                faults.append(f"it ended without a solution ({answer.status})")
                continue
            x = np.where(program.integer, answer.x.round(), answer.x)
            violation, value = program.violation(answer.x), float(program.cost @ answer.x)
            feasible = abs(x - answer.x).max() <= 1e-4 and violation <= _USABLE
            if feasible and answer.bound >= max(known, value) - 1e-7 * max(1, abs(value)):
                if violation <= _TIGHT:
                    return answer._replace(x=x)
                usable = usable or answer._replace(x=x)
            if answer.stopped:
                return usable or Answer(x if feasible else None, stopped=True, nodes=answer.nodes)
            flaw = "not the best" if feasible else "infeasible"
            faults.append(f"an answer called optimal was {flaw}")
        if usable is None:
            raise self._failure(faults)
        return usable

    def _call(
        self,
        program: Program,
        attempt: int,
        faults: Faults,
        start: Array | None = None,
        patience: float = np.inf,
        nodes: int | None = None,
    ) -> Answer | None:
        """The solver's answer, or None if it crashed."""
        seconds = max(self._clock.left, 0.0 if program.integer.any() else _LP_SECONDS)
        try:
            answer = self._backend.solve(program, attempt, min(seconds, patience), start, nodes)
        except DesignError:
            raise
        except Exception as error:
            faults.append(error)
            return None
        self._status = answer.status
        return answer

    def _verified(
        self, program: Program, x: Array, duals: Array | None, attempt: int, faults: Faults
    ) -> tuple[Optimum | None, float]:
        """The answer with its lost digits restored, and its relative error."""
        violation = program.violation(x) if np.isfinite(x).all() else np.inf
        if violation > _USABLE:
            return None, violation
        optimum, error = None, np.inf
        if duals is not None and np.isfinite(duals).all():
            optimum, error = self._polished(program, x, duals)
        if optimum is None or (attempt > 0 and error > _USABLE):
            dual, count = self._call(program.dual(), attempt, faults), len(program.row_low)
            if dual is not None and dual.x is not None and np.isfinite(dual.x).all():
                return self._polished(program, x, dual.x[:count] - dual.x[count : 2 * count])
        return optimum, error

    def _polished(self, program: Program, x: Array, duals: Array) -> tuple[Optimum, float]:
        """The best of x and its refinements. Among nearly parallel cuts, one can go astray."""
        judged, violation = [self._judged(program, x, duals)], program.violation(x)
        if violation > 1e-12 or judged[0][1] > self.accuracy:
            reach = 10 * violation + 1e-8
            for moved in (program.refined(x, reach), program.refined(x, 100 * reach, duals != 0)):
                judged.append(self._judged(program, moved, duals))
        return min(judged, key=lambda pair: pair[1])

    def _judged(self, program: Program, x: Array, duals: Array) -> tuple[Optimum, float]:
        duals, violation = _mended(program, x, duals), program.violation(x)
        # A row that is missed weighs more than a gap, but never turns a usable answer away.
        missed = max(violation, min(_USABLE, violation * self.accuracy / _FEASIBLE))
        return Optimum(x, duals), max(program.gap(x, duals), missed)

    def _failure(self, faults: Faults) -> SolverError:
        last = faults[-1]
        reason = last if isinstance(last, str) else f"{type(last).__name__}: {last}"
        error = SolverError(
            f"The solver {self.name!r} failed with each of {self._backend.attempts} settings; "
            f"last, {reason.rstrip('.')}. Try another solver, or check solver_options."
        )
        error.__cause__ = last if isinstance(last, Exception) else None
        return error


def _patience(program: Program) -> float:
    """Seconds that are ample for an LP of this size."""
    return 10.0 + 1e-3 * program.matrix.nnz


def _mended(program: Program, x: Array, duals: Array) -> Array:
    """Solvers differ in the sign of the duals of a maximum, and in the digits they print."""
    gap = partial(program.gap, x)
    if gap(duals) <= 1e-11:
        return duals
    duals = min(duals, -duals, key=gap)
    return min(duals, program.refined_duals(x, duals), key=gap)
