"""The function H that the extended criteria minimise, for a batch of parameter values.

    H(θ, θ⁰) = Σ w·‖Δ(x)‖² · (K + 1 / max ‖q(x')‖²)

Δ is the change of the response from θ⁰ to θ, and q is the change of the quantity of interest
at its own points x'. That quantity is θ for E, g for c, and the response itself for G. A *rival*
is a parameter value θ that the design has to tell apart from θ⁰.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, batches, squares
from ..points import Measure, Points
from ..responses.standardized import Standardized
from .descent import Objective
from .geometry import Geometry


@dataclass(frozen=True, eq=False)
class Rivals:
    """Parameter values (m, p), each with its nominal value and one of the quantity's points."""

    theta: Array
    nominal: Array
    target: Array

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, index: Array | slice) -> "Rivals":
        return Rivals(self.theta[index], self.nominal[index], self.target[index])

    def __add__(self, other: "Rivals") -> "Rivals":
        return Rivals(
            np.concatenate([self.theta, other.theta]),
            np.concatenate([self.nominal, other.nominal]),
            np.concatenate([self.target, other.target]),
        )

    @classmethod
    def of(cls, theta: Array, nominal: Array) -> "Rivals":
        return cls(theta, nominal, np.zeros(len(theta), dtype=int))


@dataclass(frozen=True, eq=False)
class Baseline:
    """A model's values and units at nominal values, each of shape (m or 1, n, r or 1)."""

    values: Array
    unit: Array

    @classmethod
    def of(cls, model: Standardized, nominal: Array, points: Points) -> "Baseline":
        shared = all(column.ndim == 1 for column in points.columns.values())
        if shared and (nominal == nominal[0]).all():
            nominal = nominal[:1]
        elif shared and not model.function.cheap:
            distinct, rows = np.unique(nominal, axis=0, return_inverse=True)
            return cls(model.values(distinct, points), model.unit(distinct, points)).take(rows)
        return cls(model.values(nominal, points), model.unit(nominal, points))

    def take(self, rows: Array | slice) -> "Baseline":
        return Baseline(*(x if len(x) == 1 else x[rows] for x in (self.values, self.unit)))

    def change(self, model: Standardized, values: Array) -> tuple[Array, Array]:
        """The change from the baseline in units, and a bound on its rounding error."""
        error = model.function.noise * (abs(values) + abs(self.values))
        return (values - self.values) / self.unit, error / self.unit


