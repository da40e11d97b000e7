"""The response averaged over a box of factors, for `IOptimal`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ...points import Points
from ...priors import even_counts, product_rule
from ...regions import Box
from ...responses.standardized import Standardized
from ..targets import Targets

_FIRST = (512, 3, 48)  # nodes in all, and the least and most on an axis; 3 are exact for quadratics
_MOST, _MOST_IF_COSTLY = 200_000, 4096  # nodes
_SETTLED = 1e-8  # the change of a matrix, on a unit diagonal, that calls for no more nodes


class Average:
    """A box of factors, with as many nodes as the mean of a response's f·f' needs."""

    def __init__(self, box: Box, factors: Sequence[str]) -> None:
        if missing := [name for name in factors if name not in box.bounds]:
            raise InputError(
                f"over is missing the factor {checks.listed(missing)}. Give it a range; "
                "(value, value) holds it fixed. For a factor with named levels, use a table."
            )
        checks.known_names(box.bounds, factors, "over", "factors")
        self._factors = tuple(factors)
        self._low, self._high = np.array([box.bounds[name] for name in factors]).T
        self._counts = even_counts(self._low, self._high, *_FIRST)
        remedy = "Give over a table, such as a random sample of the box."
        checks.within_limit(math.prod(self._counts.tolist()), _MOST, "quadrature nodes", remedy)

    def targets(self, model: Standardized) -> Targets:
        def moments(counts: Array) -> Array:
            roots = self._targets(model, counts)(model.function.scope.samples)[:, 0]
            return np.asarray(roots @ roots.mT)

        budget = _MOST if model.function.cheap else _MOST_IF_COSTLY
        return self._targets(model, _refined(self._counts, moments, budget))

    def _targets(self, model: Standardized, counts: Array) -> Targets:
        nodes, shares = product_rule(self._low, self._high, counts)
        columns = dict(zip(self._factors, np.ascontiguousarray(nodes.T), strict=True))
        return Targets(model, Points(columns, len(nodes)), shares=shares)


def _refined(counts: Array, moments: Callable[[Array], Array], budget: int) -> Array:
    """The counts, doubled on each axis for as long as that changes some means and fits a budget.

    `moments` takes counts to semidefinite matrices (k, p, p), the means under that rule.
    """
    present, axes = moments(counts), list(np.flatnonzero(counts > 1))
    while axes and 2 * counts.prod() <= budget:
        axis, finer = axes.pop(0), counts.copy()
        finer[axis] *= 2
        if finer[axis] > checks.MAX_NODES_PER_PARAMETER:
            continue
        trial = moments(finer)
        size = np.sqrt(trial.diagonal(0, 1, 2))
        if (abs(trial - present) > _SETTLED * size[:, None] * size[:, :, None]).any():
            counts, present, axes = finer, trial, [*axes, axis]
    return counts
