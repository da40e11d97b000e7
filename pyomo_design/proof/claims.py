"""What is to be proved of a design: ‖r‖ ≥ a·ψ(‖q‖) in a region, for each of some targets.

ψ(s) = s / √(1 + K·s²), so this says √H ≥ a.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..expressions.intervals import Interval
from ..points import Measure, Points
from ..responses.standardized import Standardized
from ..search.ratio import Ratio
from ..search.spectrum import Cone
from .changes import Expansion, halves, scale_of, traced
from .forms import Form, stack
from .slopes import least_ratio, slope_bounds

_ONE = np.ones(1)
_SOME_TARGETS = 100  # that are looked at to see whether a proof is hopeless, or easy


class Side(NamedTuple):
    """A model, and the points at which it enters a claim."""

    model: Standardized
    points: Points


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    """A box has p variables, θ, with the fixed `nominal`; or 2p, θ and θ⁰, where that is None."""

    measure: Measure
    nominal: Array | None

    @property
    @abstractmethod
    def sides(self) -> list[Side]:
        """The model in r, and any in q."""

    @abstractmethod
    def r(self, expansion: Expansion) -> Form:
        """The vector whose squared length is the misfit."""

    @abstractmethod
    def q(self, expansion: Expansion, target: Array) -> Form:
        """The vector by whose squared length it is divided, with a target for each box."""

    @property
    def K(self) -> float:
        return 0.0

    @property
    def targets(self) -> int:
        return 1

    @property
    def apex(self) -> Array | None:
        """The one place at which r and q vanish together, if there is one."""
        return None

    def by_slopes(self, boxes: Interval, owner: Array, target: Array) -> Array:
        """Lower bounds of √H for the pairs on whose boxes r and q vanish together. Else 0."""
        return np.zeros(len(owner))

    def holds_at_apex(self, goal: float) -> bool:
        """Whether a small enough box round the apex can pass. With a singular design none can."""
        return self.apex is None or self.sampled_by_slopes(self.apex, self.apex) >= goal

    def sampled_by_slopes(self, low: Array, high: Array) -> float:
        """The bound by slopes on one box, for a sample of the targets."""
        some = np.arange(0, self.targets, max(1, self.targets // _SOME_TARGETS))
        box = Interval(low[:, None].copy(), high[:, None].copy())
        return float(self.by_slopes(box, np.zeros_like(some), some).min())

    def undefined(self, boxes: Interval) -> Array:
        """Which boxes may hold a pole, or a value without a response."""
        theta, holes = halves(boxes, self.nominal)[0], np.zeros(boxes.low.shape[1], dtype=bool)
        for model, points in self.sides:
            some = points.take(slice(None, None, max(1, points.size // _SOME_TARGETS)))
            low, high = traced(model).enclose(theta, some, slopes=False)
            holes |= np.isnan(low + high).any((0, 1))
        return holes


@dataclass(frozen=True, eq=False)
class RatioClaim(Claim):
    """For an extended criterion. r = √w·Δ, followed by R(θ − θ⁰) for known information."""

    ratio: Ratio
    cone: Cone

    @property
    def sides(self) -> list[Side]:
        ratio = self.ratio
        return [Side(ratio.model, self.measure.points), Side(ratio.quantity, ratio.over)]

    @property
    def K(self) -> float:
        return self.ratio.K

    @property
    def targets(self) -> int:
        return self.ratio.over.size

    @property
    def apex(self) -> Array | None:
        return self.nominal

    def r(self, expansion: Expansion) -> Form:
        known, change = self.ratio.known, expansion.change(self.ratio.model, self.measure)
        return stack([change, expansion.linear(known)]) if len(known) else change

    def q(self, expansion: Expansion, target: Array) -> Form:
        return expansion.change(self.ratio.quantity, Measure(self.ratio.targets(target), _ONE))

    def by_slopes(self, boxes: Interval, owner: Array, target: Array) -> Array:
        """r = S·(θ − θ⁰) and q = T·(θ − θ⁰) for some S and T in the slopes over the hull."""
        ratio, lower = self.ratio, np.zeros(len(owner))
        if not len(near := np.flatnonzero(self._near(boxes)[owner])):
            return lower
        distinct, which = np.unique(owner[near], return_inverse=True)
        theta, origin = halves(boxes.take(distinct), self.nominal)
        hull = Interval(np.minimum(theta.low, origin.low), np.maximum(theta.high, origin.high))
        middle, radius = slope_bounds(ratio.model, hull, origin, self.measure)
        known = np.broadcast_to(ratio.known, (len(distinct), *ratio.known.shape))
        r = np.append(middle, known, axis=1), np.append(radius, np.zeros_like(known), axis=1)
        targets = Measure(ratio.targets(target[near]), _ONE)
        q = slope_bounds(ratio.quantity, hull.take(which), origin, targets)
        lower[near] = least_ratio(r, q, which, self.cone)
        return lower

    def _near(self, boxes: Interval) -> Array:
        theta, origin = halves(boxes, self.nominal)
        apart = np.maximum(theta.low - origin.high, origin.low - theta.high)
        reach = theta.high - theta.low if self.nominal is None else 0
        return np.asarray((apart <= reach).all(0))


@dataclass(frozen=True, eq=False)
class FitClaim(Claim):
    """For T-optimality. r = √w·(the `rival`'s response − the nominal one of `truth`), and q = 1."""

    rival: Standardized
    truth: Standardized

    @property
    def sides(self) -> list[Side]:
        return [Side(self.rival, self.measure.points)]

    def r(self, expansion: Expansion) -> Form:
        points, at = self.measure.points, self.truth.function.scope.samples[:1].T
        origin = Interval(at, at.copy())
        base = traced(self.truth).enclose(origin, points, slopes=False)
        scale = scale_of(self.truth, origin, self.measure)
        return expansion.excess(self.rival, points, base, scale)

    def q(self, expansion: Expansion, target: Array) -> Form:
        return expansion.one()
