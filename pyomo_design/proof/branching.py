"""Branch and bound: a proof that H is nowhere below a level, or a place where it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..control import Clock, progress
from .boxes import Boxes, Divider
from .enclosure import Enclosure
from .orthants import holds_by_slopes

AUTO_BUDGET = 2.5e10
"""The most work that prove="auto" may do. See `Work` for the unit."""

_TRIAL = 7e8  # the work before the first forecast. Another follows at twice the work foreseen.
_UNDERRATED = 2.5  # by which a forecast may be too low. If that matters, it is soon repeated.
_SHARED = 3.5  # by which it is too low for several targets: a sampled pair has its box to itself
_WANING = 0.7  # with less than this share of the most pairs that ever waited, the end is near
_FORECAST = 2e9  # the most work that one forecast may take
_SAMPLE = 128  # the pairs that a forecast follows
_HUNT = 3e8  # the work spent on looking for a counterexample, where no proof can close
_ROUND = 8e6  # the numbers that a round may hold in memory
_MAX_OPEN = 3_000_000  # pairs that wait, which bounds the memory
_FEW = 64  # with fewer pairs than this, a round costs mostly overhead
_MARGIN = 1 + 1e-12  # covers the few roundings between a test's bounds and their comparison
_SHRUNK = 0.5  # a box that a test cuts to this share of its volume is tested again undivided
_HOLES = 8  # the boxes that are followed in the search for a hole


@dataclass
class Budget:
    """The work that proofs may still do, and a function that hears of each piece."""

    work: float
    advance: Callable[[int], object] = lambda work: None


@contextmanager
def proof_budget(*, limited: bool) -> Iterator[Budget]:
    """The budget of one criterion's proof, with its progress bar."""
    with progress("proof", int(AUTO_BUDGET) if limited else None) as advance:
        yield Budget(AUTO_BUDGET if limited else np.inf, advance)


class Outcome(NamedTuple):
    lower: float
    counterexample: Array | None = None  # the variables of a box's centre


def prove(enclosure: Enclosure, level: float, budget: Budget, clock: Clock) -> Outcome:
    """Show H ≥ `level` on the region, or find a centre below it, or reach a weaker bound."""
    goal = float(np.sqrt(level)) * _MARGIN
    if holds_by_slopes(enclosure.claim, enclosure.low, enclosure.high, goal):
        return Outcome(level)
    tree = _Tree(enclosure, goal, budget, clock)
    waiting = tree.grow()
    if tree.counterexample is not None:
        return Outcome(0.0, tree.counterexample)
    return Outcome(min(level, float(waiting.lower.min(initial=np.inf) / _MARGIN) ** 2))


