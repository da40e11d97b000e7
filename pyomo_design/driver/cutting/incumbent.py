"""The best design so far. Nothing else changes it."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...control import Clock
from ...criteria.oracle import Assessment, Oracle, Proof
from ...formulation.problem import Point
from ...points import Measure
from ...proof.branching import proof_budget
from ..master.master import Master
from ..master.scaling import spread
from ..options import Options
from .completion import completed

_RECENT = 3  # designs that get a thorough search when a run stops early


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point, in which each t is its criterion's value, and the objective there."""

    point: Point
    value: float
    assessments: Sequence[Assessment]
    searched: bool = False  # thoroughly
    lowers: Sequence[float | None] | None = None  # None until proofs have been tried


class Trial(NamedTuple):
    """What came of the last design that was offered."""

    solution: Solution | None = None  # None if it was infeasible
    shortfall: float = 0.0  # by how much, relatively, a t exceeded its criterion
    cut_off: bool = False  # whether a new cut rules that point out


class Incumbent:
    """Keeps the `best` solution, and makes sure of it.

    With `integer`, a solution has to be whole where the problem says so.
    """

    def __init__(self, master: Master, options: Options, *, integer: bool = False) -> None:
        self._master, self._options = master, options
        self._best: Solution | None = None
        self._recent: deque[Solution] = deque(maxlen=_RECENT)  # each was the best in its time
        self._integer = integer
        self.trial = Trial()

    @property
    def best(self) -> Solution | None:
        return self._best

    @property
    def value(self) -> float:
        return -np.inf if self._best is None else self._best.value

    def offer(self, point: Point, scores: Sequence[Assessment], new: Sequence[slice]) -> Trial:
        """Keep a point if it is feasible and the best so far. `new` has its cuts' places."""
        master = self._master
        self._correct(new)
        excess = [
            (point.others[pool.column] - score.value) / pool.level
            for pool, score in zip(master.pools, scores, strict=True)
        ]
        shortfall = float(max(excess, default=0.0))
        learnt = any(place.stop > place.start for place in new)
        solution = self._completed(point, scores)
        if solution is not None and solution.value > self.value:
            self._best = solution
        self.trial = Trial(solution, shortfall, learnt and shortfall > master.accuracy)
        return self.trial

    def probe(self, point: Point) -> Trial:
        """Score a point, add its cuts, and offer it."""
        scores = self._master.score(point)
        return self.offer(point, scores, self._master.add_cuts(scores))

    def prefer(self, solution: Solution) -> None:
        """Take a solution that is as good within the gap, and simpler or better explained."""
        self._best = solution

    def confirm(self, wanted: Callable[[], bool], *, prove: bool) -> bool:
        """Search the best design thoroughly and try to prove it, for as long as it is `wanted`.

        Either can lower its value. Say whether it is still wanted in the end.
        """
        while (best := self._best) is not None and wanted():
            if not best.searched:
                found = [
                    known if oracle.exhaustive else oracle.assess(measure, thorough=True)
                    for oracle, measure, known in self._each(best)
                ]
                self._revise(best, found)
            elif prove and best.lowers is None:
                self._prove(best)
            else:
                return True
        return False

    def remember(self) -> None:
        """Note the best design of the moment, for `reconsider`."""
        if (best := self._best) is not None:
            if self._recent and self._recent[-1].point.weights is best.point.weights:
                self._recent.pop()
            self._recent.append(best)

    def reconsider(self, clock: Clock, *, hurried: bool = False) -> None:
        """After an early stop, search the last few best designs thoroughly, and keep the winner.

        They were scored by light searches, so the latest may lead only by a minimum that was
        missed. With `hurried`, the time limit may have cut short what passes for a thorough one.
        """
        self.remember()
        winner, latest = None, self._best
        for earlier in reversed(list(self._recent)):
            if winner is None:
                winner = self._searched(earlier, again=hurried or earlier is not latest)
            elif earlier.value > winner.value and not clock.expired:
                try:
                    found = self._searched(earlier, again=True)
                    if found is not None and found.value > winner.value and not clock.expired:
                        winner = found
                finally:
                    self._best = winner

    def _searched(self, solution: Solution, *, again: bool) -> Solution | None:
        self._best = replace(solution, searched=solution.searched and not again)
        self.confirm(lambda: True, prove=False)
        if self._best is not None:  # What has been proved of the design still holds.
            self._best = replace(self._best, lowers=solution.lowers)
        return self._best

    def _each(self, solution: Solution) -> list[tuple[Oracle, Measure, Assessment]]:
        """Each criterion's oracle, with the solution as it sees it and as it scored it."""
        problem = self._master.problem
        measures = [term.measure(solution.point) for term in problem.terms]
        return list(zip(self._master.oracles, measures, solution.assessments, strict=True))

    def _prove(self, best: Solution) -> None:
        proofs = [
            attempt_proof(oracle, measure, known.value, self._options)
            for oracle, measure, known in self._each(best)
        ]
        if any(proof.correction for proof in proofs):
            pairs = zip(proofs, best.assessments, strict=True)
            self._revise(best, [proof.correction or known for proof, known in pairs])
        else:
            self._best = replace(best, lowers=[proof.lower for proof in proofs])

    def _revise(self, best: Solution, found: Sequence[Assessment]) -> None:
        lower = []
        for pool, new, old in zip(self._master.pools, found, best.assessments, strict=True):
            if new is not old:
                pool.add(new.cuts)
            lower.append(new if new.value <= old.value * (1 + 1e-9) else old)
        revised = self._completed(best.point, lower)
        self._lower(best, None if revised is None else replace(revised, searched=True))

    def _lower(self, best: Solution, revised: Solution | None) -> None:
        """Take the corrected best design. An earlier whole one may now be better."""
        self._best = revised
        if self._integer:
            others = [each for each in self._recent if each.point.weights is not best.point.weights]
            self._recent = deque(others, maxlen=_RECENT)
            for each in others:
                if each.value > self.value:
                    self._best = each

    def _correct(self, new: Sequence[slice]) -> None:
        """A new cut that shows the best design to be worse than was thought lowers its value."""
        master, best = self._master, self._best
        if best is None or master.exhaustive:
            return
        weights, revised = spread(best.point, master.columns), list(best.assessments)
        for number, (pool, oracle) in enumerate(zip(master.pools, master.oracles, strict=True)):
            heights, known = pool.heights(weights)[new[number]], revised[number]
            if heights.min(initial=np.inf) < known.value * (1 - 1e-11) and not oracle.exhaustive:
                cut = pool.cuts[new[number]][heights.argmin()]
                revised[number] = Assessment(float(heights.min()), [cut, *known.cuts])
        if any(now is not old for now, old in zip(revised, best.assessments, strict=True)):
            self._lower(best, self._completed(best.point, revised))

    def _completed(self, point: Point, scores: Sequence[Assessment]) -> Solution | None:
        values, rel_gap = np.array([score.value for score in scores]), self._options.rel_gap
        feasible = completed(self._master, point, values, rel_gap, integer=self._integer)
        return None if feasible is None else Solution(*feasible, scores)


def attempt_proof(oracle: Oracle, measure: Measure, value: float, options: Options) -> Proof:
    if oracle.opaque or not options.prove:
        return Proof(None)
    with proof_budget(limited=options.prove == "auto") as budget:
        return oracle.prove(measure, value, 0.999 * options.proof_gap, budget)
