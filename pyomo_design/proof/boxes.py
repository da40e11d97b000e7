"""Boxes that wait for a proof, and how they are divided."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval

_SHRINK = 3  # by which the box round θ⁰ shrinks when its outer layer is taken off
_LAYERS = 4  # the most that are taken off at once
_EVEN = 0.2  # the blame that the widest variable has for its width alone, where the most is 1


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes (d, m) with their bounds, and the pairs of a box and a target that are unproved.

    In a sample, each pair stands for `weight` pairs.
    """

    low: Array
    high: Array
    lower: Array
    owner: Array
    target: Array
    weight: Array

    @classmethod
    def whole(cls, low: Array, high: Array, targets: int, most: int) -> "Boxes":
        """One box, as many times as it takes to give each at `most` so many of the targets."""
        target = np.arange(targets)
        copies = (targets - 1) // most + 1
        low, high = (np.tile(end[:, None], copies) for end in (low, high))
        return cls(low, high, np.zeros(copies), target // most, target, np.ones(targets))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def bounds(self) -> Interval:
        return Interval(self.low, self.high)

    @property
    def centres(self) -> Array:
        return np.asarray(self.low / 2 + self.high / 2)

    @property
    def pairs(self) -> Array:
        """The number of targets of each box."""
        return np.bincount(self.owner, minlength=len(self))

    def take(self, chosen: Array) -> "Boxes":
        """The boxes where `chosen` is true."""
        pairs = chosen[self.owner]
        owner = (np.cumsum(chosen) - 1)[self.owner[pairs]]
        own = self.low[:, chosen], self.high[:, chosen], self.lower[chosen]
        return Boxes(*own, owner, self.target[pairs], self.weight[pairs])

    def with_pairs(self, chosen: Array) -> "Boxes":
        """The pairs where `chosen` is true, and their boxes."""
        pairs = self.owner[chosen], self.target[chosen], self.weight[chosen]
        boxes = Boxes(self.low, self.high, self.lower, *pairs)
        return boxes.take(boxes.pairs > 0)

    def sample(self, count: int, rng: np.random.Generator) -> "Boxes":
        """At most `count` pairs, drawn by weight, with the same weight in all."""
        if len(self.owner) <= count:
            return self
        total = np.cumsum(self.weight)
        drawn = np.searchsorted(total / total[-1], (np.arange(count) + rng.random(count)) / count)
        times = np.bincount(drawn, minlength=len(total))
        return replace(self, weight=times * total[-1] / count).with_pairs(times > 0)

    def join(self, other: "Boxes") -> "Boxes":
        return Boxes(
            np.concatenate([self.low, other.low], axis=1),
            np.concatenate([self.high, other.high], axis=1),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.owner, other.owner + len(self)]),
            np.concatenate([self.target, other.target]),
            np.concatenate([self.weight, other.weight]),
        )

    def within(self, low: Array, high: Array) -> "Boxes":
        """The same targets and bounds, for a part of each box."""
        return Boxes(low, high, self.lower, self.owner, self.target, self.weight)


@dataclass(frozen=True, eq=False)
class Divider:
    """Divides the boxes of a region of this `extent`, in which H is 0/0 at the `apex`."""

    extent: Array
    apex: Array | None

    def divisible(self, boxes: Boxes) -> Array:
        """Which sides (d, m) are long enough to be split in floating point."""
        size = np.maximum(np.maximum(abs(boxes.low), abs(boxes.high)), 1e-15 * self.extent[:, None])
        return np.asarray(boxes.high - boxes.low > 1e-14 * size)

    def divide(self, boxes: Boxes, blame: Array, enough: float = 0) -> Boxes:
        """Halve each box across the variable that is most to blame, but peel the one round θ⁰.

        This is repeated until there are `enough` pairs.
        """
        core: Array = np.zeros(len(boxes), dtype=bool)
        if self.apex is not None:
            apex = self.apex[:, None]
            core = np.asarray(((boxes.low <= apex) & (apex <= boxes.high)).all(0))
        parts = self.halve(boxes.take(~core), blame[:, ~core], enough)
        return parts.join(self._peel(boxes.take(core), enough)) if core.any() else parts

    def halve(self, boxes: Boxes, blame: Array, enough: float = 0) -> Boxes:
        share = (boxes.high - boxes.low) / np.where(self.extent > 0, self.extent, 1)[:, None]
        known = np.isfinite(blame).all(0) & blame.any(0)
        blame = np.where(known, blame / blame.max(0) + _EVEN * share / share.max(0), share)
        while len(boxes):
            columns = np.arange(len(boxes))
            axis = np.where(self.divisible(boxes), blame, -1).argmax(0)
            low, high = boxes.low.copy(), boxes.high.copy()
            low[axis, columns] = high[axis, columns] = boxes.centres[axis, columns]
            blame[axis, columns] /= 3
            blame = np.tile(blame, 2)
            boxes = boxes.within(boxes.low, high).join(boxes.within(low, boxes.high))
            if len(boxes.owner) >= enough or not self.divisible(boxes).any(0).all():
                break
        return boxes

    def _peel(self, cores: Boxes, enough: float) -> Boxes:
        """Slabs that keep their distance from the apex, and the smaller boxes left round it."""
        assert self.apex is not None
        apex, slabs = self.apex[:, None], []
        layers = np.clip(enough // (len(apex) * len(cores.owner)), 1, _LAYERS)
        for _ in range(int(layers)):
            reach = np.maximum(cores.high - apex, apex - cores.low) / _SHRINK
            reach[~self.divisible(cores)] = np.inf
            for axis, side in product(range(len(apex)), range(2)):
                edge = apex[axis] + (reach[axis] if side else -reach[axis])
                inside = (cores.low[axis] < edge) & (edge < cores.high[axis])
                slab, rest = np.array(cores.bounds), np.array(cores.bounds)
                slab[1 - side, axis, inside] = rest[side, axis, inside] = edge[inside]
                slabs.append(cores.within(*slab).take(inside))
                cores = cores.within(*rest)
        return reduce(Boxes.join, slabs, cores)
