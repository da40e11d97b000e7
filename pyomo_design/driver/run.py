"""One solve from start to end: setting up, its phase, and winding up after a stop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..criteria.criterion import Criterion, bind
from ..criteria.oracle import Context, Oracle
from ..errors import InfeasibleError, InputError
from ..formulation.problem import Point, Problem
from ..points import Measure, Points
from ..regression import possible
from ..results import Status
from ..solvers.checked import Solver
from ..solvers.program import Backend
from .continuous.space import Space
from .cutting.incumbent import Solution
from .cutting.stopping import counted
from .exact.big_m import tightened
from .exact.phase import Exact
from .exact.whole_runs import Memory
from .fractional import Fractional
from .master.master import Master, Relaxation
from .master.pool import Pool
from .master.working_set import first_columns
from .options import Options
from .starts import probe_scattered, probe_starts

_ABRUPT = (Status.time_limit, Status.interrupted)
_FINER_LP = 20  # times, on a continuous space, where the loop aims at a smaller gap
_GRACE = (1.0, 0.1, 5.0)  # after a stop: seconds at least, a share of the time so far, at most


class Standing(NamedTuple):
    """How a run stands, in the sense of the user's objective."""

    value: float
    bound: float
    gap: float


class Run:
    """Solves a problem. `restored` holds, for each term, its earlier cuts as they stand now.

    `report` hears of each iteration, and can end the run by giving a status. In `memory`, a
    run leaves what the next one on the same model can go on from.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        options: Options,
        clock: Clock,
        *,
        space: Space | None = None,
        report: Callable[["Run"], Status | None] | None = None,
        wanted: Array | None = None,
        tidy: bool = True,
        memory: dict[str, Any] | None = None,
    ) -> None:
        self.space, self._caveat = space, ""
        if space is None:  # On a continuous space, the range of a sum is not known.
            problem = tightened(problem)
        else:
            problem = problem.at(problem.points)
            if not problem.weights.high.any():
                raise InputError("The model rules out every run that was tried. Narrow the Box.")
        self._clock = clock
        self._report = counted(options.max_iterations) if report is None else partial(report, self)
        solver = Solver(backend, options.accuracy / (1 if space is None else _FINER_LP), clock)
        self._master = master = Master(
            problem,
            _oracles(problem, backend, options, clock, space),
            solver,
            first_columns(problem, np.zeros(0, dtype=int) if wanted is None else wanted),
            discover=None if space is None else space.discover,
        )
        fractional = Fractional(master, options, clock, space, tidy=tidy)
        phase: Fractional | Exact = fractional
        if problem.discrete:
            kept = None if memory is None else memory.setdefault("whole runs", Memory())
            phase = Exact(master, fractional, options, clock, space, kept)
        self._phase, self._fractional = phase, fractional.incumbent
        self._incumbent, self._bracket = phase.incumbent, phase.bracket
        pairs = zip(self._master.oracles, problem.terms, strict=True)
        self.restored = [oracle.restore(term.records) for oracle, term in pairs]
        for pool, cuts in zip(self.pools, self.restored, strict=True):
            pool.resume([cut for cut in cuts if cut is not None])
        self._shown: Solution | None = None  # the best design at the last report
        self._stopped = False  # by the report

    @property
    def message(self) -> str:
        """What the user should know of the way that the run ended."""
        return self._caveat or self._phase.message

    @property
    def problem(self) -> Problem:
        """The problem, with the points that were found so far in a continuous space."""
        return self._master.problem

    @property
    def pools(self) -> list[Pool]:
        return self._master.pools

    @property
    def working_set(self) -> Array:
        return self._master.columns

    @property
    def total(self) -> float:
        """About what the weights sum to."""
        return self._master.total

    @property
    def latest(self) -> Point:
        """The design that was last solved for or scored."""
        return self._master.latest

    @property
    def best(self) -> Solution | None:
        return self._incumbent.best

    @property
    def relaxation(self) -> Relaxation | None:
        """The LP that gave the least bound."""
        return self._bracket.relaxation

    @property
    def standing(self) -> Standing:
        sense, bracket = self.problem.sense, self._bracket
        if self.best is None:
            return Standing(np.nan, sense * float(bracket.bound), np.inf)
        # Rounding can leave the bound a hair below the value. Adding 0.0 turns −0 into 0.
        bound = bracket.value if bracket.gap == 0 else float(bracket.bound)
        return Standing(sense * bracket.value + 0.0, sense * bound + 0.0, float(bracket.gap))

    def solve(self, starts: Sequence[Measure | Point] = ()) -> Status:
        """Run to the end. Afterwards `best` has been searched thoroughly."""
        problem, master, incumbent = self.problem, self._master, self._incumbent
        if any((part.low > part.high).any() for part in (problem.weights, problem.others)):
            raise InfeasibleError("No design meets the constraints.")
        try:
            probe_starts(master, list({self._fractional: 0, incumbent: 0}), starts, self.space)
            incumbent.remember()
            if not all(pool.cuts for pool in self.pools) or self._clock.expired:
                probe_scattered(master, self._fractional)
                incumbent.remember()
            status = self._phase.solve(self._after_iteration)
            if status in (Status.iteration_limit, Status.stalled):
                incumbent.reconsider(self._clock)
                incumbent.confirm(lambda: True, prove=True)
            if status not in _ABRUPT and not master.exhaustive and self._clock.expired:
                status = Status.time_limit
        except KeyboardInterrupt:
            status = Status.interrupted
        if status in _ABRUPT:
            status = self._wind_up(status)
        if status is not Status.interrupted:
            status = self._report_last(status)
        return Status.not_identifiable if status is Status.optimal and self._all_zero() else status

    def _after_iteration(self) -> Status | None:
        self._incumbent.remember()
        self._shown, stop = self.best, self._report()
        self._stopped = stop is not None
        return stop

    def _report_last(self, status: Status) -> Status:
        """Show a design that came after the last report, since a callback may yet rule it out."""
        best, shown = self.best, self._shown
        if self._stopped or best is None or (shown and shown.point.weights is best.point.weights):
            return status
        try:
            self._report()
        except KeyboardInterrupt:
            return Status.interrupted
        return status

    def _wind_up(self, status: Status) -> Status:
        """After a stop, take a little more time so that there is a design, with a true value."""
        incumbent, clock, exhaustive = self._incumbent, self._clock, self._master.exhaustive
        least, share, most = _GRACE
        grace, hurried = min(most, max(least, share * clock.elapsed)), clock.expired
        try:
            clock.allow(grace)
            if not all(pool.cuts for pool in self.pools):
                probe_scattered(self._master, self._fractional)
            self._phase.find_design()
            hurried |= clock.expired
            clock.allow(grace)
            incumbent.reconsider(clock, hurried=hurried)
            if exhaustive:  # Then the proof costs nothing.
                incumbent.confirm(lambda: True, prove=True)
            elif clock.expired:
                self._caveat = "the last search ran out of time too, so the value may be too high"
        except KeyboardInterrupt:
            status = Status.interrupted
            if not exhaustive and self.best is not None:
                self._caveat = "the last search was interrupted too, so the value may be too high"
        return status

    def _all_zero(self) -> bool:
        """Whether the criteria that are aimed at score zero always, given an optimal design."""
        best, aimed = self.best, self.problem.on_t[-1] != 0
        zero = np.array([pool.zero for pool in self.pools], dtype=bool)
        if best is None:
            return bool(zero.any())
        if not aimed.any():  # as in a least efficiency
            return bool(zero.any()) and best.value == 0
        closed = self.problem.only_criteria and best.value == 0 and self._bracket.gap == 0
        scores = np.array([each.value for each in best.assessments])
        return bool((zero | (closed & (scores == 0)))[aimed].all())


def _oracles(
    problem: Problem, backend: Backend, options: Options, clock: Clock, space: Space | None
) -> list[Oracle]:
    """Each criterion, bound to its candidates."""
    oracles = []
    for term in problem.terms:
        points = term.allocation.points
        runs = runnable(term.criterion, points)
        context = make_context(runs if space is None else points, backend, options, clock, space)
        peaks = None if space is None else partial(space.peaks, problem=problem)
        context = replace(context, points=runs, peaks=peaks, runs=term.runs)
        oracles.append(provable(bind(term.criterion, context), options))
    return oracles


def runnable(criterion: Criterion, points: Points) -> Points:
    """The points that the criterion's model allows as runs, or all if it allows none."""
    mask = possible(criterion.regression, points)
    return (
        points if mask is None or mask.all() or not mask.any() else points.take(mask.nonzero()[0])
    )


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
        if (best := run.best) is None:
            return -np.inf
        latest[:] = [run.problem.terms[0].measure(best.point)]
        return best.value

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
