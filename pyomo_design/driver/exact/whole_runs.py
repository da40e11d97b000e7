"""The local search, the tree and the MILPs take turns."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...control import Clock
from ...errors import SolverError
from ...formulation.problem import Point
from ..continuous.space import Space
from ..cutting.bracket import WholeBracket
from ..cutting.incumbent import Incumbent
from ..master.master import Master, Relaxation
from ..options import Options
from .course import Course
from .milp import Milps, potentials
from .on_box import Refiner
from .rest import optimize_the_rest
from .search import Search
from .tree import Tree, fingerprint

# All in units of work.
_FIRST_SEARCH = 0.25  # before the relaxation, unless a design is found twice
_TURN = (0.02, 0.25, 1.0)  # at least, as a share of the work so far, and at most
_TREE = (6.0, 20.0)  # its trial and its horizon
_MILPS_ALONE, _MILPS_BESIDE_TREE = (12.0, 150.0), (1.5, 100.0)
_HEAD_START = 0.3  # of the tree over the MILPs
_SEARCH = (1.5, 3.0, 6.0)  # after its last success: at least, times the work until then; in all
_REPEATS = 12  # walks that come to the best design, after which the search is content
_BEHIND = 0.15  # the share of a way that is behind, or of a search that is content
_FEW, _MANY = 4, 8  # parameters, with which MILPs rival a tree, and hardly move a bound
_CROWD = 5000  # candidates that can matter, which MILPs in many parameters never cover
_RETRACING = 0.6  # of a tree by MILPs
_MORE_CUTS = (8, 0.3, 100)  # after a MILP: at least, as a share of the cuts so far, and at most
_IMPROVING = 0.5  # of the MILPs' work, for walks from their designs
_REFINED, _REFINED_IF_COSTLY = 12, 2  # starts on a continuous space


class Memory:
    """What the next solve of the same model goes on from. A copy of it is empty."""

    def __init__(self) -> None:
        self.solves, self.allowance = 0, 0.0
        self.tree: tuple[bytes, Tree] | None = None  # with the fingerprint of its problem

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()


class WholeRuns:
    """Improves the `incumbent`, which is whole, and the bound of the `bracket`.

    There is a `memory` if the model outlasts the solve.
    """

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        bracket: WholeBracket,
        options: Options,
        clock: Clock,
        space: Space | None,
        memory: Memory | None,
    ) -> None:
        self._lasting, memory = memory is not None, memory or Memory()
        self._master, self._incumbent, self._bracket = master, incumbent, bracket
        self._options, self._clock, self._space, self._memory = options, clock, space, memory
        self._rng = np.random.default_rng([options.seed, memory.solves])
        memory.solves += 1
        rival = incumbent if space is None else None  # Designs on a grid do not beat polished ones.
        self._search = Search(master, master.problem, self._rng, clock, self._offer, rival)
        self._refiner: Refiner | None = None
        if space is not None and master.problem.weights.step.all():
            self._refiner = Refiner(master, incumbent, space, self._rng, clock)
        self._milps: Milps | None = None
        self._improving = self._cutting = 0.0  # the work of the walks from their designs
        self._parameters = master.problem.most_parameters
        self._tree: Tree | None = None
        self._unplanted: Relaxation | None = None  # from which a tree is yet to grow
        self._courses: dict[object, Course] = {}  # of those two, while they can lower the bound
        self._refined: list[float | None] = []  # the ends of walks by value, or None for no end

    @property
    def begun(self) -> bool:
        return self._milps is not None

    @property
    def _closed(self) -> bool:
        return self._bracket.closed(self._options.rel_gap)

    @property
    def _milps_lead(self) -> bool:
        """Whether they are at least as likely as a tree to close the gap."""
        return self._tree is None or self._parameters <= _FEW

    @property
    def reason(self) -> str:
        """Why no step was left to take."""
        if self._space is not None:
            return "the bound is that of fractional runs, since no tree covers a continuous space"
        if not self._courses:
            return (
                "rounding errors keep the gap from closing further; a larger rel_gap would be met"
            )
        if self._incumbent.best is None:
            return "the search has given up; set time_limit to go on"
        return (
            "the gap is not on course to close, though the design may well be the best; "
            "set time_limit to go on, or a larger rel_gap to stop sooner"
        )

    def search_first(self) -> None:
        """Look for a good design before anything is bounded."""
        search, problem = self._search, self._master.problem
        if not (problem.capacity or np.isfinite(problem.limits).all()):
            return  # The runs might grow without end.
        if search.applies and (best := self._incumbent.best) is not None:
            search.improve(best.point)
        resumed = self._memory.solves > 1 and self._incumbent.value > 0
        while search.applies and search.work < _FIRST_SEARCH and not resumed and not search.repeats:
            search.restart(until=_FIRST_SEARCH)
            if self._clock.expired or (self._incumbent.best is None and search.work > _TURN[0]):
                break
        if search.ends:
            self._refine()
        self._check()

    def begin(self, optimum: Point, relaxation: Relaxation) -> None:
        """Round the `optimum` of fractional weights, and set up the ways to lower its bound."""
        master, incumbent, clock = self._master, self._incumbent, self._clock
        if self._search.applies and not self._closed:
            self._search.favour(relaxation.reduced)
            if self._refiner is not None:
                self._refiner.refine(optimum)
            elif self._space is None:
                self._search.round(optimum)
        complete = self._space is None
        self._milps = milps = Milps(
            master, incumbent, relaxation, optimum.index, self._options, clock, complete=complete
        )
        milps.allowance = max(milps.allowance, self._memory.allowance)
        self._unplanted = relaxation if complete else None
        self._plant()
        if complete or incumbent.best is None or master.problem.others.step.any():
            crowd = (potentials(master.problem, relaxation) > incumbent.value).sum() > _CROWD
            vast = crowd and incumbent.best is not None and self._parameters > _MANY
            terms = _MILPS_ALONE if self._tree is None and not vast else _MILPS_BESIDE_TREE
            self._courses[milps] = Course(relaxation.bound, *terms)
        self._check()

    def step(self) -> bool:
        """Take the turn that is due. Say if there was one. Raises InfeasibleError."""
        if self._closed:
            return True
        self._plant()
        turns = self._turns()
        if not turns:
            return self._refine()
        least, share, most = _TURN
        work = self._search.work + sum(course.work for course in self._courses.values())
        min(turns, key=turns.__getitem__)(min(max(least, share * work), most))
        self._check()
        return True

    def _turns(self) -> dict[Callable[[float], None], float]:
        """The ways that are worth more work, each with the work that it has had for its share."""
        search, value = self._search, self._bracket.value
        target = value + self._options.rel_gap * abs(value) if value > -np.inf else value
        patient = self._clock.left < np.inf and self._space is None
        lowest = min((course.bound for course in self._courses.values()), default=np.inf)
        turns: dict[Callable[[float], None], float] = {}
        for way, course in self._courses.items():
            if not (patient or course.promising(target)):
                continue
            if way is self._tree:
                turns[self._branch] = course.work / (1 if course.bound <= lowest else _BEHIND)
            elif self._milps_lead:
                turns[self._solve_milp] = course.work
            else:
                ahead = course.bound < self._courses[self._tree].bound
                turns[self._solve_milp] = _HEAD_START + course.work / (1 if ahead else _BEHIND)
        least, factor, most = np.multiply(_SEARCH, [self._options.effort, 1, self._options.effort])
        enough = min(least + factor * search.improved_at, np.inf if patient else most)
        eager = search.work < enough and search.repeats < _REPEATS * self._options.effort
        if search.applies and ((eager and self._space is None) or turns):
            turns[self._restart] = search.work / (1 if eager else _BEHIND)
        return turns

    def _restart(self, work: float) -> None:
        search, end = self._search, self._search.work + work
        while search.work < end and not self._clock.expired:
            search.restart()
            if search.repeats == _REPEATS or self._closed:
                break

    def _branch(self, work: float) -> None:
        tree, problem = self._tree, self._master.problem
        assert tree is not None
        tree.grow(work, self._incumbent, self._options.rel_gap, self._clock)
        bound = problem.on_t[-1, 0] * tree.bound + problem.offset
        self._courses[tree].note(tree.work, bound)
        self._bracket.claim(bound)
        if tree.finished:
            self._courses.clear()
        if self._closed and self._lasting:
            with suppress(SolverError):
                self._complete_cuts()

    def _complete_cuts(self) -> None:
        """A tree leaves no cuts. Where a few MILPs do, the model holds its own bound."""
        milps, work, value = self._milps, _RETRACING, self._bracket.value
        assert milps is not None
        if self._parameters > _FEW:
            return
        milps.allowance, target = work / 2, value + self._options.rel_gap * abs(value)
        while milps.work < work and milps.bound > target:
            if milps.exhausted or self._clock.left < 10 * work:
                return
            milps.step()

    def _solve_milp(self, work: float) -> None:
        milps = self._milps
        assert milps is not None
        try:
            milps.step()
        except SolverError:
            if self._tree is None:
                raise
            del self._courses[milps]  # The tree needs no solver.
            return
        self._memory.allowance = milps.allowance
        self._bracket.claim(milps.bound)
        if self._search.applies and milps.latest and not self._closed:
            self._follow_up(milps, milps.latest)
        self._courses[milps].note(milps.work + self._cutting, milps.bound)
        if milps.exhausted:
            del self._courses[milps]

    def _follow_up(self, milps: Milps, point: Point) -> None:
        """Walk from a MILP's design: to a better one, and to others that the cuts overrate."""
        search, master, before = self._search, self._master, self._search.work
        if self._improving <= _IMPROVING * milps.work:
            search.improve(point)
            self._improving += search.work - before
        # The walks of a criterion that needs a search leave such cuts anyway.
        wanted = master.exhaustive and self._space is None and self._milps_lead
        if wanted and self._incumbent.best and not self._closed:
            least, share, most = _MORE_CUTS
            count = int(np.clip(share * max(len(pool.cuts) for pool in master.pools), least, most))
            self._cutting += search.cut_near(point, self._incumbent.value, count)

    def _refine(self) -> bool:
        """On a continuous space, refine one more design. Say if one was due."""
        search, problem, best = self._search, self._master.problem, self._incumbent.best
        costly = any(oracle.opaque for oracle in self._master.oracles)
        due = (_REFINED_IF_COSTLY if costly else _REFINED) * self._options.effort
        if self._refiner is None or best is None or len(self._refined) >= due:
            return False
        if self._refined:
            search.restart()
        end = max(set(search.ends) - set(self._refined), default=None)
        self._refined.append(end)
        if end is None:  # The walks on the grid keep to the same designs.
            index = self._rng.choice(np.flatnonzero(problem.weights.high), len(best.point.index))
            self._refiner.refine(replace(best.point, index=index))
        else:
            self._refiner.refine(search.ends[end])
        self._check()
        return True

    def _plant(self) -> None:
        """Once there is a regular design to beat, begin a tree, or go on with an earlier one."""
        master, best, memory = self._master, self._incumbent.best, self._memory
        if (relaxation := self._unplanted) is None or self._closed:
            return
        if best is None or not all(each.value > 0 for each in best.assessments):
            return
        self._unplanted = None
        if (tree := Tree.of(master, potentials(master.problem, relaxation), best)) is None:
            return
        key = fingerprint(master)
        if memory.tree is not None and memory.tree[0] == key:
            tree = memory.tree[1]
            tree.resume(self._incumbent)
        memory.tree, self._tree = (key, tree), tree
        self._courses[tree] = Course(relaxation.bound, *_TREE)

    def _offer(self, point: Point) -> None:
        self._incumbent.probe(point)
        weights = self._master.problem.weights
        if not (weights.step[weights.high > 0].all() or self._clock.expired):
            optimize_the_rest(self._master, self._incumbent, point, self._options, self._clock)

    def _check(self) -> None:
        """Search a new best design thoroughly, so that the log shows a value that will last."""
        self._incumbent.confirm(lambda: not self._clock.expired, prove=False)
        self._incumbent.remember()
