"""Whole runs and binaries: the same cuts in a MILP, over the candidates that can still matter."""

import numpy as np

from ..arrays import Array, smallest
from ..design import apportion
from ..errors import InfeasibleError
from ..formulation.problem import Point
from ..solvers.program import Answer
from .loop import Loop
from .master import Relaxation
from .scaling import Scaled, spread

_EXCHANGES = 40
_NEIGHBOURS = 4_000_000  # numbers in the table of all exchanges


class WholeRuns:
    """The steps of the integer phase, which starts from the relaxation's `optimum`.

    With `complete` false the candidates only stand for a continuous space, so a MILP over them
    bounds nothing.
    """

    def __init__(
        self, loop: Loop, relaxation: Relaxation, optimum: Point, *, complete: bool
    ) -> None:
        self._loop, self._relaxation, self._complete = loop, relaxation, complete
        self._support, self._width = optimum.index, 48
        problem = loop.master.problem
        reduced = np.pad(relaxation.reduced, (0, problem.points.size - len(relaxation.reduced)))
        self._reduced = np.where(problem.weights.high > 0, reduced, -np.inf)
        # No design with a run at a candidate does better than this.
        slack = max(relaxation.bound - relaxation.value, 0.0)
        loss = np.minimum(reduced * problem.weights.step + slack, 0.0)
        self._potential = np.where(problem.weights.high > 0, relaxation.bound + loss, -np.inf)
        loop.incumbent.best, loop.incumbent.integer = None, True
        self._round(optimum)

    def step(self) -> bool:
        loop, incumbent = self._loop, self._loop.incumbent
        if loop.closed(loop.options.rel_gap):
            return False
        beyond = self._choose_columns()
        scaled = loop.master.scaled(
            [np.arange(len(pool.cuts)) for pool in loop.master.pools], integer=True
        )
        answer = self._solve(scaled)
        within = answer.bound * scaled.cost_unit + loop.master.problem.offset
        if answer.x is None and not answer.stopped:
            if beyond == -np.inf:
                raise InfeasibleError("No design meets the constraints.")
            within = -np.inf
        if self._complete:
            loop.bound = min(loop.bound, max(within, beyond))
        if answer.x is not None:
            point = scaled.point(
                scaled.program.refined(answer.x, 1e-7)
                if not scaled.program.integer[: len(scaled.columns)].all()
                else answer.x
            )
            incumbent.probe(point)
            cut_off = incumbent.shortfall > loop.master.solver.accuracy
            if not loop.closed(loop.options.rel_gap):
                self._exchange(point)
            if cut_off and within - loop.value > loop.options.rel_gap * abs(within):
                return True
        if self._complete or incumbent.best is None:
            self._width *= 4
            return beyond > loop.value
        return False

    def _solve(self, scaled: Scaled) -> Answer:
        best, program, start = self._loop.incumbent.best, scaled.program, None
        if (program.low > program.high).any():
            return Answer(None)
        if best is not None:
            start = scaled.variables(best.point)
            start[program.integer] = start[program.integer].round()
            if program.violation(start) > 1e-9:  # as when it meets a floor only to the tolerance
                start = None
            elif program.cost.any():
                known = program.cost @ start
                program = program.constrained(
                    program.cost[None], np.array([known - 1e-5 * max(1, abs(known))])
                )
        return self._loop.master.solver.integer(program, start)

    def _choose_columns(self) -> float:
        """Set the working set to the most promising candidates, and bound all the others."""
        loop, master = self._loop, self._loop.master
        best, low = loop.incumbent.best, master.problem.weights.low
        chosen = smallest(-self._reduced, self._width)
        chosen = chosen[self._potential[chosen] > loop.value]
        needed = [
            chosen,
            self._support,
            np.flatnonzero(low > 0),
            [] if best is None else best.point.index,
        ]
        chosen = np.unique(np.concatenate(needed)).astype(int)
        master.move(np.isin(master.columns, chosen), np.setdiff1d(chosen, master.columns))
        return float(np.delete(self._potential, chosen).max(initial=-np.inf))

    def _round(self, optimum: Point) -> None:
        """Try the relaxed optimum rounded, then improve on it."""
        step = self._loop.master.problem.weights.step[optimum.index]
        if not step.all():
            return
        counts = optimum.weights / step
        for whole in (apportion(counts, round(counts.sum())), np.floor(counts + 1e-9)):
            point = Point(optimum.index[whole > 0], (whole * step)[whole > 0], optimum.others)
            if whole.any() and self._loop.incumbent.probe(point) is not None:
                break
        self._choose_columns()
        self._exchange(point)

    def _exchange(self, start: Point) -> None:
        """Move, add or drop one run where the cuts promise most, while they promise a gain.

        Each try either improves the best design or adds cuts next to it, and costs no MILP.
        """
        loop, master, problem = self._loop, self._loop.master, self._loop.master.problem
        step = problem.weights.step[master.columns]
        if len(problem.others.low) > len(problem.terms) or not step.all():
            return
        rows, places, entries = problem.entries(master.columns)
        matrix = np.zeros((len(problem.mixing), len(step) + len(problem.terms)))
        if matrix.size > _NEIGHBOURS:
            return
        np.add.at(matrix, (rows, places), entries)
        matrix, (low, high, _) = (
            matrix[:, : len(step)],
            (x[master.columns] for x in problem.weights),
        )
        for _ in range(_EXCHANGES):
            centre = start if loop.incumbent.best is None else loop.incumbent.best.point
            weights = spread(centre, master.columns)
            # Column -1 stands for no candidate, so that a run can be added or dropped.
            givers = np.append(np.flatnonzero(weights - step > low - 1e-9 * step), -1)
            takers = np.append(np.flatnonzero(weights + step < high + 1e-9 * step), -1)
            depth = len(matrix) + sum(len(pool.cuts) for pool in master.pools)
            if loop.clock.expired or len(givers) * len(takers) * depth > _NEIGHBOURS:
                return

            def after(
                block: Array, now: Array, givers: Array = givers, takers: Array = takers
            ) -> Array:
                change = np.c_[block * step, np.zeros(len(block))]
                return np.asarray(
                    now[:, None, None] - change[:, givers, None] + change[:, None, takers]
                )

            scores = np.array(
                [after(p.matrix, p.heights(weights)).min(0) * (not p.zero) for p in master.pools]
            )
            activity = after(matrix, matrix @ weights) + np.tensordot(problem.on_t, scores, 1)
            leeway = 1e-9 * (abs(matrix) @ (weights + step))[:-1]
            fits = (
                (
                    (problem.row_low - leeway <= activity[:-1].T)
                    & (problem.row_high + leeway >= activity[:-1].T)
                )
                .all(2)
                .T
            )
            promise = np.where(
                fits & (givers[:, None] != takers), activity[-1] + problem.offset, -np.inf
            )
            giver, taker = np.unravel_index(promise.argmax(), promise.shape)
            if not promise[giver, taker] > loop.value + 1e-7 * abs(promise[giver, taker]):
                return
            counts = np.append((weights / step).round(), 0)
            counts[givers[giver]] -= 1
            counts[takers[taker]] += 1
            support = np.flatnonzero(counts[:-1] > 0)
            others = centre.others.copy()
            others[problem.t_columns] = scores[:, giver, taker]
            loop.incumbent.probe(
                Point(master.columns[support], (counts[:-1] * step)[support], others)
            )
