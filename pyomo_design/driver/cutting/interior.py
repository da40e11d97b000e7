"""A primal–dual interior-point method for a program with smooth or semidefinite bounds on t.

It only chooses where to cut. Nothing that it computes is reported: the value comes from the
criterion and the bound from the LP, so a failure here costs time and never correctness.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array
from ...control import Clock
from ...criteria.oracle import Cut, Expansion, MatrixBound, NonlinearBound
from ...formulation.allocation import Allocation
from ...solvers.program import Program

_TOLERANCE = 1e-11
_USABLE = 1e-5


@dataclass(frozen=True, eq=False)
class Bound:
    """`level`·x[`column`] is bounded by `limit` at the amounts `unit`·`matrix`·x[:n], then `fixed`.

    Without a `matrix`, each weight is one amount.
    """

    limit: NonlinearBound
    column: int
    level: float
    unit: float
    matrix: Array | None
    fixed: Array

    @classmethod
    def of(
        cls, limit: NonlinearBound, column: int, level: float, allocation: Allocation, total: float
    ) -> "Bound":
        matrix = None if allocation.matrix is None else allocation.matrix.toarray()
        fixed = np.zeros(0) if allocation.fixed is None else allocation.fixed.weights
        return cls(limit, column, level, allocation.share * total, matrix, fixed)

    def amounts(self, weights: Array) -> Array:
        own = weights if self.matrix is None else self.matrix @ weights
        return np.append(self.unit * own, self.fixed)

    def per_weight(self, per_amount: Array) -> Array:
        """Derivatives in the weights, from those in the amounts along the last axis."""
        own = per_amount[..., : per_amount.shape[-1] - len(self.fixed)] * self.unit
        return own if self.matrix is None else np.asarray(own @ self.matrix)


class Centre(NamedTuple):
    x: Array
    idle: Array  # which weights are only held above zero by the barrier
    cuts: list[list[Cut]]  # for each bound


class _Semidefinite:
    """The state of a MatrixBound: S = Σ v·FF' + filler with v linear in x, and its dual Z."""

    def __init__(self, bound: Bound, limit: MatrixBound, size: int, total: int) -> None:
        count, points, width, order = limit.roots.shape
        aims = limit.targets.mT * np.sqrt(bound.level)
        self.rows = np.concatenate([limit.roots.reshape(count, -1, order), aims], axis=1)
        self.map = np.zeros((self.rows.shape[1], total))
        self.map[: points * width, :size] = bound.per_weight(np.eye(points)).repeat(width, axis=0)
        self.map[points * width :, bound.column] = -1.0
        fixed = np.zeros(len(self.map))
        fixed[: points * width] = bound.amounts(np.zeros(size)).repeat(width)
        self.base = limit.filler + (self.rows.mT * fixed) @ self.rows
        self.dual = np.tile(np.eye(order), (count, 1, 1))
        self.order = count * order

    def prepare(self, x: Array) -> Array:
        """Move to x, and give this bound's part of the Newton matrix."""
        self.slack = self.base + self.linear(x)
        self.roots = [np.linalg.inv(np.linalg.cholesky(m)) for m in (self.slack, self.dual)]
        self.inverse = self.roots[0].mT @ self.roots[0]
        rows = self.rows
        products = (rows @ self.inverse @ rows.mT) * (rows @ self.dual @ rows.mT)
        return np.asarray(self.map.T @ products.sum(0) @ self.map)

    def linear(self, x: Array) -> Array:
        return np.asarray((self.rows.mT * (self.map @ x)) @ self.rows)

    def adjoint(self, matrices: Array) -> Array:
        return np.asarray(np.einsum("knp,knp->n", self.rows @ matrices, self.rows) @ self.map)

    def moves(self, dx: Array, target: Array) -> tuple[Array, Array]:
        slack = self.linear(dx)
        return slack, _symmetric(target - self.inverse @ slack @ self.dual) - self.dual

    def blocking(self, moves: tuple[Array, Array]) -> float:
        """One over the longest step that keeps both matrices positive."""
        scaled = np.concatenate(
            [r @ move @ r.mT for r, move in zip(self.roots, moves, strict=True)]
        )
        return float(-np.linalg.eigvalsh(scaled).min())


