"""The nodes of a tree over whole designs: their relaxations, and the store of the open ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, smallest
from .information import Information

_BRAKE = 0.1  # added to each count's own effect on its slope, since it shares that with others
_LEAST, _MOST = 0.2, 3.0  # by which one step multiplies a count
_REVIVED = 0.02  # the share of a node's free runs that is spread evenly, since zeros stay zero
_DAMPING = 0.7  # of the Newton step on each row's multiplier, which ignores the other rows
_DEAREST = 1e3  # times the cutoff, a multiplier can be. More would cost the bound its digits.
_MEMORY = 100e6  # bytes of open nodes, beyond which those that will close soonest go first
_SLACK = 1e-9  # in runs


class Nodes(NamedTuple):
    """Sets of designs, low ≤ counts ≤ high, in each of which the criterion is at most `bounds`.

    Fractional `counts`, and `multipliers` of the rows, approach the optimum of the relaxation.
    """

    low: Array
    high: Array
    counts: Array
    multipliers: Array
    bounds: Array

    def take(self, index: Array) -> "Nodes":
        return Nodes(*(part[index] for part in self))

    @classmethod
    def joined(cls, several: "list[Nodes]") -> "Nodes":
        return cls(*map(np.concatenate, zip(*several, strict=True)))


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Maximise a criterion with prices·counts ≤ budget, and row_low ≤ rows·counts ≤ row_high.

    The least price is 1. With `exactly`, all of the budget must be spent.
    """

    information: Information
    prices: Array
    budget: float
    exactly: bool
    rows: Array
    row_low: Array
    row_high: Array

    def propagated(self, nodes: Nodes) -> Nodes:
        """The nodes that may hold a feasible design, with no more runs than can be paid for."""
        low, left = nodes.low, self.budget - nodes.low @ self.prices
        high = np.minimum(nodes.high, low + np.floor(left[:, None] / self.prices + _SLACK))
        possible = (low <= high).all(1)
        if self.exactly:
            possible &= high @ self.prices > self.budget - _SLACK
        if len(self.rows):
            rising, falling = np.maximum(self.rows.T, 0), np.minimum(self.rows.T, 0)
            possible &= (low @ rising + high @ falling <= self.row_high + _SLACK).all(1)
            possible &= (high @ rising + low @ falling >= self.row_low - _SLACK).all(1)
        return nodes._replace(high=high).take(np.flatnonzero(possible))

    def revived(self, nodes: Nodes) -> Nodes:
        """With counts that lie within the bounds, and are positive wherever they may be."""
        room = nodes.high - nodes.low
        free = np.clip(nodes.counts - nodes.low, 0, room)
        even = (free.sum(1, keepdims=True) + 0.1) / room.sum(1, keepdims=True)
        return nodes._replace(counts=self._spending(nodes, free + _REVIVED * even * room))

    def improved(self, nodes: Nodes, steps: int, cutoff: float) -> tuple[Nodes, Array]:
        """The nodes after some steps, without what cannot beat `cutoff`; and the counts' values."""
        for _ in range(steps):
            values, slopes, constants = self.information.tangents(nodes.counts)
            before, nodes = nodes, self._stepped(nodes, values, slopes, _DEAREST * cutoff)
        # Any cut and any multipliers give a bound.
        multipliers = before.multipliers
        if len(self.rows):
            limits = np.where(multipliers > 0, self.row_high, self.row_low)
            constants = constants + (multipliers * np.where(multipliers != 0, limits, 0)).sum(1)
            slopes = slopes - multipliers @ self.rows
        return self._tightened(nodes, slopes, constants, cutoff), values

    def _stepped(self, nodes: Nodes, values: Array, slopes: Array, dearest: float) -> Nodes:
        """Each free count grows with its slope for its price, net of the rows' multipliers.

        The step is the multiplicative algorithm's, lengthened where a count has little leverage.
        """
        free, multipliers = nodes.counts - nodes.low, nodes.multipliers
        shares = free * slopes
        typical = shares.sum(1, keepdims=True) / (free @ self.prices + 1e-300)[:, None] + 1e-300
        leverage = np.minimum(shares * (self.information.known.shape[1] / values)[:, None], 1)
        strides = (1 if self.information.targets is None else 0.5) / typical / (leverage + _BRAKE)
        moving = free * strides * ((nodes.counts < nodes.high) + 1e-9)
        spent = (moving @ self.prices)[:, None] + 1e-300

        def excess(multipliers: Array) -> Array:
            net = slopes - multipliers @ self.rows if len(self.rows) else slopes
            return np.asarray(net / self.prices - np.vecdot(moving, net)[:, None] / spent)

        if len(self.rows):
            activity = (nodes.counts + moving * excess(multipliers)) @ self.rows.T
            variance = moving @ (self.rows**2 / self.prices).T - (moving @ self.rows.T) ** 2 / spent
            rate = _DAMPING / (variance + 0.01 / typical)
            above = np.maximum(multipliers + rate * (activity - self.row_high), 0)
            multipliers = above + np.minimum(multipliers + rate * (activity - self.row_low), 0)
            multipliers = np.clip(np.nan_to_num(multipliers), -dearest, dearest)
        # At a singular design the slopes can vanish, and the step is then NaN.
        free = free * np.fmax(np.minimum(1 + strides * excess(multipliers), _MOST), _LEAST)
        return nodes._replace(counts=self._spending(nodes, free), multipliers=multipliers)

    def _spending(self, nodes: Nodes, free: Array) -> Array:
        """Counts with these free parts, scaled to about the budget within their bounds."""
        room, left = nodes.high - nodes.low, self.budget - nodes.low @ self.prices
        free = np.minimum(free * (left / (free @ self.prices + 1e-300))[:, None], room)
        below = free * (free < room)
        shortfall = (left - free @ self.prices) / (below @ self.prices + 1e-9)
        return np.asarray(nodes.low + np.minimum(free + below * shortfall[:, None], room))

    def _tightened(self, nodes: Nodes, slopes: Array, constants: Array, cutoff: float) -> Nodes:
        """Bound a cut by the fractional knapsack. Its reduced costs narrow the counts."""
        low, high, each = nodes.low, nodes.high, np.arange(len(slopes))
        room, left, rates = high - low, self.budget - low @ self.prices, slopes / self.prices
        order = np.argsort(-rates)
        spent = np.take_along_axis(room * self.prices, order, 1).cumsum(1)
        last = np.minimum((spent < left[:, None] - _SLACK).sum(1), len(self.prices) - 1)
        rate = rates[each, order[each, last]]
        if not self.exactly:
            rate = np.where(spent[:, -1] > left, np.maximum(rate, 0), 0.0)
        reduced = slopes - rate[:, None] * self.prices
        bounds = constants + rate * left + np.einsum("bn,bn->b", slopes, low)
        bounds += np.einsum("bn,bn->b", np.maximum(reduced, 0), room)
        reach = np.floor((bounds - cutoff)[:, None] / (abs(reduced) + 1e-300))
        narrowed = room - np.fmin(np.maximum(reach, 0), room)
        return nodes._replace(
            low=low + narrowed * (reduced > 0),
            high=high - narrowed * (reduced < 0),
            bounds=np.fmin(bounds, nodes.bounds),
        )


