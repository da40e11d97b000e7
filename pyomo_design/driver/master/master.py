"""The master problem: an LP over a working set of candidates, which pricing keeps honest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, smallest, squares
from ...criteria.oracle import Oracle
from ...errors import InfeasibleError
from ...formulation.problem import Point, Problem
from ...points import Points
from ...solvers.checked import Optimum, Solver
from .bound import Binding, Lagrangian
from .pool import Pool
from .scaling import CEILINGS, Scaled, scale, spread

Discovery = Callable[[Callable[[Points], Array], Point], None]
"""Adds to a continuous space the points where a function peaks, given the latest design."""

_ALL_UP_TO = 48  # candidates, below which a working set is not worth its pricing
_NEIGHBOURS = 9
_AWAKE = 60
_FAR = 1e6


@dataclass(frozen=True, eq=False)
class Relaxation:
    """One LP's solution, and what it says about all the candidates."""

    scaled: Scaled
    point: Point
    value: float  # of the LP
    bound: float  # over all the candidates
    lagrangian: Lagrangian
    reduced: Array
    entering: Array
    unbounded: bool = False  # then `point` is a far point along a ray


class Master:
    """The working set `columns`, and a pool of cuts for each criterion.

    With `restricted`, the other candidates do not exist for it.
    """

    def __init__(
        self,
        problem: Problem,
        oracles: Sequence[Oracle],
        solver: Solver,
        columns: Array,
        *,
        discover: Discovery | None = None,
        restricted: bool = False,
    ) -> None:
        self.problem, self.solver, self.columns = problem, solver, columns
        self._discover, self._restricted = discover, restricted
        self.points = problem.points.take(columns)
        self.pools = [
            Pool(t, o, problem, self.points) for t, o in zip(problem.terms, oracles, strict=True)
        ]
        self.latest = Point(columns, self._uniform(), np.zeros(len(problem.others.low)))
        self._idle = np.zeros(len(columns), dtype=int)
        self._rounds, self._objective = 0, 0.0

    @property
    def exhaustive(self) -> bool:
        """Whether no criterion's value rests on a search."""
        return all(pool.oracle.exhaustive for pool in self.pools)

    def restricted(self, problem: Problem, columns: Array) -> "Master":
        """A master with the same oracles and no cuts yet, for which only `columns` exist."""
        oracles = [pool.oracle for pool in self.pools]
        return Master(problem, oracles, self.solver, columns, restricted=True)

    def relax(self) -> Relaxation:
        """Solve the LP, and price the other candidates. Raises InfeasibleError."""
        self._rounds += 1
        for pool in self.pools:
            if self._rounds == 1 and not self._restricted:
                # The cuts of earlier solves come first. Older ones rest until they are violated.
                pool.idle[: max(0, len(pool.term.records) - _AWAKE)] += 10
            pool.trim()
        scaled, optimum, unbounded = self._solve()
        if not unbounded and self._resize(scaled, optimum.x):
            scaled, optimum, unbounded = self._solve()
        self._objective = float(scaled.program.cost @ optimum.x) * scaled.cost_unit
        relaxation = self._priced(scaled, optimum, objective=1.0)
        self._idle += 1
        self.use(relaxation.point)
        for pool, binding in zip(self.pools, relaxation.lagrangian.bindings, strict=True):
            pool.idle += 1
            pool.idle[binding.numbers] = 0
        return replace(relaxation, bound=np.inf, unbounded=True) if unbounded else relaxation

    def scaled(
        self, cuts: Sequence[Array], *, ceiling: float = CEILINGS[-1], integer: bool = False
    ) -> Scaled:
        """The program over the working set with some cuts of each pool."""
        blend = 0.9 * spread(self.latest, self.columns) + 0.1 * self._uniform()
        for pool in self.pools:
            heights = abs(pool.heights(blend))
            if not pool.zero and (heights > 0).any():
                pool.level = float(max(heights.min(), 1e-6 * heights[heights > 0].min(), 1e-250))
        return scale(
            self.problem,
            self.columns,
            self.pools,
            cuts,
            objective=self._objective,
            ceiling=ceiling,
            integer=integer,
        )

    def use(self, point: Point) -> None:
        """Note that these candidates are of use, and bring in any that are missing."""
        present = np.isin(self.columns, point.index)
        self._idle[present] = 0
        if np.count_nonzero(present) < len(point.index):
            self.move(
                np.ones(len(self.columns), dtype=bool), np.setdiff1d(point.index, self.columns)
            )
        self.latest = point

    def admit(self, relaxation: Relaxation, keep: Array) -> None:
        """Bring in the candidates that priced well, and drop those that have long been idle."""
        if not len(relaxation.entering):
            return
        kept = self._idle <= 2 + self._rounds // 8
        kept |= (self.problem.weights.low[self.columns] > 0) | np.isin(self.columns, keep)
        # The nearest losers pin down the multipliers, so as many of them stay as there are users.
        users = int(np.count_nonzero(self._idle == 0))
        kept[smallest(-relaxation.reduced[self.columns], 2 * users + 8)] = True
        self.move(kept, np.setdiff1d(relaxation.entering, self.columns[kept]))

    def move(self, kept: Array, entering: Array) -> None:
        """Make the working set the columns that the mask `kept` marks, and those `entering`."""
        columns = np.append(self.columns[kept], entering).astype(int)
        points = self.problem.points.take(columns)
        new = self.problem.points.take(entering.astype(int))
        idle = np.append(self._idle[kept], np.zeros(len(entering), dtype=int))
        # The response can fail or be interrupted, so nothing changes until all is computed.
        matrices = [pool.moved(kept, new) for pool in self.pools]
        for pool, matrix in zip(self.pools, matrices, strict=True):
            pool.matrix, pool.points = matrix, points
        self.columns, self.points, self._idle = columns, points, idle

    def _uniform(self) -> Array:
        return np.full(len(self.columns), self.problem.mass / max(1, len(self.columns)))

    def _solve(self) -> tuple[Scaled, Optimum, bool]:
        """The LP, an optimum that violates no resting cut, and whether it is unbounded."""
        ceiling, *higher = CEILINGS
        while True:
            scaled = self.scaled([self._live(pool) for pool in self.pools], ceiling=ceiling)
            optimum, clipped = self.solver.linear(scaled.program), scaled.clipped(ceiling)
            if higher and (clipped if optimum is None else optimum.duals[clipped]).any():
                ceiling, *higher = higher
                continue
            unbounded = False
            if optimum is None:
                if not self._feasible(scaled):
                    continue
                optimum, unbounded = self._second_try(scaled)
            if not self._revive(scaled, scaled.point(optimum.x)):
                # A multiplier of about 1 / ceiling prices a clipped coefficient, not the true one.
                optimum.duals[clipped & (optimum.duals < 10 / ceiling)] = 0.0
                return scaled, optimum, unbounded

    def _resize(self, scaled: Scaled, x: Array) -> bool:
        """Correct the guess of what the weights sum to, if the solution x shows it far off."""
        size = len(self.columns)
        ratio = float(x[:size].sum())
        if ratio < 1e-14 or 1e-2 < ratio < 1e2:
            return False
        self.problem.mass *= ratio
        x = x * scaled.units
        self.latest = Point(self.columns, np.maximum(x[:size], 0), x[size:])
        self._objective = 0.0
        return True

    def _live(self, pool: Pool) -> Array:
        recent = int(np.count_nonzero(pool.idle <= 2 + self._rounds // 8))
        return np.sort(smallest(pool.idle - np.linspace(0, 0.5, len(pool.idle)), max(recent, 30)))

    def _revive(self, scaled: Scaled, point: Point) -> bool:
        """Call back resting cuts that the point violates, and say whether there were any."""
        weights, again = spread(point, self.columns), False
        for pool, live, level in zip(self.pools, scaled.cuts, scaled.levels, strict=True):
            excess = point.others[pool.term.column] - pool.heights(weights)
            excess[live] = 0.0
            violated = smallest(-excess, 30)
            violated = violated[excess[violated] > self.solver.accuracy * level]
            pool.idle[violated] = 0
            again |= bool(len(violated))
        return again

    def _feasible(self, scaled: Scaled) -> bool:
        """Whether the LP is feasible. If other candidates could make it so, bring them in."""
        program = scaled.program.elastic(len(scaled.rows))
        optimum = self.solver.solvable(program)
        if program.cost @ optimum.x > -1e-8:
            return True
        entering = self._priced(scaled, optimum, objective=0.0).entering
        if not len(entering):
            raise InfeasibleError("No design meets the constraints.")
        self.move(np.ones(len(self.columns), dtype=bool), entering)
        return False

    def _second_try(self, scaled: Scaled) -> tuple[Optimum, bool]:
        """A feasible LP without an optimum is unbounded, or feasible only to a tolerance."""
        program = scaled.program
        if self.problem.capacity and (optimum := self.solver.linear(program, insist=True)):
            return optimum, False
        boxed = replace(
            program, low=np.maximum(program.low, -_FAR), high=np.minimum(program.high, _FAR)
        )
        optimum = self.solver.linear(boxed, insist=True)
        if optimum is None:
            room = 2e-8 * (np.arange(len(program.row_low)) < len(scaled.rows))
            optimum = self.solver.solvable(
                replace(boxed, row_low=program.row_low - room, row_high=program.row_high + room)
            )
        reduced = program.cost - optimum.duals @ program.matrix
        pressing = reduced[abs(optimum.x) >= _FAR * (1 - 1e-9)]
        return optimum, bool(abs(pressing).max(initial=0) > 1e-9)

    def _priced(self, scaled: Scaled, optimum: Optimum, *, objective: float) -> Relaxation:
        point = scaled.point(optimum.x)
        problem, unit = self.problem, scaled.cost_unit if objective else 1.0
        duals, shares = scaled.multipliers(optimum.duals, len(problem.names), unit)
        bindings = []
        for pool, live, share in zip(self.pools, scaled.cuts, shares, strict=True):
            used = share > 1e-14 * share.sum()
            bindings.append(Binding([pool.cuts[n] for n in live[used]], share[used], live[used]))
        lagrangian = Lagrangian.of(problem, self.pools, duals, bindings, objective=objective)
        value = float(scaled.program.cost @ optimum.x[: len(scaled.units)]) * unit + problem.offset
        if self._restricted:
            nothing = np.zeros(0, dtype=int)
            return Relaxation(scaled, point, value, value, lagrangian, nothing, nothing)
        if self._discover is not None:
            design = self.latest if len(self.latest.index) < len(self.columns) else point
            self._discover(lambda points: lagrangian.on_weights(self.columns, points), design)
        reduced, noise = lagrangian.on_weights(self.columns), self.solver.accuracy * unit
        sizes = np.maximum(abs(point.others), scaled.units[len(self.columns) :])
        bound = lagrangian.largest(reduced, sizes, 10 * noise)
        entering = self._entering(reduced, point, noise)
        return Relaxation(scaled, point, value, bound, lagrangian, reduced, entering)

    def _entering(self, reduced: Array, point: Point, noise: float) -> Array:
        problem = self.problem
        if len(self.columns) == problem.points.size:
            return np.zeros(0, dtype=int)
        promising = reduced > 0.1 * noise / problem.mass
        promising[self.columns] = False
        promising[problem.bounded[problem.weights.high[problem.bounded] <= 0]] = False
        among = np.flatnonzero(promising)
        if not len(among):
            return among
        recent = self.columns[self._idle <= 1] if self._rounds > 1 else self.columns
        centres = problem.points.coordinates[np.append(recent, point.index)]
        leaders = problem.points.leaders(reduced, among, centres)
        # Where weights are capped, or pricing drags on, many neighbours are needed at once.
        capped = np.count_nonzero(point.weights >= problem.caps[point.index] * (1 - 1e-9))
        if extra := int(capped) + self._rounds // 10:
            leaders = np.union1d(leaders, among[smallest(-reduced[among], extra)])
        return leaders


def first_columns(problem: Problem, wanted: Array) -> Array:
    """A working set to start from: candidates far apart, those `wanted`, and those that must be."""
    count, (low, high, _) = problem.points.size, problem.weights
    # With a row or a variable for each candidate, pricing would bring them all in, one by one.
    many_variables = len(problem.others.low) > count / 4
    many_rows = len(problem.names) > count / 4 and count <= 1000
    if count <= _ALL_UP_TO or many_variables or many_rows:
        chosen = np.arange(count)
    else:
        scattered = problem.points.scattered(max(24, 4 * problem.most_parameters))
        # A small change of the model moves the support of its last solution to the neighbours.
        cube = problem.points.coordinates
        near = [smallest(squares(cube - cube[each]), _NEIGHBOURS) for each in wanted[:12]]
        chosen = np.concatenate([scattered, wanted, *near, np.flatnonzero(low > 0)])
    chosen = np.unique(chosen[high[chosen] > 0]).astype(int)
    return chosen if len(chosen) else np.array([high.argmax()])