class _Method:
    """Inequalities u(x) ≥ 0 have slacks s and duals z. The first `size` are the weights."""

    def __init__(self, program: Program, size: int, bounds: Sequence[Bound]) -> None:
        total = len(program.cost)
        rows = np.concatenate([program.matrix.toarray(), np.eye(total)])
        low = np.append(program.row_low, program.low)
        high = np.append(program.row_high, program.high)
        equal = low == high
        low[len(program.row_low) :][:size][program.low[:size] <= 0] = -np.inf
        above, below = (low > -np.inf) & ~equal, (high < np.inf) & ~equal
        self.rows = np.concatenate([rows[above], -rows[below]])
        self.floors = np.append(low[above], -high[below])
        self.equations, self.sides = rows[equal], high[equal]
        self.cost, self.size, self.bounds = program.cost, size, bounds
        self.matrices = {
            bound: _Semidefinite(bound, bound.limit, size, total)
            for bound in bounds
            if isinstance(bound.limit, MatrixBound)
        }
        self.x = np.append(np.full(size, 1 / size), np.zeros(total - size))
        self.y = np.zeros(len(self.sides))
        self._expand()
        self.s = np.maximum(self.u, np.append(self.x[:size], np.full(len(self.u) - size, 0.3)))
        self.z = np.append(np.ones(size), np.minimum(1.0, 1 / self.s[size:]))
        self.order = len(self.s) + sum(matrix.order for matrix in self.matrices.values())

    def _expand(self) -> None:
        """The inequalities and their derivatives at x."""
        x, size = self.x, self.size
        values, slopes = [x[:size], self.rows @ x - self.floors], [self.rows]
        self.expansions: dict[Bound, tuple[Expansion, slice]] = {}
        for bound in self.bounds:
            if not isinstance(bound.limit, MatrixBound):
                expansion = bound.limit(bound.amounts(x[:size]))
                block = np.zeros((len(expansion.values), len(x)))
                block[:, :size] = bound.per_weight(expansion.gradients) / bound.level
                block[:, bound.column] = -1.0
                first = sum(map(len, values))
                self.expansions[bound] = (expansion, slice(first, first + len(block)))
                values.append(expansion.values / bound.level - x[bound.column])
                slopes.append(block)
        self.u, self.slopes = np.concatenate(values), np.concatenate(slopes)

    def _adjoint(self, on_rows: Array, on_matrices: Sequence[Array]) -> Array:
        total: Array = self.cost + on_rows[self.size :] @ self.slopes
        total[: self.size] += on_rows[: self.size]
        for matrix, each in zip(self.matrices.values(), on_matrices, strict=True):
            total += matrix.adjoint(each)
        return total

    def error(self) -> float:
        """Factor the Newton matrix at the present iterate, and say how far that is from optimal."""
        size, count, ratio = self.size, len(self.x), self.z / self.s
        newton = np.zeros((count + len(self.sides),) * 2)
        newton[:count, :count] = (self.slopes.T * ratio[size:]) @ self.slopes
        newton[count:, :count], newton[:count, count:] = self.equations, self.equations.T
        for bound, (expansion, part) in self.expansions.items():
            curvature = bound.per_weight(expansion.curvature(self.z[part]))
            newton[:size, :size] += bound.per_weight(curvature.T) / bound.level
        for matrix in self.matrices.values():
            newton[:count, :count] += matrix.prepare(self.x)
        diagonal = np.full(len(newton), 1e-13)
        diagonal[:size] += ratio[:size]
        diagonal[count:] *= -1
        newton[np.diag_indices_from(newton)] += diagonal
        self.factors = lapack.dgetrf(newton.T, overwrite_a=True)[:2]
        duals = [matrix.dual for matrix in self.matrices.values()]
        self.gap = self.s @ self.z + sum(np.vdot(m.slack, m.dual) for m in self.matrices.values())
        primal = np.append(self.s - self.u, self.equations @ self.x - self.sides)
        dual = self._adjoint(self.z, duals) - self.y @ self.equations
        largest = max(1.0, abs(self.z[size:]).max(initial=0))
        self.residual = max(abs(primal).max(), abs(dual).max() / largest)
        return float(max(self.gap / max(1e-2, abs(self.cost @ self.x)), self.residual))

    def _direction(
        self, target: Array, targets: Sequence[Array]
    ) -> tuple[Array, Array, Array, Array, list[tuple[Array, Array]], float]:
        """The Newton step towards s·z = target and S·Z = S·targets, and its longest length."""
        shortfall, count = self.s - self.u, len(self.x)
        side = self._adjoint((target + self.z * shortfall) / self.s, targets)
        missed = self.sides - self.equations @ self.x
        solution = lapack.dgetrs(*self.factors, np.append(side, missed))[0]
        dx = solution[:count]
        ds = np.append(dx[: self.size], self.slopes @ dx) - shortfall
        dz = (target - self.z * ds) / self.s - self.z
        moves = [m.moves(dx, each) for m, each in zip(self.matrices.values(), targets, strict=True)]
        blocking = [-(ds / self.s).min(), -(dz / self.z).min(), 1e-9]
        blocking += map(_Semidefinite.blocking, self.matrices.values(), moves)
        return dx, solution[count:] - self.y, ds, dz, moves, 1 / max(blocking)

    def step(self) -> None:
        """Mehrotra's predictor and corrector."""
        matrices = list(self.matrices.values())
        zeros = [np.zeros_like(matrix.dual) for matrix in matrices]
        _, _, ds, dz, moves, longest = self._direction(np.zeros(len(self.s)), zeros)
        length = min(1.0, longest)
        # Where a bound is curved, the gap must not close long before the residuals do.
        least = max(0.02 if matrices else 1e-3, min(0.5, 0.01 * self.residual / self.gap))
        mu = max((1 - length) ** 2, least) * self.gap / self.order
        targets = [
            mu * m.inverse - length * _symmetric(m.inverse @ slack @ dual)
            for m, (slack, dual) in zip(matrices, moves, strict=True)
        ]
        dx, dy, ds, dz, moves, longest = self._direction(mu - length * ds * dz, targets)
        length = min(1.0, (0.95 if matrices else 0.99) * longest)
        self.x, self.y = self.x + length * dx, self.y + length * dy
        self.s, self.z = self.s + length * ds, self.z + length * dz
        for matrix, (_, dual) in zip(matrices, moves, strict=True):
            matrix.dual = matrix.dual + length * dual
        self._expand()


def interior_point(
    program: Program, size: int, bounds: Sequence[Bound], clock: Clock
) -> Centre | None:
    """The optimum of `program` under the `bounds`. Its first `size` variables are weights."""
    best, least, since = None, np.inf, 0
    try:
        method = _Method(program, size, bounds)
        for _ in range(80):
            error = method.error()
            since = 0 if error < 0.9 * least else since + 1
            if error < least:
                duals = {bound: matrix.dual for bound, matrix in method.matrices.items()}
                best, least = (method.x, method.z, method.expansions, duals), error
            if not error > _TOLERANCE or since > (2 if least < 1e-8 else 12) or clock.expired:
                break
            method.step()
    except np.linalg.LinAlgError:
        pass
    if best is None or least > _USABLE:
        return None
    x, z, expansions, duals = best
    cuts = [
        bound.limit.cuts(duals[bound])
        if isinstance(bound.limit, MatrixBound)
        else expansions[bound][0].cuts(z[expansions[bound][1]])
        for bound in bounds
    ]
    return Centre(x, x[:size] < z[:size], cuts)


def _symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.mT) / 2)