class Store:
    """The open nodes, in few bytes. A slot is free once its bound is no more than the cutoff."""

    def __init__(self, first: Nodes) -> None:
        whole = np.min_scalar_type(int(first.high.max(initial=1)))
        kinds = [whole, whole, *map(np.dtype, ("float16", "float32", "float64"))]
        self._nodes = Nodes(*(part.astype(kind) for part, kind in zip(first, kinds, strict=True)))
        self._most = _MEMORY / sum(part.itemsize * np.prod(part.shape[1:]) for part in self._nodes)

    @property
    def bound(self) -> float:
        return float(self._nodes.bounds.max(initial=-np.inf))

    def __len__(self) -> int:
        return len(self._nodes.bounds)

    def next(self, count: int, cutoff: float) -> tuple[Array, Nodes]:
        """The slots and the nodes to branch on: those with the highest bounds, if there is room."""
        slots = np.flatnonzero(self._nodes.bounds > cutoff)
        sign = 1 if len(slots) > self._most else -1
        slots = slots[smallest(sign * self._nodes.bounds[slots], count)]
        return slots, Nodes(*(part.astype(float) for part in self._nodes.take(slots)))

    def replace(self, slots: Array, children: Nodes, cutoff: float) -> None:
        """The parents go last, so that an interrupt loses no design."""
        unused = self._nodes.bounds <= cutoff
        unused[slots] = False  # The cutoff may have risen past a parent.
        free = np.flatnonzero(unused)[: len(children.bounds)]
        if (missing := len(children.bounds) - len(free)) > 0:
            size, extra = len(self), missing + len(self) // 4
            blank = Nodes(*(np.zeros((extra, *a.shape[1:]), a.dtype) for a in self._nodes))
            self._nodes = Nodes.joined([self._nodes, blank._replace(bounds=blank.bounds - np.inf)])
            free = np.append(free, size + np.arange(missing))
        for part, values in zip(self._nodes, children, strict=True):
            part[free] = values
        self._nodes.bounds[slots] = -np.inf
