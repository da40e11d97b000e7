"""One solve from start to end: the loop over weights, tidying, whole runs, and confirmation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..criteria.criterion import Criterion, bind
from ..criteria.oracle import Context, Oracle
from ..errors import InfeasibleError, InputError
from ..formulation.problem import Point, Problem
from ..points import Measure, Points
from ..results import Status
from ..solvers.checked import Solver
from ..solvers.program import Backend
from .incumbent import Solution
from .integer import WholeRuns
from .loop import Loop
from .master import Master, first_columns
from .options import Options
from .space import Space
from .zero import settle_zeros, too_few_runs

Report = Callable[[Loop], Status | None]


class Run:
    """Solves a problem. `restored` holds, for each term, its earlier cuts as they stand now."""

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        options: Options,
        clock: Clock,
        *,
        space: Space | None = None,
        report: Report | None = None,
        wanted: Array | None = None,
    ) -> None:
        self.problem, self.space, self.message = problem, space, ""
        self._options, self._clock = options, clock
        context = make_context(problem.points, backend, options, clock, space)
        oracles = [provable(bind(term.criterion, context), options) for term in problem.terms]
        solver = Solver(backend, options.accuracy / (1 if space is None else 20), clock)
        columns = first_columns(problem, np.zeros(0, dtype=int) if wanted is None else wanted)
        discover = None if space is None else partial(space.discover, problem)
        self.master = Master(problem, oracles, solver, columns, discover=discover)
        self.loop = Loop(self.master, options, clock, report or counted(options.max_iterations))
        self.restored = [
            o.restore(term.records) for o, term in zip(oracles, problem.terms, strict=True)
        ]
        for pool, cuts in zip(self.master.pools, self.restored, strict=True):
            pool.add([cut for cut in cuts if cut is not None])
        self._settled: Solution | None = None
        self._tidy: Array | None = None

    def solve(self, starts: Sequence[Measure] = ()) -> Status:
        """Run to the end. Afterwards the loop holds the best design, searched thoroughly."""
        if (self.problem.weights.low > self.problem.weights.high).any() or (
            self.problem.others.low > self.problem.others.high
        ).any():
            raise InfeasibleError("No design meets the constraints.")
        try:
            self._seed(starts)
            status = self._relaxed()
            if self.problem.discrete:
                status = self._whole(status)
            if status in (Status.iteration_limit, Status.stalled):
                self.loop.incumbent.confirm(lambda: True, prove=True)
        except KeyboardInterrupt:
            status = Status.interrupted
        if status in (Status.time_limit, Status.interrupted):
            self._wind_up()
        best = self.loop.incumbent.best
        nothing = any(pool.zero for pool in self.master.pools)
        if (
            best is not None
            and self.loop.closed(self._options.rel_gap)
            and status is Status.optimal
        ):
            aims = self.problem.on_t[-1] != 0
            nothing |= (
                bool(aims.any())
                and best.value == 0
                and not any(best.point.others[self.problem.t_columns[aims]])
            )
        return Status.not_identifiable if nothing and status is Status.optimal else status

    def _seed(self, starts: Sequence[Measure]) -> None:
        """The first cuts: at the user's designs, and at equal weights on scattered candidates."""
        master, problem = self.master, self.problem
        for start in starts:
            index = self._positions(start.points)
            if len(index) == start.points.size:
                self.loop.incumbent.probe(
                    Point(index, start.weights * problem.mass, master.latest.others)
                )
                continue
            measure = problem.with_previous(
                start.points, start.weights * problem.share * problem.mass
            )
            for pool in master.pools:
                pool.add(pool.oracle.assess(measure, thorough=False).cuts)
        if not all(pool.cuts for pool in master.pools) or self._clock.expired:
            size = max(
                (len(term.criterion.regression.parameters) for term in problem.terms), default=1
            )
            index = master.columns[master.points.scattered(max(8, 4 * size))]
            self.loop.incumbent.probe(
                Point(index, np.full(len(index), problem.mass / len(index)), master.latest.others)
            )

    def _positions(self, points: Points) -> Array:
        """The distinct candidates that are among `points` and may have weight."""
        problem = self.problem
        if self.space is not None:
            return problem.extend(points) if self.space.contains(points) else np.zeros(0, dtype=int)
        found: dict[int, None] = {}
        for key in points.keys():  # noqa: SIM118
            same = [
                column == value
                for column, value in zip(problem.points.columns.values(), key, strict=True)
            ]
            found |= dict.fromkeys(
                np.flatnonzero(np.all([problem.weights.high > 0, *same], axis=0))[:1].tolist()
            )
        return np.array(list(found), dtype=int)

    def _relaxed(self) -> Status:
        """The phase in which weights and integers may be fractions."""
        loop, options = self.loop, self._options
        if self.problem.discrete:
            gap = max(options.rel_gap, 1e-5)
            return loop.run(partial(self._step, gap), partial(loop.closed, gap))
        # A support point is only placed to the square root of the gap, and merging costs a little.
        gap = (
            options.rel_gap
            if self.space is None
            else min(options.rel_gap, max(options.rel_gap / 100, 1e-9))
        )
        status = loop.run(partial(self._step, gap), lambda: loop.closed(gap) and self._confirmed())
        return Status.optimal if status is Status.stalled and self._confirmed() else status

    def _step(self, gap: float) -> bool:
        moved, incumbent = self.loop.step(gap), self.loop.incumbent
        if incumbent.best is not self._settled:
            settle_zeros(incumbent)
            self._settled = incumbent.best
        return moved

    def _confirmed(self) -> bool:
        """Whether the gap stays closed under a thorough search and the proof."""
        loop = self.loop
        closed = partial(loop.closed, self._options.rel_gap)
        if closed() and not loop.incumbent.integer:
            self._tidy_up()
        return loop.incumbent.confirm(closed, prove=True)

    def _whole(self, status: Status) -> Status:
        loop = self.loop
        if status in (Status.time_limit, Status.interrupted):
            self._clock.allow(self._grace())
        steps = self._start_whole()
        if steps is None:
            return status
        if status in (Status.optimal, Status.stalled):
            return loop.run(steps.step, self._confirmed)
        if loop.incumbent.best is None:
            steps.step()
        return status

    def _start_whole(self) -> WholeRuns | None:
        loop, best = self.loop, self.loop.incumbent.best
        if loop.relaxation is None:
            loop.incumbent.best, loop.incumbent.integer = None, True
            return None
        if self.space is not None and loop.closed(1e-4):
            self._tidy_up(1e-4)
            best = loop.incumbent.best
        self.message = too_few_runs(self.master)
        if self.message:
            loop.step(0.0)
        optimum = loop.relaxation.point if best is None else best.point
        return WholeRuns(loop, loop.relaxation, optimum, complete=self.space is None)

    def _wind_up(self) -> None:
        """After a stop, take a little more time so that there is a design, with a true value."""
        loop = self.loop
        self._clock.allow(self._grace())
        try:
            if self.problem.discrete and not loop.incumbent.integer:
                self._start_whole()
            loop.incumbent.confirm(lambda: True, prove=False)
        except KeyboardInterrupt:
            self.message = "the last search was interrupted too, so the value may be too high"
        if self._clock.expired and not all(pool.oracle.exhaustive for pool in self.master.pools):
            self.message = "the last search ran out of time too, so the value may be too high"

    def _grace(self) -> float:
        return min(5.0, max(0.5, 0.1 * self._clock.elapsed))

    def _tidy_up(self, gap: float | None = None) -> None:
        """Merge clusters and drop dust, wherever the gap stays closed without them."""
        loop, best = self.loop, self.loop.incumbent.best
        if best is None or best.value == 0 or best.point.index is self._tidy:
            return
        gap = self._options.rel_gap if gap is None else gap
        if self.space is not None and loop.relaxation is not None:
            priced = partial(loop.relaxation.lagrangian.on_weights, self.master.columns)
            if (centres := self.space.merged(self.problem, priced, best.point)) is not None:
                best = self._refit(centres, gap) or best
        index, weights, _ = best.point
        for dust in (1e-4, 1e-7):
            kept = (weights > dust * weights.sum()) | (self.problem.weights.low[index] > 0)
            if kept.all():
                break
            if (refitted := self._refit(index[kept], gap)) is not None:
                best = refitted
                break
        self.master.use(best.point)
        loop.incumbent.best, self._tidy = best, best.point.index

    def _refit(self, columns: Array, gap: float) -> Solution | None:
        """The best design on these candidates alone, if it is within `gap` of the bound."""
        pools, enough = self.master.pools, self.loop.bound - 0.8 * gap * abs(self.loop.bound)
        master = Master(
            self.problem, [p.oracle for p in pools], self.master.solver, columns, restricted=True
        )
        for own, pool in zip(master.pools, pools, strict=True):
            own.add([cut for cut, idle in zip(pool.cuts, pool.idle, strict=True) if idle < 10])
        loop = Loop(
            master, replace(self._options, method="auto", abs_gap=0.0), self._clock, counted(30)
        )
        try:
            loop.run(
                partial(loop.step, gap / 20), lambda: loop.closed(gap / 20) or loop.bound < enough
            )
        except InfeasibleError:
            return None
        return loop.incumbent.best if loop.value >= enough else None


