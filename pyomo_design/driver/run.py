"""One solve from start to end: fractional weights, whole runs, and winding up after a stop."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock, progress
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
from .continuous.tidying import tidy_up
from .cutting.bracket import Bracket, WholeBracket
from .cutting.incumbent import Incumbent, Solution
from .cutting.loop import best_design, cutting_planes
from .cutting.placement import Placement
from .cutting.stopping import Report, Stopping, counted
from .exact.big_m import tightened
from .exact.switches import too_few_runs
from .exact.whole_runs import Memory, WholeRuns
from .master.master import Master, Relaxation
from .master.pool import Pool
from .master.working_set import first_columns
from .options import Options
from .starts import probe_scattered, probe_starts

_ABRUPT = (Status.time_limit, Status.interrupted)
_ROUNDED_GAP = 1e-5  # of fractional weights that only lead to whole ones
_CLUSTER_GAP = 1e-4  # within which clusters are merged before they are rounded
# On a continuous space a point is only placed to the square root of the gap, and merging costs a
# little. So the loop aims at a gap this much smaller, down to the least, with finer LPs.
_FINER_GAP, _LEAST_GAP, _FINER_LP = 100, 1e-9, 20
_MANY_FACTORS, _ON_GRID = 4, (1e-3, 30)  # from which the grid goes first; its gap and iterations
_FAR = 0.1  # of a whole design from a fractional one, relatively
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
        self.space, self.message = space, ""
        if space is None:  # On a continuous space, the range of a sum is not known.
            problem = tightened(problem)
        else:
            problem = problem.at(problem.points)
            if not problem.weights.high.any():
                raise InputError("The model rules out every run that was tried. Narrow the Box.")
        self._brief = False  # whether a rough search of a continuous space will do
        self._options, self._clock, self._tidying = options, clock, tidy
        self._report = counted(options.max_iterations) if report is None else partial(report, self)
        solver = Solver(backend, options.accuracy / (1 if space is None else _FINER_LP), clock)
        self._master = Master(
            problem,
            _oracles(problem, backend, options, clock, space),
            solver,
            first_columns(problem, np.zeros(0, dtype=int) if wanted is None else wanted),
            discover=None if space is None else self._discover,
        )
        self._fractional = self._incumbent = Incumbent(self._master, options)
        self._relaxed = self._bracket = Bracket(self._fractional, options.abs_gap)
        self._whole: WholeRuns | None = None
        if problem.discrete:
            self._incumbent = Incumbent(self._master, options, integer=True)
            self._bracket = WholeBracket(self._incumbent, self._relaxed, options.abs_gap)
            kept = None if memory is None else memory.setdefault("whole runs", Memory())
            self._whole = WholeRuns(
                self._master, self._incumbent, self._bracket, options, clock, space, kept
            )
        pairs = zip(self._master.oracles, problem.terms, strict=True)
        self.restored = [oracle.restore(term.records) for oracle, term in pairs]
        for pool, cuts in zip(self.pools, self.restored, strict=True):
            pool.resume([cut for cut in cuts if cut is not None])
        self._stop: Status | None = None  # that the report has asked for
        self._tidy: Array | None = None  # the support of the design that was tidied last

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
            status = self._approximate() if self._whole is None else self._exact(self._whole)
            if status in (Status.iteration_limit, Status.stalled):
                incumbent.reconsider(self._clock)
                incumbent.confirm(lambda: True, prove=True)
            if status not in _ABRUPT and not master.exhaustive and self._clock.expired:
                status = Status.time_limit
        except KeyboardInterrupt:
            status = Status.interrupted
        if status in _ABRUPT:
            return self._wind_up(status)
        return Status.not_identifiable if status is Status.optimal and self._all_zero() else status

    def _cutting_planes(self, gap: float, finished: Callable[[], bool], report: Report) -> Status:
        master, incumbent, bracket, clock = (
            self._master,
            self._fractional,
            self._relaxed,
            self._clock,
        )
        placement = Placement(master, incumbent, bracket, self._options.method, gap, clock)
        stopping = Stopping(bracket, clock, report, finished, exhaustive=master.exhaustive)
        return cutting_planes(master, incumbent, bracket, placement, stopping)

    def _discover(self, problem: Problem, price: Callable[[Points], Array], point: Point) -> Points:
        assert self.space is not None
        return self.space.discover(problem, price, point, brief=self._brief)

    def _solve_on_grid(self) -> None:
        """Where each search of a continuous space is costly, come near the optimum without one."""
        master, options, space = self._master, self._options, self.space
        if space is None or len(space.names) < _MANY_FACTORS or self._clock.expired:
            return
        with master.on_known_points(), suppress(InfeasibleError):
            best, _ = best_design(master, options, self._clock, *_ON_GRID, lambda bound: False)
            if best is not None:
                self._fractional.probe(best.point)
                # Such a bound is far above the whole designs, even if the search misses a peak.
                far = best.value - self._incumbent.value > _FAR * abs(best.value)
                self._brief = (
                    far and self.best is not None and any(o.opaque for o in master.oracles)
                )

    def _after_iteration(self) -> Status | None:
        self._incumbent.remember()
        self._stop = self._report()
        return self._stop

    def _approximate(self) -> Status:
        """Solve a problem without integers."""
        bracket, gap = self._bracket, self._options.rel_gap
        if self.space is not None and self._tidying:
            gap = min(gap, max(gap / _FINER_GAP, _LEAST_GAP))
        self._solve_on_grid()
        gaps = [np.inf] * 3

        def finished() -> bool:
            gaps.append(bracket.gap)
            # Within the user's gap, three iterations that do not halve it are enough.
            crawling = gaps[-4] / 2 < bracket.gap <= self._options.rel_gap / 2
            return (bracket.closed(gap) or crawling) and self._confirmed()

        status = self._cutting_planes(gap, finished, self._after_iteration)
        return Status.optimal if status is Status.stalled and self._confirmed() else status

    def _confirmed(self) -> bool:
        """Whether the gap stays closed under a thorough search and the proof."""
        incumbent, best = self._incumbent, self._incumbent.best
        closed = partial(self._bracket.closed, self._options.rel_gap)
        untidy = self._tidying and best is not None and best.point.index is not self._tidy
        if untidy and closed() and self._whole is None:
            self._tidy_up(self._options.rel_gap)
        return incumbent.confirm(closed, prove=True)

    def _tidy_up(self, gap: float) -> None:
        incumbent, options = self._fractional, self._options
        tidy_up(self._master, incumbent, self._relaxed, self.space, options, self._clock, gap)
        self._tidy = None if (best := incumbent.best) is None else best.point.index

    def _exact(self, whole: WholeRuns) -> Status:
        """Search for a whole design, bound by fractional ones, then search and branch in turns."""
        relaxed, bracket, rel_gap = self._relaxed, self._bracket, self._options.rel_gap
        whole.search_first()
        self._solve_on_grid()

        def bounded() -> bool:
            within_reach = bracket.gap <= 10 * _ROUNDED_GAP
            gap = rel_gap / 2 if within_reach else max(rel_gap, _ROUNDED_GAP)
            if self.space is not None and bracket.gap < np.inf:
                gap = max(gap, bracket.gap**2 / 10)  # A wide gap needs few digits.
            return bracket.closed(rel_gap) or relaxed.closed(gap)

        status = self._cutting_planes(rel_gap / 2, bounded, self._after_iteration)
        if status is Status.optimal and bracket.closed(rel_gap) and self._confirmed():
            return status
        status = self._stop or status
        if status in _ABRUPT or not self._begin_branching(whole):
            return status
        if status not in (Status.optimal, Status.stalled):
            if self.best is None:
                whole.step()
            return status
        return self._branch(whole)

    def _begin_branching(self, whole: WholeRuns) -> bool:
        """Say whether whole runs can take steps. Without a bound they cannot."""
        master, relaxed = self._master, self._relaxed
        if whole.begun or (relaxation := relaxed.relaxation) is None:
            return whole.begun
        if self.space is not None and relaxed.closed(_CLUSTER_GAP):
            self._tidy_up(_CLUSTER_GAP)
        optimum = (self._fractional.best or relaxation).point
        self.message = too_few_runs(master)
        if self.message:
            relaxed.tighten(master.relax())
        whole.begin(optimum, relaxed.relaxation or relaxation)
        return True

    def _branch(self, whole: WholeRuns) -> Status:
        """Take steps until the gap closes, or no step is worth its work."""
        bracket, clock, exhaustive = self._bracket, self._clock, self._master.exhaustive
        stopping = Stopping(
            bracket,
            clock,
            self._after_iteration,
            self._confirmed,
            exhaustive=exhaustive,
            patience=np.inf,
        )
        with progress("whole runs", None) as advance:
            while whole.step():
                if status := stopping.verdict(learnt=True):
                    return status
                advance(1)
        self.message = whole.reason
        return Status.stalled

    def _wind_up(self, status: Status) -> Status:
        """After a stop, take a little more time so that there is a design, with a true value."""
        incumbent, clock, exhaustive = self._incumbent, self._clock, self._master.exhaustive
        least, share, most = _GRACE
        grace, hurried = min(most, max(least, share * clock.elapsed)), clock.expired
        try:
            clock.allow(grace)
            self._find_design()
            hurried |= clock.expired
            clock.allow(grace)
            incumbent.reconsider(clock, hurried=hurried)
            if exhaustive:  # Then the proof costs nothing.
                incumbent.confirm(lambda: True, prove=True)
            elif clock.expired:
                self.message = "the last search ran out of time too, so the value may be too high"
        except KeyboardInterrupt:
            status = Status.interrupted
            if not exhaustive and self.best is not None:
                self.message = "the last search was interrupted too, so the value may be too high"
        return status

    def _find_design(self) -> None:
        """Make up for what the stop came before: an LP, a feasible design, or whole runs."""
        fractional, whole = self._fractional, self._whole

        def found() -> bool:
            return self.best is not None or fractional.best is not None

        if not all(pool.cuts for pool in self.pools):
            probe_scattered(self._master, fractional)
        if whole is not None and self.best is None:
            whole.search_first()
        if self.relaxation is None or not found():
            self._cutting_planes(self._options.rel_gap, found, lambda: None)
        if whole is not None and self.best is None and self._begin_branching(whole):
            while self.best is None and not self._clock.expired and whole.step():
                pass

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
        if space is None:
            points = runnable(term.criterion, points)
        context = replace(make_context(points, backend, options, clock, space), runs=term.runs)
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
