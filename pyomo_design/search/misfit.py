"""How far a rival's response lies from a baseline, for a batch of parameter values.

    Σ w·‖Δ(x)‖² + ‖R(θ − θ⁰)‖²

Δ is the change of the response from the baseline, by default that of θ⁰, and R is the root of
the known information. A *rival* is a parameter value θ that the design has to rule out.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import EPSILON, Array, batches, squares
from ..points import NOWHERE, Measure, Points
from ..responses.function import describe
from ..responses.standardized import Standardized
from .baseline import Baseline, Baselines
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


@dataclass(eq=False)
class Misfit:
    """The function H that a search minimises: the misfit times a factor, which here is 1.

    Rounding errors are added to it. So H is never too low: cuts stay valid, and a search is not
    drawn to where the subtractions cancel.
    """

    model: Standardized
    known: Array = field(kw_only=True)  # R, (rows, p)
    over: Points = field(kw_only=True, default=NOWHERE)  # the targets that a factor may depend on
    _recall: Baselines = field(init=False, default_factory=Baselines)

    @property
    def smooth(self) -> bool:
        return self.model.function.smooth

    @property
    def opaque(self) -> str | None:
        return self.model.function.opaque

    @property
    def noise(self) -> float:
        """The relative error of the model's values and of the baseline's."""
        return self.model.function.noise

    def baseline(self, nominal: Array, points: Points) -> Baseline:
        """What rivals with these nominal values are compared with."""
        return self._recall(self.model, nominal, points)

    def away(self, rivals: Rivals, zone: Array) -> Array:
        """How far each rival is from where H is 0/0, in units of `zone`."""
        return np.full(len(rivals), np.inf)

    def differs(self, rivals: Rivals, zone: Array) -> bool:
        """Whether a design must score zero if it cannot rule out these rivals."""
        return True

    def distances(self, rivals: Rivals, points: Points) -> Array:
        """For some of the targets, (m, n), the root of what the misfit is divided by."""
        return np.ones((len(rivals), points.size))

    def aim(self, rivals: Rivals, among: Array | None = None) -> tuple[Rivals, Array]:
        """The rivals with their farthest target, and the factor of each."""
        return rivals, np.ones(len(rivals))

    def numerators(self, theta: Array, base: Baseline, points: Points) -> Array:
        """‖Δ‖² with shape (m, n)."""
        change, error = base.change(self.model, self.model.values(theta, points))
        return squares(abs(change) + error)

    def earlier(self, rivals: Rivals) -> Array:
        """R(θ − θ⁰) with shape (m, rows): what the known information holds against each rival."""
        return np.asarray((rivals.theta - rivals.nominal) @ self.known.T)

    def values(self, measure: Measure, rivals: Rivals, factors: Array) -> Array:
        """H with shape (m,), given the factors from `aim`."""
        sums = squares(self.earlier(rivals)) if len(self.known) else np.zeros(len(rivals))
        for part in batches(len(rivals), measure.points.size):
            base = self.baseline(rivals.nominal[part], measure.points)
            sums[part] += (
                self.numerators(rivals.theta[part], base, measure.points) @ measure.weights
            )
        return np.where(factors < np.inf, sums * factors, np.inf)

    def least_values(self, measure: Measure, rivals: Rivals, factors: Array) -> Array:
        """The same as `values`, with the rounding errors taken the other way."""
        rounding = 16 * EPSILON * abs(rivals.theta - rivals.nominal) @ abs(self.known.T)
        sums = length(self.earlier(rivals), rounding) ** 2
        for part in batches(len(rivals), measure.points.size):
            base = self.baseline(rivals.nominal[part], measure.points)
            change = base.change(self.model, self.model.values(rivals.theta[part], measure.points))
            sums[part] += length(change[0], 16 * change[1]) ** 2 @ measure.weights
        return np.where(factors < np.inf, sums * factors * (1 - 1e-9), np.inf)

    def unresolved(self, rivals: Rivals, points: Points, slack: float = 1.0) -> Array:
        """Where, (m, n), nothing but rounding parts a rival from the baseline."""
        base = self.baseline(rivals.nominal, points)
        values, slopes = self.model.jacobian(rivals.theta, points, rough=True)
        size = abs(values) + abs(base.values) + abs(slopes * rivals.theta[:, None, None]).sum(3)
        noise = slack * max(1e-12, 30 * self.noise)
        same = (abs(values - base.values) <= noise * self._blurred(size, base)).all(2)
        blur = noise * (abs(rivals.theta) + abs(rivals.nominal)) @ abs(self.known.T)
        return np.asarray(same & (abs(self.earlier(rivals)) <= blur).all(1, keepdims=True))

    def confusion(self, twin: Rivals) -> str:
        """What it means that a rival is unresolved, for a message."""
        theta, nominal = self._described(twin.theta), self._described(twin.nominal)
        return f"the parameter values ({theta}) and ({nominal}) cannot be told apart"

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
            away = self.away(now, zone)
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

    def _described(self, theta: Array) -> str:
        return describe(dict(zip(self.model.parameters, theta[0], strict=True)))

    def _blurred(self, sizes: Array, base: Baseline) -> Array:
        """What the errors of responses (m, n, r) are relative to, given their terms' sizes."""
        return sizes

    def _baselines(self, measure: Measure, rivals: Rivals) -> list[Baseline]:
        return [self.baseline(rivals.nominal, measure.points)]

    def _residuals(
        self, measure: Measure, rivals: Rivals, bases: list[Baseline], *, slopes: bool
    ) -> tuple[Array, Array, Array]:
        """H, a vector r with ‖r‖² = H, and with `slopes` its derivatives in θ."""
        (count, size), base = rivals.theta.shape, bases[0]
        response, rise = reading(self.model, rivals.theta, measure.points, slopes=slopes)
        change, error = base.change(self.model, response)
        value = squares(abs(change) + error) @ measure.weights
        scale = np.sqrt(measure.weights)[:, None]
        residual = (change * scale).reshape(count, -1)
        if slopes:
            rise = (base.mixed(rise) * (scale / base.unit)[..., None]).reshape(count, -1, size)
        if len(self.known):
            earlier = self.earlier(rivals)
            value, residual = value + squares(earlier), np.concatenate([residual, earlier], axis=1)
            if slopes:
                rise = np.concatenate([rise, np.tile(self.known, (count, 1, 1))], axis=1)
        return value, residual, rise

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


def reading(
    model: Standardized, theta: Array, points: Points, *, slopes: bool
) -> tuple[Array, Array]:
    """The values, and with `slopes` their rough derivatives."""
    if slopes:
        return model.jacobian(theta, points, rough=True)
    return model.values(theta, points), np.zeros(0)


def length(change: Array, error: Array) -> Array:
    """The least norm along the last axis that the errors allow."""
    least: Array = np.sqrt(squares(np.maximum(abs(change) - error, 0.0)))
    return least