def counted(limit: int) -> Report:
    """A report that only counts iterations."""
    left = iter(range(limit - 1))
    return lambda loop: Status.iteration_limit if next(left, None) is None else None


def make_context(
    points: Points, backend: Backend, options: Options, clock: Clock, space: Space | None = None
) -> Context:
    """What criteria are bound to, for a solve or an evaluation over the candidates `points`."""

    def optimum(criterion: Criterion) -> float:
        inner = Options(
            rel_gap=1e-8 if space is None else 1e-7,
            prove=False,
            seed=options.seed,
            executor=options.executor,
        )
        run = Run(Problem.unconstrained(criterion, points), backend, inner, Clock(), space=space)
        if run.solve() is Status.interrupted:
            raise KeyboardInterrupt
        return run.loop.value

    return Context(
        points,
        seed=options.seed,
        effort=options.effort,
        clock=clock,
        executor=options.executor,
        optimum=optimum,
        peaks=None if space is None else space.peaks,
    )


def provable(oracle: Oracle, options: Options) -> Oracle:
    """The oracle, unless a proof is demanded that it cannot give."""
    if options.prove != "auto" and options.prove and oracle.opaque:
        raise InputError(
            f'prove=True cannot be met. {_sentence(oracle.opaque)}. Rewrite it in NumPy, or use prove="auto".'
        )
    return oracle


def _sentence(text: str) -> str:
    return text if text.startswith(("g ", "regressors")) else text[0].upper() + text[1:]
