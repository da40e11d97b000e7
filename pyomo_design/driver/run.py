"""One solve from start to end: fractional weights, whole runs, and winding up after a stop."""

from collections.abc import Sequence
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
from .continuous.space import Space
from .continuous.tidying import tidy_up
from .cutting.finalists import Finalists
from .cutting.incumbent import Solution
from .cutting.loop import Loop, Report, counted
from .cutting.zero import settle_zeros, too_few_runs
from .exact.integer import WholeRuns
from .master.master import Master, first_columns
from .options import Options
from .starts import probe_scattered, probe_starts

_ABRUPT = (Status.time_limit, Status.interrupted)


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
        tidy: bool = True,
    ) -> None:
        self.problem, self.space, self.message = problem, space, ""
        self._options, self._clock, self._tidying = options, clock, tidy
        self._report = report or counted(options.max_iterations)
        context = make_context(problem.points, backend, options, clock, space)
        context = replace(context, runs=problem.runs)
        oracles = [provable(bind(term.criterion, context), options) for term in problem.terms]
        solver = Solver(backend, options.accuracy / (1 if space is None else 20), clock)
        columns = first_columns(problem, np.zeros(0, dtype=int) if wanted is None else wanted)
        discover = None if space is None else partial(space.discover, problem)
        self.master = Master(problem, oracles, solver, columns, discover=discover)
        self.loop = Loop(self.master, options, clock, self._after_iteration)
        self.restored = [
            o.restore(term.records) for o, term in zip(oracles, problem.terms, strict=True)
        ]
        for pool, cuts in zip(self.master.pools, self.restored, strict=True):
            pool.add([cut for cut in cuts if cut is not None])
        self._starts: list[Point] = []
        self._finalists = Finalists(self.loop.incumbent)
        self._stop: Status | None = None  # that the report has asked for
        self._settled: Solution | None = None
        self._steps: WholeRuns | None = None
        self._tidy: Array | None = None

    def solve(self, starts: Sequence[Measure] = ()) -> Status:
        """Run to the end. Afterwards the loop holds the best design, searched thoroughly."""
        problem, incumbent = self.problem, self.loop.incumbent
        if any((part.low > part.high).any() for part in (problem.weights, problem.others)):
            raise InfeasibleError("No design meets the constraints.")
        try:
            self._starts = probe_starts(incumbent, starts, self.space)
            self._finalists.note()
            if not all(pool.cuts for pool in self.master.pools) or self._clock.expired:
                probe_scattered(incumbent)
                self._finalists.note()
            status = self._relaxed()
            if problem.discrete:
                status = self._whole(status)
            if status in (Status.iteration_limit, Status.stalled):
                self._finalists.choose(self._clock)
                incumbent.confirm(lambda: True, prove=True)
            if status not in _ABRUPT and not self.master.exhaustive and self._clock.expired:
                status = Status.time_limit
        except KeyboardInterrupt:
            status = Status.interrupted
        if status in _ABRUPT:
            return self._wind_up(status)
        return Status.not_identifiable if status is Status.optimal and self._all_zero() else status

    def _after_iteration(self, loop: Loop) -> Status | None:
        self._finalists.note()
        self._stop = self._report(loop)
        return self._stop

    def _relaxed(self) -> Status:
        """The phase in which weights and integers may be fractions."""
        loop, gap = self.loop, self._options.rel_gap
        if self.problem.discrete:
            gap = max(gap, 1e-5)
            status = loop.run(partial(self._step, gap), partial(loop.closed, gap))
            return (self._stop or status) if status is Status.optimal else status
        if self.space is not None and self._tidying:
            # A point is only placed to the square root of the gap, and merging costs a little.
            gap = min(gap, max(gap / 100, 1e-9))
        gaps = [np.inf] * 3

        def finished() -> bool:
            gaps.append(loop.gap)
            crawling = gaps[-4] / 2 < loop.gap <= self._options.rel_gap / 2
            return (loop.closed(gap) or crawling) and self._confirmed()

        status = loop.run(partial(self._step, gap), finished)
        return Status.optimal if status is Status.stalled and self._confirmed() else status

    def _step(self, gap: float) -> bool:
        moved, incumbent = self.loop.step(gap), self.loop.incumbent
        if incumbent.best is not self._settled:
            settle_zeros(incumbent)
            self._settled = incumbent.best
        return moved

    def _confirmed(self) -> bool:
        """Whether the gap stays closed under a thorough search and the proof."""
        loop, best = self.loop, self.loop.incumbent.best
        closed = partial(loop.closed, self._options.rel_gap)
        untidy = self._tidying and best is not None and best.point.index is not self._tidy
        if untidy and closed() and not loop.incumbent.integer:
            tidy_up(loop, self.space, self._options.rel_gap)
            self._tidy = loop.incumbent.best.point.index if loop.incumbent.best else None
        return loop.incumbent.confirm(closed, prove=True)

    def _whole(self, status: Status) -> Status:
        """The phase of whole runs, after the relaxed one has ended with `status`."""
        if status in _ABRUPT or (steps := self._whole_runs()) is None:
            return status
        if status in (Status.optimal, Status.stalled):
            return self.loop.run(steps.step, self._confirmed)
        if self.loop.incumbent.best is None:
            steps.step()
        return status

    def _whole_runs(self) -> WholeRuns | None:
        """Give up the fractional design for a rounded one. Without a bound there is no rounding."""
        loop, incumbent = self.loop, self.loop.incumbent
        if self._steps is not None:
            return self._steps
        self._finalists.clear()
        if loop.relaxation is None:
            incumbent.best, incumbent.integer = None, True
            return None
        if self.space is not None and loop.closed(1e-4) and not incumbent.integer:
            tidy_up(loop, self.space, 1e-4)
        optimum = loop.relaxation.point if incumbent.best is None else incumbent.best.point
        self.message = too_few_runs(self.master)
        if self.message:
            loop.step(0.0)
        self._steps = WholeRuns(loop, loop.relaxation, optimum, complete=self.space is None)
        for start in self._starts:
            incumbent.probe(start)
        return self._steps

    def _wind_up(self, status: Status) -> Status:
        """After a stop, take a little more time so that there is a design, with a true value."""
        incumbent, hurried = self.loop.incumbent, self._clock.expired
        grace = min(5.0, max(1.0, 0.1 * self._clock.elapsed))
        try:
            self._clock.allow(grace)
            self._find_design()
            hurried |= self._clock.expired
            self._clock.allow(grace)
            self._finalists.choose(self._clock, hurried=hurried)
            if self.master.exhaustive:  # Then the proof costs nothing.
                incumbent.confirm(lambda: True, prove=True)
            elif self._clock.expired:
                self.message = "the last search ran out of time too, so the value may be too high"
        except KeyboardInterrupt:
            status = Status.interrupted
            if self.problem.discrete and not incumbent.integer:
                incumbent.best = None
            if not self.master.exhaustive and incumbent.best is not None:
                self.message = "the last search was interrupted too, so the value may be too high"
        return status

    def _find_design(self) -> None:
        """Make up for what the stop came before: an LP, a feasible design, or whole runs."""
        loop, incumbent = self.loop, self.loop.incumbent

        def wanting() -> bool:
            return incumbent.best is None and not self._clock.expired

        if not all(pool.cuts for pool in self.master.pools):
            probe_scattered(incumbent)
        while not incumbent.integer and (loop.relaxation is None or wanting()):
            if not loop.step(self._options.rel_gap):
                break
        if self.problem.discrete and (incumbent.best is None or not incumbent.integer):
            steps = self._whole_runs()
            while steps is not None and wanting() and steps.step():
                pass

    def _all_zero(self) -> bool:
        """Whether the criteria that are aimed at score zero always, given an optimal design."""
        best, aimed = self.loop.incumbent.best, self.problem.on_t[-1] != 0
        zero = np.array([pool.zero for pool in self.master.pools], dtype=bool)
        if best is None:
            return bool(zero.any())
        if not aimed.any():  # as in a least efficiency
            return bool(zero.any()) and best.value == 0
        closed = best.value == 0 and self.loop.gap == 0
        scores = best.point.others[self.problem.t_columns]
        return bool((zero | (closed & (scores == 0)))[aimed].all())


def make_context(
    points: Points, backend: Backend, options: Options, clock: Clock, space: Space | None = None
) -> Context:
    """What criteria are bound to, for a solve or an evaluation over the candidates `points`."""

    inner = Options(rel_gap=1e-7, prove=False, seed=options.seed, executor=options.executor)
    latest: list[Measure] = []

    def optimum(criterion: Criterion) -> float:
        problem = Problem.unconstrained(criterion, points)
        run = Run(problem, backend, inner, Clock(), space=space, tidy=False)
        if run.solve(latest) is Status.interrupted:
            raise KeyboardInterrupt
        if (best := run.loop.incumbent.best) is not None:
            latest[:] = [problem.measure(best.point)]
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
            f'prove=True cannot be met: {oracle.opaque}. Rewrite it in NumPy, or use prove="auto".'
        )
    return oracle
