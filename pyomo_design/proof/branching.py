"""Branch and bound: a proof that H is nowhere below a level, or a place where it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, smallest
from ..control import Clock, progress
from ..expressions.intervals import Interval
from .enclosure import Enclosure
from .forms import traced

AUTO_BUDGET = 4e8
"""The work that prove="auto" may do, in interval operations on single numbers."""

_SHARE_OF_PAIRS = 0.2  # of the budget, where θ⁰ varies too: such proofs close early or never
_HUNT = 1e7  # the work spent on looking for a counterexample, where no proof can close
_ROUND = 3e6  # the work of a full round, which sets how many boxes it takes
_OVERHEAD = 1e5  # what a round costs besides, in the same units
_MAX_OPEN = 3_000_000  # pairs that wait, which bounds the memory
_FEW = 256  # with fewer boxes than this, a round costs mostly overhead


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


@dataclass(frozen=True, eq=False)
class _Open:
    """Boxes (d, m) with their bounds, and the pairs of a box and a target that are unproved."""

    low: Array
    high: Array
    lower: Array
    owner: Array
    target: Array

    def take(self, chosen: Array) -> "_Open":
        pairs = chosen[self.owner]
        owner = (np.cumsum(chosen) - 1)[self.owner[pairs]]
        return _Open(
            self.low[:, chosen], self.high[:, chosen], self.lower[chosen], owner, self.target[pairs]
        )

    def join(self, other: "_Open") -> "_Open":
        return _Open(
            np.concatenate([self.low, other.low], axis=1),
            np.concatenate([self.high, other.high], axis=1),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.owner, other.owner + len(self.lower)]),
            np.concatenate([self.target, other.target]),
        )


def prove(
    enclosure: Enclosure, low: Array, high: Array, level: float, budget: Budget, clock: Clock
) -> Outcome:
    """Show H ≥ `level` on the box, or find a centre below it, or reach a weaker bound."""
    goal = float(np.sqrt(level)) * (1 + 1e-12)
    targets = enclosure.ratio.over.size
    per_box, per_pair = _costs(enclosure, len(low))
    waiting = _Open(
        low[:, None], high[:, None], np.zeros(1), np.zeros(targets, int), np.arange(targets)
    )
    waiting = _split(waiting, np.ones((len(low), 1)), high - low)
    if _hopeless(enclosure, waiting, high - low, goal):
        budget.work = min(budget.work, _HUNT)
    elif enclosure.nominal is None:
        budget.work *= _SHARE_OF_PAIRS
    while len(waiting.lower):
        if budget.work <= 0 or clock.expired or len(waiting.owner) > _MAX_OPEN:
            return Outcome(float(waiting.lower.min()) ** 2)
        cost = per_box + per_pair * len(waiting.owner) / len(waiting.lower)
        chosen = np.zeros(len(waiting.lower), dtype=bool)
        chosen[smallest(waiting.lower, int(_ROUND / cost) + 1)] = True
        now, waiting = waiting.take(chosen), waiting.take(~chosen)
        verdict = enclosure.test(Interval(now.low, now.high), now.owner, now.target, goal)
        work = int(_OVERHEAD + per_box * len(now.lower) + per_pair * len(now.owner))
        budget.work -= work
        budget.advance(work)
        below = np.where(verdict.at_centre < goal, verdict.at_centre, np.inf)
        if below.min() < goal:
            return Outcome(0.0, ((now.low + now.high) / 2)[:, now.owner[below.argmin()]])
        failed = verdict.lower < goal
        lower = np.full(len(now.lower), np.inf)
        np.minimum.at(lower, now.owner[failed], verdict.lower[failed])
        unproved = lower < goal
        now = _Open(
            now.low, now.high, np.maximum(lower, now.lower), now.owner[failed], now.target[failed]
        )
        now = now.take(unproved)
        if not _divisible(now, high - low).any(0).all():  # as at a pole
            return Outcome(float(waiting.join(now).lower.min()) ** 2)
        waiting = waiting.join(_split(now, verdict.priority[:, unproved], high - low))
    return Outcome(level)


def _hopeless(enclosure: Enclosure, boxes: _Open, extent: Array, goal: float) -> bool:
    """Whether some place fails however small its box: θ⁰ itself, or a hole in the response."""
    if enclosure.nominal is not None and not enclosure.holds_at_nominal(goal):
        return True
    boxes = replace(boxes, owner=boxes.owner[:0], target=boxes.target[:0])
    while (holes := enclosure.undefined(Interval(boxes.low, boxes.high))).any():
        boxes = boxes.take(holes & (holes.cumsum() <= 8))
        if not _divisible(boxes, extent).any(0).all():
            return True
        boxes = _split(boxes, np.zeros_like(boxes.low), extent)
    return False


def _costs(enclosure: Enclosure, variables: int) -> tuple[float, float]:
    """The work of testing one box, and of each pair in it."""
    model, quantity = traced(enclosure.ratio.model), traced(enclosure.ratio.quantity)
    operations = len(model.trace.jacobian) + len(model.trace.values) + 2 * variables
    return (
        operations * enclosure.measure.points.size * variables / len(model.trace.parameters)
        + 10 * variables**2,
        len(quantity.trace.jacobian) + 2 * len(quantity.trace.values) + 4 * variables,
    )


def _divisible(boxes: _Open, extent: Array) -> Array:
    size = np.maximum(np.maximum(abs(boxes.low), abs(boxes.high)), 1e-15 * extent[:, None])
    return np.asarray(boxes.high - boxes.low > 1e-14 * size)


def _split(boxes: _Open, priority: Array, extent: Array) -> _Open:
    """Halve each box across its variable of highest priority; again while the boxes are few."""
    share = (boxes.high - boxes.low) / np.where(extent > 0, extent, 1)[:, None]
    priority = np.where(
        np.isfinite(priority).all(0) & priority.any(0),
        priority + 1e-3 * share / share.max(0),
        share,
    )
    while len(boxes.lower):
        columns = np.arange(len(boxes.lower))
        axis = np.where(_divisible(boxes, extent), priority, -1).argmax(0)
        middle = (boxes.low[axis, columns] + boxes.high[axis, columns]) / 2
        low, high = boxes.low.copy(), boxes.high.copy()
        low[axis, columns] = high[axis, columns] = middle
        priority[axis, columns] /= 2
        priority = np.tile(priority, 2)
        left = _Open(boxes.low, high, boxes.lower, boxes.owner, boxes.target)
        boxes = left.join(_Open(low, boxes.high, boxes.lower, boxes.owner, boxes.target))
        if len(boxes.lower) >= _FEW or len(boxes.owner) >= 8 * _FEW:
            break
    return boxes
