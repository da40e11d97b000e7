"""A classical criterion as a formula in the counts of runs, for many designs at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, squares
from ...criteria.oracle import Oracle
from ...formulation.allocation import Allocation, information_model

_RIDGE = 1e-9  # on the diagonal of each matrix, of which that of equal weights is the identity
_MOST_NUMBERS = 2e7
_FLAT = 1e-7  # relative singular value, below which no design informs on a direction


@dataclass(frozen=True, eq=False)
class Information:
    """The formula of an `InformationModel`, in M = known + Σ countᵢ·Fᵢ'Fᵢ.

    The parameters are transformed so that M is the identity at equal weights. A determinant is
    multiplied by `scale` to undo that. The last F is zero, and stands for no run.
    """

    slopes: Array  # F, (k, n + 1, r, p)
    known: Array  # (k, p, p), with the ridge
    targets: Array | None  # (k, p, q)
    probabilities: Array
    scale: float
    exact: bool  # whether no direction was too flat to be transformed

    @classmethod
    def of(
        cls, oracle: Oracle, allocation: Allocation, steps: Array, total: float
    ) -> "Information | None":
        """That of runs which each add a step to a weight, in designs of about this total.

        It is None if the criterion has no such formula, or if that would take too much memory.
        """
        if allocation.size * _numbers(oracle, allocation) > _MOST_NUMBERS:
            return None
        if (model := information_model(oracle, allocation)) is None:
            return None
        count, size, width, order = model.slopes.shape
        slopes = model.slopes if width <= order else np.linalg.qr(model.slopes, mode="r")
        rows = np.reshape(slopes, (count, -1, order)) * np.sqrt(total / size)
        if not (np.isfinite(rows).all() and np.isfinite(model.known).all()):
            return None
        whitener, logarithm, exact = _whitened(rows, model.known)
        slopes = (slopes @ whitener[:, None]) * np.sqrt(steps)[:, None, None]
        return cls(
            np.concatenate([slopes, np.zeros_like(slopes[:, :1])], axis=1),
            whitener.mT @ model.known @ whitener + _RIDGE * np.eye(order),
            None if model.targets is None else whitener.mT @ model.targets,
            model.probabilities,
            float(np.exp(model.probabilities @ logarithm / order)),
            exact,
        )

    def take(self, index: Array) -> "Information":
        """That of some of the candidates."""
        return replace(self, slopes=self.slopes[:, np.append(index, -1)])

    def after(self, counts: Array, givers: Array) -> Array:
        """The value (givers, n + 1) once a run has moved from a giver to any candidate."""
        count, _, width, order = self.slopes.shape
        support = np.flatnonzero(counts)
        roots = self.slopes[:, support] * np.sqrt(counts[support])[:, None, None]
        roots = roots.reshape(count, -1, order)
        matrix = self.known + roots.mT @ roots
        each = self._rank_one(matrix, givers) if width == 1 else self._any_rank(matrix, givers)
        mean = each[0] if count == 1 else np.tensordot(self.probabilities, each, 1)
        if self.targets is not None:
            return np.asarray(1 / mean)
        mean *= 1 / order  # In place, since these tables are most of a search's time.
        mean += np.log(self.scale)
        return np.asarray(np.exp(mean, out=mean))

    def tangents(self, counts: Array) -> tuple[Array, Array, Array]:
        """At each row of fractional `counts`: the value, and a cut as slopes and a constant.

        The cut holds however inexact the inverse is, and whatever the ridge.
        """
        count, _, _, order = self.slopes.shape
        matrices = (counts @ self._products).reshape(-1, count, order, order) + self.known
        inverses = np.linalg.inv(matrices)
        if self.targets is None:
            logarithms = np.linalg.slogdet(inverses)[1]
            values = self.scale * np.exp(-logarithms @ self.probabilities / order)
            forms, factors = inverses, values / order
        else:
            tangents = inverses @ self.targets
            values = 1 / (np.einsum("bkpq,kpq->bk", tangents, self.targets) @ self.probabilities)
            forms, factors = tangents @ tangents.mT, values**2
        forms *= (factors[:, None] * self.probabilities)[:, :, None, None]
        forms = forms.reshape(len(counts), -1)
        known = self.known - _RIDGE * np.eye(order)
        return values, forms @ self._products.T, forms @ known.ravel()

    @cached_property
    def _products(self) -> Array:
        """Each candidate's matrices F'F as one row."""
        slopes = self.slopes[:, :-1].swapaxes(0, 1)
        return np.asarray((slopes.mT @ slopes).reshape(len(slopes), -1))

    def _rank_one(self, matrix: Array, givers: Array) -> Array:
        """log det M or the trace of C'M⁻¹C after each move, by Fedorov's formulas."""
        factor = np.linalg.cholesky(matrix)
        whitener = np.linalg.inv(factor).mT
        whitened = self.slopes[:, :, 0] @ whitener
        variances = squares(whitened)
        kept, grown = np.maximum(1 - variances[:, givers, None], 1e-14), 1 + variances[:, None]
        shared = whitened[:, givers] @ whitened.mT
        ratios: Array = kept * grown
        if self.targets is None:
            ratios += np.square(shared, out=shared)
            np.log(ratios, out=ratios)
            ratios += 2 * np.log(factor.diagonal(0, 1, 2)).sum(1)[:, None, None]
            return ratios
        ratios += shared**2
        aims = whitener.mT @ self.targets
        effects, trace = whitened @ aims, squares(aims).sum(1)[:, None, None]
        sizes = squares(effects)
        change = (2 * effects[:, givers]) @ effects.mT * shared
        change += kept * sizes[:, None] - sizes[:, givers, None] * grown
        return np.asarray(np.maximum(trace - change / ratios, 1e-12 * trace))

    def _any_rank(self, matrix: Array, givers: Array) -> Array:
        """The same for several responses: without each giver, then by Woodbury's identity."""
        count, size, width, order = self.slopes.shape
        leaving = self.slopes[:, givers]
        factor = np.linalg.cholesky(matrix[:, None] - leaving.mT @ leaving)
        whitener = np.linalg.inv(factor).mT
        whitened = self.slopes.reshape(count, 1, -1, order) @ whitener
        blocks = whitened.reshape(count, len(givers), size, width, order)
        inner = np.eye(width) + blocks @ blocks.mT
        if self.targets is None:
            logarithm = 2 * np.log(factor.diagonal(0, 2, 3)).sum(2, keepdims=True)
            return np.asarray(logarithm + np.linalg.slogdet(inner)[1])
        aims = whitener.mT @ self.targets[:, None]
        effects = (whitened @ aims).reshape(*blocks.shape[:4], -1)
        trace = squares(aims).sum(2, keepdims=True)
        change = (effects * np.linalg.solve(inner, effects)).sum((3, 4))
        return np.asarray(np.maximum(trace - change, 1e-12 * trace))


def _numbers(oracle: Oracle, allocation: Allocation) -> float:
    """How many each weight takes, by the first candidate."""
    sample = allocation.points.size > 100 and oracle.information_model(
        allocation.points.take(slice(1))
    )
    return sample.slopes.size * allocation.widest if sample else 0


def _whitened(rows: Array, known: Array) -> tuple[Array, Array, bool]:
    """For each M = rows'rows + known: a W with W'MW = I, and log det M. Also whether both hold."""
    sizes = np.sqrt(squares(rows.mT) + known.diagonal(0, 1, 2))
    sizes[sizes == 0] = 1.0
    levels, axes = np.linalg.eigh(known / sizes[:, None] / sizes[:, :, None])
    root = axes.mT * np.sqrt(np.maximum(levels, 0))[:, :, None]
    triangle = np.linalg.qr(np.concatenate([rows / sizes[:, None], root], axis=1), mode="r")
    _, singular, transposed = np.linalg.svd(triangle)
    clear = np.maximum(singular, _FLAT)
    whitener = transposed.mT / clear[:, None] / sizes[:, :, None]
    return whitener, 2 * np.log(clear * sizes).sum(1), bool((singular > _FLAT).all())
