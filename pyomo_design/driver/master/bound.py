"""A bound over all the candidates from any multipliers, whatever a solver's tolerances."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...criteria.oracle import Cut
from ...formulation.allocation import Allocation
from ...formulation.problem import Problem
from ...points import Points
from .pool import Pool


class Binding(NamedTuple):
    """The cuts of one pool that have a multiplier."""

    cuts: list[Cut]
    shares: Array
    numbers: Array  # their positions in the pool


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The objective minus multiples of the rows and cuts: constant + on_weights·w + on_others·u.

    For every feasible design it is at least the objective.
    """

    problem: Problem
    pools: Sequence[Pool]
    on_rows: Array  # minus the duals, then the objective's own weight
    bindings: list[Binding]
    on_others: Array
    constant: float
    size: float  # of its terms, which sets the rounding error

    @classmethod
    def of(
        cls,
        problem: Problem,
        pools: Sequence[Pool],
        duals: Array,
        bindings: Sequence[Binding],
        *,
        objective: float,
    ) -> "Lagrangian":
        """`objective` is 1, or 0 to bound the violation of constraints instead."""
        limits = np.where(duals > 0, problem.row_high, problem.row_low)
        duals = np.where(np.isfinite(limits), duals, 0.0)
        terms = [objective * problem.offset, *(duals[duals != 0] * limits[duals != 0])]
        on_rows = np.append(-duals, objective)
        rows, columns, entries = problem.other_entries
        on_others = np.bincount(columns, on_rows[rows] * entries, len(problem.others.low))
        scaled = []
        for pool, binding in zip(pools, bindings, strict=True):
            # t is free, so its cuts' multipliers must cancel its coefficient exactly.
            need, have = max(on_others[pool.column], 0.0), binding.shares.sum()
            shares = binding.shares * (need / have if have and not pool.zero else 0.0)
            on_others[pool.column] -= need if have or pool.zero else 0.0
            terms.append(shares @ pool.constants[binding.numbers])
            scaled.append(binding._replace(shares=shares))
        constant, size = float(sum(terms)), float(np.abs(terms).sum())
        return cls(problem, pools, on_rows, scaled, on_others, constant, size)

    def on_weights(self, working: Array, first: Points | None = None) -> Array:
        """The coefficient of each weight. The pools already hold those on the `working` set.

        The `first` points of a continuous space go apart, since the oracles keep their responses.
        """
        problem = self.problem
        if first is not None and first.size < problem.points.size:
            return np.append(self.at(first), self.at(problem.points.take(slice(first.size, None))))
        total = problem.priced(self.on_rows)
        for pool, term, binding in zip(self.pools, problem.terms, self.bindings, strict=True):
            if binding.shares.any() and len(working) == len(total):
                total[working] += binding.shares @ pool.matrix[binding.numbers]
            else:
                total += _mixed(pool, binding, term.allocation)
        return total

    def at(self, points: Points) -> Array:
        """The coefficient that a weight would have at other points of a continuous space."""
        problem = self.problem
        total = problem.priced(self.on_rows, points)
        for pool, term, binding in zip(self.pools, problem.terms, self.bindings, strict=True):
            total += _mixed(pool, binding, term.allocation.at(points))
        return total

    def largest(self, reduced: Array, sizes: Array, mass: float, noise: float) -> float:
        """Its largest value within the variables' bounds, given `reduced` = `on_weights()`.

        A coefficient that should be zero is rarely exactly so. On a variable without a bound it
        is charged for the variable's size: `sizes` for the others, and for the weights their
        likely sum `mass`, up to `noise`.
        """
        problem, bounded = self.problem, self.problem.bounded
        reach = np.where(self.on_others > 0, problem.others.high, problem.others.low)
        reach = np.where(abs(reach) < 1e6 * sizes, reach, np.sign(self.on_others) * sizes)
        total = self.constant + float(self.on_others @ reach)
        low, high = problem.weights.low[bounded], problem.weights.high[bounded]
        prices, budget = problem.capacity or (np.ones(len(reduced)), mass)
        rates = reduced / prices
        steepest = max(float(rates.max()), 0.0)
        rates[bounded[high < np.inf]] = 0.0
        needed = max(float(rates.max()), 0.0)
        if problem.capacity is None:
            if needed * budget > noise:
                return np.inf
            steepest = needed

        charged = np.where((high > 0) & bool(problem.capacity), prices[bounded], 0.0)

        def charging(rate: float) -> float:
            """The bound when each unit of the capacity is charged `rate`."""
            net = reduced[bounded] - rate * charged
            return rate * budget + float(net @ np.where((net > 0) & (high < np.inf), high, low))

        return total + min(charging(needed), charging(steepest))


def _mixed(pool: Pool, binding: Binding, allocation: Allocation) -> Array | float:
    """The binding cuts' coefficients, summed with their multipliers."""
    if not binding.shares.any():
        return 0.0
    return allocation.per_weight(partial(pool.oracle.mix, binding.cuts, binding.shares))
