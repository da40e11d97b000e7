"""How the weights of a problem become the amounts that one criterion sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..criteria.oracle import Cut, InformationModel, Oracle
from ..points import Measure, Points


@dataclass(frozen=True, eq=False)
class Allocation:
    """Weights w put the amounts `share`·`matrix`·w on the candidates `points`.

    Without a `matrix`, each weight belongs to one candidate, in their order. `fixed` holds the
    amounts that no variable decides, such as previous runs.
    """

    points: Points
    matrix: sparse.csc_array | None = None
    share: float = 1.0
    fixed: Measure | None = None

    @property
    def size(self) -> int:
        """The number of weights."""
        return self.points.size if self.matrix is None else int(self.matrix.shape[1])

    @property
    def widest(self) -> int:
        """The most candidates that one weight reaches."""
        return 1 if self.matrix is None else int(np.diff(self.matrix.indptr).max(initial=1))

    def most_points(self, weights: float) -> float:
        """The most points that a design can have, if only so many weights are positive."""
        return weights * self.widest + (0 if self.fixed is None else self.fixed.points.size)

    def take(self, index: Array) -> "Allocation":
        """That of the weights `index` alone, with only the candidates that they reach."""
        if self.matrix is None:
            return self.at(self.points.take(index))
        part = self.matrix[:, index]
        reached, rows = np.unique(part.indices, return_inverse=True)
        matrix = sparse.csc_array((part.data, rows, part.indptr), shape=(len(reached), len(index)))
        return replace(self, points=self.points.take(reached), matrix=matrix)

    def at(self, points: Points) -> "Allocation":
        """That of one weight at each of other points, as a continuous space has them."""
        return Allocation(points, None, self.share, self.fixed)

    def amounts(self, weights: Array) -> Array:
        """What the weights put on each candidate, before the share is taken."""
        return weights if self.matrix is None else np.asarray(self.matrix @ weights)

    def measure(self, weights: Array) -> Measure:
        """What the criterion is applied to. The fixed amounts come last."""
        amounts = self.share * self.amounts(weights)
        if self.fixed is None:
            return Measure(self.points, amounts)
        return Measure(self.points.join(self.fixed.points), np.append(amounts, self.fixed.weights))

    def per_weight(self, per_amount: Callable[[Points], Array], *shape: int) -> Array:
        """Coefficients (*shape, weights), from a function that gives those of the candidates."""
        if not self.points.size:
            return np.zeros((*shape, self.size))
        values = per_amount(self.points)
        values = values if self.matrix is None else np.asarray(values @ self.matrix)
        return values if self.share == 1 else self.share * values

    def reaching(self, marked: Callable[[Points], Array]) -> Array:
        """Which weights put something on a candidate that the function marks."""
        return self.per_weight(lambda points: marked(points) * 1.0) > 0


def cut_rows(oracle: Oracle, cuts: Sequence[Cut], allocation: Allocation) -> tuple[Array, Array]:
    """Cuts as t ≤ rows·w + constants."""
    constants, fixed = np.array([cut.intercept for cut in cuts]), allocation.fixed
    if fixed is not None:
        constants = constants + oracle.rows(cuts, fixed.points) @ fixed.weights
    return allocation.per_weight(lambda points: oracle.rows(cuts, points), len(cuts)), constants


def information_model(oracle: Oracle, allocation: Allocation) -> InformationModel | None:
    """The oracle's formula with an F for each weight, and a `known` matrix for each nominal value.

    The rows of F are those of all the candidates that the weight reaches.
    """
    model = oracle.information_model(allocation.points) if allocation.points.size else None
    if model is None:
        return None
    count, _, width, order = model.slopes.shape
    slopes, known = model.slopes, np.broadcast_to(model.known, (count, order, order))
    if (matrix := allocation.matrix) is not None:
        weight = np.arange(allocation.size).repeat(np.diff(matrix.indptr))
        place = np.arange(matrix.nnz) - matrix.indptr[weight]
        stacked = np.zeros((count, allocation.size, allocation.widest, width, order))
        stacked[:, weight, place] = slopes[:, matrix.indices] * np.sqrt(matrix.data)[:, None, None]
        slopes = stacked.reshape(count, allocation.size, -1, order)
    if (fixed := allocation.fixed) is not None:
        earlier = oracle.information_model(fixed.points)
        assert earlier is not None
        known = known + np.einsum("n,knra,knrb->kab", fixed.weights, earlier.slopes, earlier.slopes)
    if allocation.share != 1:
        slopes = slopes * np.sqrt(allocation.share)
    return model._replace(slopes=slopes, known=known)