@dataclass(eq=False)
class Ratio:
    """H for one model and one quantity.

    Rounding errors are added to the numerator and taken from the denominator. So H is never too
    low: cuts stay valid, and a search is not drawn to where the subtractions cancel.
    """

    model: Standardized
    quantity: Standardized
    over: Points
    K: float

    def numerators(self, theta: Array, base: Baseline, points: Points) -> Array:
        """‖Δ‖² with shape (m, n)."""
        change, error = base.change(self.model, self.model.values(theta, points))
        return squares(abs(change) + error)

    def distances(self, rivals: Rivals, points: Points) -> Array:
        """‖q‖ with shape (m, n), at some of the quantity's points."""
        result = np.empty((len(rivals), points.size))
        for part in batches(len(rivals), points.size):
            base = Baseline.of(self.quantity, rivals.nominal[part], points)
            change, error = base.change(
                self.quantity, self.quantity.values(rivals.theta[part], points)
            )
            result[part] = _length(change, error)
        return result

    def aim(self, rivals: Rivals, among: Array | None = None) -> tuple[Rivals, Array]:
        """The rivals with their farthest target, and for each the factor K + 1 / ‖q‖²."""
        distances = self.distances(rivals, self.over if among is None else self.over.take(among))
        target = distances.argmax(1) if among is None else among[distances.argmax(1)]
        return Rivals(rivals.theta, rivals.nominal, target), self.K + 1 / distances.max(1) ** 2

    def values(self, measure: Measure, rivals: Rivals, factors: Array) -> Array:
        """H with shape (m,), given the factors from `aim`. It is infinite where q is zero."""
        sums = np.empty(len(rivals))
        for part in batches(len(rivals), measure.points.size):
            base = Baseline.of(self.model, rivals.nominal[part], measure.points)
            sums[part] = self.numerators(rivals.theta[part], base, measure.points) @ measure.weights
        return np.where(factors < np.inf, sums * factors, np.inf)

    def least_values(self, measure: Measure, rivals: Rivals, factors: Array) -> Array:
        """The same as `values`, with the rounding errors of the response taken the other way."""
        sums = np.empty(len(rivals))
        for part in batches(len(rivals), measure.points.size):
            base = Baseline.of(self.model, rivals.nominal[part], measure.points)
            change = base.change(self.model, self.model.values(rivals.theta[part], measure.points))
            sums[part] = _length(change[0], 16 * change[1]) ** 2 @ measure.weights
        return np.where(factors < np.inf, sums * factors * (1 - 1e-9), np.inf)

    def unresolved(self, rivals: Rivals, points: Points, slack: float = 1.0) -> Array:
        """Where, (m, n), the response of a rival equals the nominal one up to rounding."""
        base = Baseline.of(self.model, rivals.nominal, points)
        values, slopes = self.model.jacobian(rivals.theta, points, rough=True)
        size = abs(values) + abs(base.values) + abs(slopes * rivals.theta[:, None, None]).sum(3)
        noise = slack * max(1e-12, 30 * self.model.function.noise)
        return np.asarray((abs(values - base.values) <= noise * size).all(2))

    def objective(
        self, measure: Measure, rivals: Rivals, geometry: Geometry, zone: Array, moving: Array
    ) -> Objective:
        """H at each rival's own target, for `descend`.

        The variables are the region's coordinates, then the nominal parameters listed in `moving`.
        Within `zone` of the nominal value a descent stops, since the limit there has its own cut.
        """
        size = len(geometry.low)
        fixed = None if len(moving) else self._baselines(measure, rivals)

        def evaluate(z: Array, rows: Array) -> tuple[Array, Array, Array]:
            nominal = rivals.nominal[rows]
            nominal[:, moving] = z[:, size:]
            now = Rivals(geometry.place(z[:, :size], nominal), nominal, rivals.target[rows])
            bases = [b.take(rows) for b in fixed] if fixed else self._baselines(measure, now)
            value, residual, slopes = self._residuals(measure, now, bases, slopes=True)
            slopes = geometry.pull(slopes, z[:, :size])
            if len(moving):
                extra = self._nominal_slopes(
                    measure, now, geometry, z[:, :size], residual, zone, moving
                )
                slopes = np.concatenate([slopes, extra], axis=2)
            away = (abs(now.theta - nominal) / zone).max(1)
            value[~(away > 1e-2)] = np.inf
            gradient, normal = (residual[:, None] @ slopes)[:, 0], slopes.mT @ slopes
            stopped = ~((away > 1) & np.isfinite(value + normal.sum((1, 2))))
            gradient[stopped], normal[stopped] = 0.0, 0.0
            return value, gradient, normal

        def in_batches(z: Array, rows: Array) -> tuple[Array, Array, Array]:
            parts = list(batches(len(z), measure.points.size * z.shape[1], 1 << 20))
            if len(parts) == 1:
                return evaluate(z, rows)
            pieces = zip(*(evaluate(z[part], rows[part]) for part in parts), strict=True)
            value, gradient, normal = map(np.concatenate, pieces)
            return value, gradient, normal

        return in_batches

    def targets(self, target: Array) -> Points:
        """One of the quantity's points for each member of a batch."""
        return self.over if self.over.size == 1 else self.over.take(target[:, None])

    def _baselines(self, measure: Measure, rivals: Rivals) -> list[Baseline]:
        return [
            Baseline.of(self.model, rivals.nominal, measure.points),
            Baseline.of(self.quantity, rivals.nominal, self.targets(rivals.target)),
        ]

    def _residuals(
        self, measure: Measure, rivals: Rivals, bases: list[Baseline], *, slopes: bool
    ) -> tuple[Array, Array, Array]:
        """H, a vector r with ‖r‖² = H, and with `slopes` its derivatives in θ."""
        count, theta = len(rivals), rivals.theta
        places = ((self.model, measure.points), (self.quantity, self.targets(rivals.target)))
        (response, rise), (reading, quantity_rise) = (
            model.jacobian(theta, at, rough=True) if slopes else (model.values(theta, at), theta)
            for model, at in places
        )
        change, error = bases[0].change(self.model, response)
        offset, offset_error = bases[1].change(self.quantity, reading)
        distance = _length(offset, offset_error)[:, 0]
        factor = self.K + 1 / distance**2
        value = np.where(
            distance > 0, squares(abs(change) + error) @ measure.weights * factor, np.inf
        )
        scale = np.sqrt(factor[:, None, None] * measure.weights[:, None])
        residual = (change * scale).reshape(count, -1)
        if not slopes:
            return value, residual, residual
        outward = np.einsum("mr,mrp->mp", (offset / bases[1].unit)[:, 0], quantity_rise[:, 0])
        outward /= (factor * distance**4)[:, None]
        direct = (rise * (scale / bases[0].unit)[..., None]).reshape(count, -1, theta.shape[1])
        return value, residual, direct - residual[:, :, None] * outward[:, None]

    def _nominal_slopes(
        self,
        measure: Measure,
        rivals: Rivals,
        geometry: Geometry,
        z: Array,
        residual: Array,
        zone: Array,
        moving: Array,
    ) -> Array:
        """Derivatives of r in the nominal value, by differences, since sd and scale move too."""
        scope, columns = self.model.function.scope, []
        for position in moving:
            nominal = rivals.nominal.copy()
            step = zone[position] * max(1e-3, 1e4 * np.sqrt(self.model.function.noise))
            step = np.where(nominal[:, position] + step > scope.high[position], -step, step)
            nominal[:, position] += step
            moved = Rivals(geometry.place(z, nominal), nominal, rivals.target)
            shifted = self._residuals(measure, moved, self._baselines(measure, moved), slopes=False)
            columns.append((shifted[1] - residual) / step[:, None])
        return np.stack(columns, axis=2)


def _length(change: Array, error: Array) -> Array:
    length: Array = np.sqrt(squares(np.maximum(abs(change) - error, 0.0)))
    return length
