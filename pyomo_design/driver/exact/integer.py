"""Whole runs and binaries: the same cuts in a MILP, over the candidates that can still matter."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Array, smallest
from ...control import Clock
from ...criteria.oracle import Degeneracy
from ...design import apportion
from ...errors import InfeasibleError
from ...formulation.problem import Point, Problem
from ...solvers.program import Answer, Program
from ..cutting.bracket import Bracket
from ..cutting.incumbent import Incumbent, Solution
from ..cutting.loop import best_design
from ..master.master import Master
from ..master.pool import Pool
from ..master.scaling import Scaled
from ..options import Options
from .branching import solve_grouped
from .exchange import exchange

_WIDTH = 48  # candidates in the first MILP


class WholeRuns:
    """The steps of the integer phase, which starts from the relaxation's `optimum`.

    With `complete` false the candidates only stand for a continuous space, so a MILP over them
    bounds nothing.
    """

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        bracket: Bracket,
        options: Options,
        clock: Clock,
        optimum: Point,
        *,
        complete: bool,
    ) -> None:
        self._master, self._incumbent, self._bracket = master, incumbent, bracket
        self._options, self._clock, self._complete = options, clock, complete
        self._support, self._width = optimum.index, _WIDTH
        self._zeros: dict[tuple[Pool, bytes], Degeneracy] = {}  # by criterion and support
        problem, relaxation = master.problem, bracket.relaxation
        assert relaxation is not None
        reduced = np.pad(relaxation.reduced, (0, problem.points.size - len(relaxation.reduced)))
        self._reduced = np.where(problem.weights.high > 0, reduced, -np.inf)
        # No design with a run at a candidate does better than this.
        slack = max(relaxation.bound - relaxation.value, 0.0)
        loss = np.minimum(reduced * problem.weights.step + slack, 0.0)
        self._potential = np.where(problem.weights.high > 0, relaxation.bound + loss, -np.inf)
        incumbent.require_integers()
        self._round(optimum)

    def step(self) -> bool:
        """Bound by a MILP, then score its solution and cut there. Say whether to go on."""
        bracket, incumbent, master = self._bracket, self._incumbent, self._master
        if bracket.closed(self._options.rel_gap):
            return False
        beyond = self._choose_columns()
        scaled = master.scaled([np.arange(len(pool.cuts)) for pool in master.pools], integer=True)
        answer = self._solve(scaled)
        within = answer.bound * scaled.cost_unit + master.problem.offset
        if answer.x is None and not answer.stopped:
            if beyond == -np.inf and self._complete:
                raise InfeasibleError("No design meets the constraints.")
            within = -np.inf
        if self._complete:
            bracket.lower_bound_to(max(within, beyond))
        if answer.x is not None:
            point = scaled.point(answer.x)
            trial = incumbent.probe(point)
            cut_off = self._note_zeros(trial.solution) or trial.cut_off
            if not bracket.closed(self._options.rel_gap):
                exchange(master, incumbent, point, self._clock)
                _optimize_the_rest(master, incumbent, point, self._options, self._clock)
            if cut_off and within - bracket.value > self._options.rel_gap * abs(within):
                return True
        # On a continuous space, a poor design may only lack candidates far from the fractional one.
        if self._complete or incumbent.best is None or (bracket.gap > 0.1 and self._width < 500):
            self._width *= 4
            return beyond > bracket.value
        return False

    def _note_zeros(self, solution: Solution | None) -> bool:
        """Remember why a design scored zero, if the MILP thought otherwise, and say if so."""
        master, count = self._master, len(self._zeros)
        overrated = self._incumbent.trial.shortfall > master.solver.accuracy
        if solution and overrated and master.problem.capacity and master.problem.weights.step.all():
            for pool, found in zip(master.pools, solution.assessments, strict=True):
                if found.degeneracy is not None:
                    self._zeros.setdefault((pool, solution.point.index.tobytes()), found.degeneracy)
        return len(self._zeros) > count

    def _with_zeros(self, scaled: Scaled) -> Program:
        """The program, in which t is zero unless a run lies where each known zero is lifted.

        Cuts alone do not say so, since a determinant has no tangent at a singular design.
        """
        master, size = self._master, len(scaled.columns)
        if (capacity := master.problem.capacity) is None:
            return scaled.program
        rows = np.zeros((len(self._zeros), len(scaled.units)))
        for row, ((pool, _), degeneracy) in zip(rows, self._zeros.items(), strict=True):
            top = capacity.highest(pool.matrix, pool.constants, scaled.columns) / pool.level
            row[:size] = pool.allocation.reaching(degeneracy.informative) * max(1.0, top)
            row[size + pool.column] = -1.0
        return scaled.program.constrained(rows, np.zeros(len(rows)))

    def _solve(self, scaled: Scaled) -> Answer:
        best, program, start = self._incumbent.best, self._with_zeros(scaled), None
        if (program.low > program.high).any():
            return Answer(None)
        if best is not None:
            start = scaled.variables(best.point)
            start[program.integer] = start[program.integer].round()
            if program.violation(start) > 1e-9:  # as when it meets a floor only to the tolerance
                start = None
            elif program.cost.any():
                known = float(program.cost @ start)
                cutoff = known - 1e-5 * max(1.0, abs(known))
                program = program.constrained(program.cost[None], np.array([cutoff]))
        return solve_grouped(self._master.solver, scaled, program, start)

    def _choose_columns(self) -> float:
        """Set the working set to the most promising candidates, and bound all the others."""
        bracket, master = self._bracket, self._master
        best, low = self._incumbent.best, master.problem.weights.low
        chosen = smallest(-self._reduced, self._width)
        if not self._complete and self._width > _WIDTH:
            chosen = np.append(chosen[:_WIDTH], master.problem.points.scattered(self._width // 2))
        chosen = chosen[self._potential[chosen] > bracket.value]
        needed = [self._support, np.flatnonzero(low > 0)]
        if best is not None:
            needed.append(best.point.index)
        chosen = np.unique(np.concatenate([chosen, *needed])).astype(int)
        master.move(np.isin(master.columns, chosen), np.setdiff1d(chosen, master.columns))
        return float(np.delete(self._potential, chosen).max(initial=-np.inf))

    def _round(self, optimum: Point) -> None:
        """Try the relaxed optimum rounded, then improve on it."""
        step = self._master.problem.weights.step[optimum.index]
        if not step.all():
            return
        counts = optimum.weights / step
        for whole in (apportion(counts, round(counts.sum())), np.floor(counts + 1e-9)):
            point = Point(optimum.index[whole > 0], (whole * step)[whole > 0], optimum.others)
            if whole.any() and self._incumbent.probe(point).solution is not None:
                break
        self._choose_columns()
        exchange(self._master, self._incumbent, point, self._clock)


def _optimize_the_rest(
    outer: Master, incumbent: Incumbent, point: Point, options: Options, clock: Clock
) -> None:
    """Hold the integers as they are in `point`, and find the best fractional weights for them.

    LPs do that faster and more exactly than MILPs, and their cuts settle this choice for good.
    """
    problem = outer.problem
    if problem.weights.step.all() or clock.expired:
        return
    rest = problem.holding(point)
    columns = _open(rest, outer.columns)
    if not len(columns):
        return
    master, best = outer.on_columns(rest, columns), None
    for own, pool in zip(master.pools, outer.pools, strict=True):
        own.add(pool.cuts)
        if pool.zero:
            own.mark_zero()
    with suppress(InfeasibleError):  # Then the cuts that show it are all that is wanted.
        best, _ = best_design(
            master, options, clock, options.rel_gap / 4, 40, lambda bound: bound < incumbent.value
        )
    for own, pool in zip(master.pools, outer.pools, strict=True):
        pool.add(own.recent(1))
    if best is not None and best.value > incumbent.value:
        others = point.others.copy()
        others[problem.others.step == 0] = best.point.others
        incumbent.probe(replace(best.point, others=others))


def _open(problem: Problem, columns: Array) -> Array:
    """The candidates among `columns` whose weight no row forces to zero, as a closed site does."""
    rows, places, entries = problem.entries(columns)
    closed = problem.weights.high[columns] <= 0
    for sign, limits in ((1, problem.row_high), (-1, -problem.row_low)):
        forcing = np.append(limits <= 0, False)
        forcing[rows[(sign * entries < 0) | (places >= len(columns))]] = False
        closed[places[forcing[rows]]] = True
    return np.asarray(columns[~closed])
