"""The master problem: an LP over a working set of candidates, which pricing keeps honest."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...criteria.oracle import Assessment, Oracle
from ...errors import InfeasibleError
from ...formulation.problem import Point, Problem
from ...points import Points
from ...solvers.checked import Optimum, Solver
from .bound import Binding, Lagrangian
from .pool import Pool
from .scaling import CEILINGS, Scaled, scale, spread
from .working_set import WorkingSet, patience

Discovery = Callable[[Problem, Callable[[Points], Array], Point], Points]
"""Gives the new points of a continuous space where a function peaks, given the latest design."""

_FAR = 1e6  # in scaled units: where a ray of an unbounded LP is cut off
_EVEN_SHARE = 0.1  # of equal weights in the design that sets the levels, so that none is zero
_SPURIOUS = 10  # times 1 / ceiling: a clipped cut's multiplier up to this is dropped
_OFF_BY = 100  # the factor by which the guess of the weights' total may be wrong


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

    @property
    def bindings(self) -> list[Binding]:
        """For each pool, the cuts that have a multiplier."""
        return self.lagrangian.bindings

    @property
    def prices(self) -> Array:
        """The rise of the objective with the limit of each row."""
        return -self.lagrangian.on_rows[:-1]

    @property
    def rounding(self) -> float:
        """The error that the bound may have from rounding alone."""
        return 1e-13 * self.lagrangian.size


class Master:
    """The LP: the problem's rows on a working set of weights, and a pool of cuts for each term.

    With `restricted`, the other weights do not exist for it.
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
        total: float | None = None,
    ) -> None:
        self.problem, self.solver, self.restricted = problem, solver, restricted
        self.total = total or problem.likely_total  # about what the weights sum to
        self.pools = [
            Pool(term, oracle, term.allocation.take(columns))
            for term, oracle in zip(problem.terms, oracles, strict=True)
        ]
        self._working, self._discover = WorkingSet(columns), discover
        self._grid = None if discover is None else problem.points
        self.latest = Point(columns, self._uniform(), np.zeros(len(problem.others.low)))
        self._rounds, self._objective = 0, 0.0

    @property
    def columns(self) -> Array:
        """The positions of the weights in the working set."""
        return self._working.columns

    @property
    def oracles(self) -> list[Oracle]:
        return [pool.oracle for pool in self.pools]

    @property
    def exhaustive(self) -> bool:
        """Whether no criterion's value rests on a search."""
        return all(oracle.exhaustive for oracle in self.oracles)

    @property
    def accuracy(self) -> float:
        """The relative error that an LP's answer may have."""
        return self.solver.accuracy

    def discover_by(self, discover: Discovery) -> None:
        """From now on, search the continuous space in another way."""
        self._discover = discover

    @contextmanager
    def on_known_points(self) -> Iterator[None]:
        """For a while, look for no new points of a continuous space. Bounds then hold for none."""
        discover, self._discover = self._discover, None
        try:
            yield
        finally:
            self._discover = discover

    def on_columns(self, problem: Problem, columns: Array) -> "Master":
        """A master with the same oracles and no cuts yet, for which only `columns` exist."""
        total = self.total if problem is self.problem else None
        return Master(problem, self.oracles, self.solver, columns, restricted=True, total=total)

    def relax(self) -> Relaxation:
        """Solve the LP, and price the other candidates. Raises InfeasibleError."""
        self._rounds += 1
        for pool in self.pools:
            pool.trim()
        scaled, optimum, unbounded = self._solve()
        if not unbounded and self._resize(scaled, optimum.x):
            scaled, optimum, unbounded = self._solve()
        self._objective = float(scaled.program.cost @ optimum.x) * scaled.cost_unit
        relaxation = self._priced(scaled, optimum, objective=1.0)
        self._working.age()
        self.use(relaxation.point)
        for pool, binding in zip(self.pools, relaxation.bindings, strict=True):
            pool.age(binding.numbers)
        return replace(relaxation, bound=np.inf, unbounded=True) if unbounded else relaxation

    def score(self, point: Point) -> list[Assessment]:
        """Each criterion's value at a point, by a light search, with the cuts that it found."""
        self.use(point)
        pairs = zip(self.oracles, self.problem.terms, strict=True)
        return [oracle.assess(term.measure(point), thorough=False) for oracle, term in pairs]

    def add_cuts(self, scores: Sequence[Assessment]) -> list[slice]:
        """Add the cuts of each score to its pool, and say where the new ones stand."""
        return [pool.add(score.cuts) for pool, score in zip(self.pools, scores, strict=True)]

    def scaled(
        self, cuts: Sequence[Array], *, ceiling: float = CEILINGS[-1], integer: bool = False
    ) -> Scaled:
        """The program over the working set with some cuts of each pool."""
        latest = spread(self.latest, self.columns)
        for pool in self.pools:
            pool.rescale((1 - _EVEN_SHARE) * latest + _EVEN_SHARE * self._uniform())
        return scale(
            self.problem,
            self.columns,
            self.pools,
            cuts,
            total=self.total,
            objective=self._objective,
            ceiling=ceiling,
            integer=integer,
        )

    def use(self, point: Point) -> None:
        """Note that this point's weights are of use, and bring in any that are missing."""
        if len(missing := self._working.use(point.index)):
            self.bring_in(missing)
        self.latest = point

    def admit(self, relaxation: Relaxation, keep: Array) -> None:
        """Bring in the weights that priced well, and drop those that have long been idle."""
        if len(relaxation.entering):
            kept = self._working.staying(self.problem, relaxation.reduced, self._rounds)
            kept |= np.isin(self.columns, keep)
            self.move(kept, np.setdiff1d(relaxation.entering, self.columns[kept]))

    def bring_in(self, entering: Array) -> None:
        self.move(np.ones(len(self.columns), dtype=bool), entering)

    def move(self, kept: Array, entering: Array) -> None:
        """Make the working set the columns that the mask `kept` marks, and those `entering`."""
        entering = entering.astype(int)
        columns = np.append(self.columns[kept], entering)
        pairs = list(zip(self.pools, self.problem.terms, strict=True))
        # The response can fail or be interrupted, so nothing changes until all is computed.
        blocks = [pool.coefficients(term.allocation.take(entering)) for pool, term in pairs]
        for (pool, term), block in zip(pairs, blocks, strict=True):
            pool.move(kept, block, term.allocation.take(columns))
        self._working.move(kept, entering)

    def extend(self, points: Points) -> Array:
        """Go on with a problem that has these points of a continuous space too. Place them."""
        first = self.problem.points.size
        self.problem = self.problem.extended(points)
        return np.arange(first, first + points.size)

    def _uniform(self) -> Array:
        return np.full(len(self.columns), self.total / max(1, len(self.columns)))

    def _solve(self) -> tuple[Scaled, Optimum, bool]:
        """The LP, an optimum that violates no resting cut, and whether it is unbounded."""
        ceiling, *higher = CEILINGS
        while True:
            live = [pool.live(patience(self._rounds)) for pool in self.pools]
            scaled = self.scaled(live, ceiling=ceiling)
            optimum, clipped = self.solver.linear(scaled.program), scaled.clipped(ceiling)
            if higher and (clipped if optimum is None else optimum.duals[clipped]).any():
                ceiling, *higher = higher
                continue
            unbounded = False
            if optimum is None:
                if not self._feasible(scaled):
                    continue
                optimum, unbounded = self._second_try(scaled)
            if not self._wake(scaled, scaled.point(optimum.x)):
                # A multiplier of about 1 / ceiling prices a clipped coefficient, not the true one.
                spurious = optimum.duals * ceiling < _SPURIOUS
                optimum.duals[clipped & spurious] = 0.0
                return scaled, optimum, unbounded

    def _resize(self, scaled: Scaled, x: Array) -> bool:
        """Correct the guess of what the weights sum to, if the solution x shows it far off."""
        size = len(self.columns)
        ratio = float(x[:size].sum())
        if ratio < 1e-14 or 1 / _OFF_BY < ratio < _OFF_BY:
            return False
        self.total *= ratio
        x = x * scaled.units
        self.latest = Point(self.columns, np.maximum(x[:size], 0), x[size:])
        self._objective = 0.0
        return True

    def _wake(self, scaled: Scaled, point: Point) -> bool:
        """Call back resting cuts that the point violates, and say whether there were any."""
        weights = spread(point, self.columns)
        woken = [
            pool.wake(live, weights, point.others[pool.column] - self.accuracy * level)
            for pool, live, level in zip(self.pools, scaled.cuts, scaled.levels, strict=True)
        ]
        return any(woken)

    def _feasible(self, scaled: Scaled) -> bool:
        """Whether the LP is feasible. If other candidates could make it so, bring them in."""
        program = scaled.program.elastic(len(scaled.rows))
        optimum = self.solver.solvable(program)
        if program.cost @ optimum.x > -1e-8:
            return True
        entering = self._priced(scaled, optimum, objective=0.0).entering
        if not len(entering):
            raise InfeasibleError("No design meets the constraints.")
        self.bring_in(entering)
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
        if self.restricted:
            nothing = np.zeros(0, dtype=int)
            return Relaxation(scaled, point, value, value, lagrangian, nothing, nothing)
        if self._discover is not None:
            design = self.latest if len(self.latest.index) < len(self.columns) else point
            self.extend(self._discover(problem, lagrangian.at, design))
            lagrangian = replace(lagrangian, problem=self.problem)
        reduced, noise = lagrangian.on_weights(self.columns, self._grid), self.accuracy * unit
        sizes = np.maximum(abs(point.others), scaled.units[len(self.columns) :])
        bound = lagrangian.largest(reduced, sizes, self.total, 10 * noise)
        least = 0.1 * noise / self.total
        entering = self._working.entering(self.problem, reduced, point, least, self._rounds)
        return Relaxation(scaled, point, value, bound, lagrangian, reduced, entering)