class _Tree:
    """The boxes of one proof that √H ≥ `goal`."""

    def __init__(self, enclosure: Enclosure, goal: float, budget: Budget, clock: Clock) -> None:
        self._enclosure, self._goal, self._budget, self._clock = enclosure, goal, budget, clock
        self._divider = Divider(enclosure.high - enclosure.low, enclosure.claim.apex)
        self._sizes, self._price = enclosure.sizes, np.inf
        self._spent, self._stuck = 0.0, False
        self.counterexample: Array | None = None

    def grow(self) -> Boxes:
        """Test and divide the boxes, lowest bound first. Returns those that are left unproved."""
        enclosure, budget = self._enclosure, self._budget
        room = max(1, int(_ROUND / self._sizes.pair))
        whole = Boxes.whole(enclosure.low, enclosure.high, enclosure.claim.targets, room)
        if not enclosure.claim.holds_at_apex(self._goal) or self._has_hole():
            budget.work = min(budget.work, _HUNT)
        waiting = self._divider.divide(whole, np.ones_like(whole.low), self._fitting(_FEW))
        due, price, most = _TRIAL, self._price, 0
        while len(waiting) and len(waiting.owner) <= _MAX_OPEN and not self._stopped:
            most = max(most, len(waiting.owner))
            if self._spent >= due and budget.work < np.inf and len(waiting.owner) > _WANING * most:
                ahead = price * self._forecast(waiting, budget.work / price)
                if ahead > budget.work:
                    budget.work = min(budget.work, 0)
                doubtful = _UNDERRATED * ahead > budget.work
                due = 1.5 * self._spent if doubtful else 2 * (self._spent + ahead)
                continue
            chosen = self._next(waiting)
            waiting = waiting.take(~chosen).join(
                self._round(waiting.take(chosen), self._fitting(_FEW))
            )
            price = self._price
        return waiting

    @property
    def _stopped(self) -> bool:
        ended = self._stuck or self.counterexample is not None
        return ended or self._budget.work <= 0 or self._clock.expired

    def _fitting(self, pairs: int) -> int:
        """So many pairs, or as many as fit in a round if each has its own box."""
        return max(1, min(pairs, int(_ROUND / sum(self._sizes))))

    def _next(self, waiting: Boxes) -> Array:
        """Which boxes the next round takes."""
        order = np.argsort(waiting.lower, kind="stable")
        sizes = np.cumsum(self._sizes.box + self._sizes.pair * waiting.pairs[order])
        chosen = np.zeros(len(waiting), dtype=bool)
        chosen[order[: max(1, int(np.searchsorted(sizes, _ROUND)))]] = True
        return chosen

    def _round(self, boxes: Boxes, enough: int) -> Boxes:
        """Test the boxes, and divide those that fail until there are `enough` pairs."""
        goal = self._goal
        verdict = self._enclosure.test(boxes.bounds, boxes.owner, boxes.target, goal)
        self._sizes, self._price = verdict.sizes, verdict.price
        self._spent += verdict.work
        self._budget.work -= verdict.work
        self._budget.advance(int(verdict.work))
        below = np.where(verdict.at_centre < goal, verdict.at_centre, np.inf)
        if below.min() < goal:
            self.counterexample = boxes.centres[:, boxes.owner[below.argmin()]]
        failed, lower = ~(verdict.lower >= goal), np.full(len(boxes), np.inf)
        np.minimum.at(lower, boxes.owner[failed], verdict.lower[failed])
        (low, high), width = verdict.rest, boxes.high - boxes.low
        kept = np.unique(boxes.owner[failed])
        shrunk = np.where(width > 0, (high - low) / width, 1.0).prod(0)[kept] < _SHRUNK
        boxes = replace(boxes, low=low, high=high, lower=np.maximum(lower, boxes.lower))
        boxes, blame = boxes.with_pairs(failed), verdict.blame[:, kept[~shrunk]]
        self._stuck |= not self._divider.divisible(boxes).any(0).all()  # as at a pole
        if self._stuck:
            return boxes
        return self._divider.divide(boxes.take(~shrunk), blame, enough).join(boxes.take(shrunk))

    def _forecast(self, waiting: Boxes, limit: float) -> float:
        """How many more tests of a pair the proof will take. The count stops above `limit`.

        A sample of the pairs is followed down the tree, and thinned out whenever it grows. Its
        weights add up to an estimate of the tree's size (Knuth, 1975; Chen, 1992).
        """
        rng, end, size = np.random.default_rng(0), self._spent + _FORECAST, 0.0
        while len(waiting) and self._spent < end and not self._stopped:
            size += waiting.weight.sum()
            if size > limit:
                break
            waiting = self._round(waiting.sample(self._fitting(_SAMPLE), rng), 0)
        return size * (_SHARED if self._enclosure.claim.targets > 1 else 1)

    def _has_hole(self) -> bool:
        """Whether the response is undefined at some place, however small the box round it."""
        boxes = Boxes.whole(self._enclosure.low, self._enclosure.high, 1, 1)
        while len(boxes):
            boxes = self._divider.halve(boxes, np.zeros_like(boxes.low), _HOLES**2)
            holes = self._enclosure.undefined(boxes.bounds)
            boxes = boxes.take(holes & (holes.cumsum() <= _HOLES))
            if not self._divider.divisible(boxes).any(0).all():
                return True
        return False
