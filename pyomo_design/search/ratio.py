"""The function H that the extended criteria minimise, for a batch of parameter values.

    H(θ, θ⁰) = misfit(θ, θ⁰) · (K + 1 / max ‖q(x')‖²)

q is the change of the quantity of interest from θ⁰ to θ, at its own points x'. That quantity is θ
for E, g for c, and the response itself for G.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, batches, squares
from ..points import Measure, Points
from ..responses.standardized import Standardized
from .baseline import Baseline
from .misfit import Misfit, Rivals, length, reading

__all__ = ["Ratio", "Rivals"]


@dataclass(eq=False)
class Ratio(Misfit):
    """H for one model and one quantity. Rounding errors are taken from the denominator."""

    quantity: Standardized
    K: float

    @property
    def smooth(self) -> bool:
        return super().smooth and self.quantity.function.smooth

    @property
    def opaque(self) -> str | None:
        return super().opaque or self.quantity.function.opaque

    def away(self, rivals: Rivals, zone: Array) -> Array:
        distance: Array = (abs(rivals.theta - rivals.nominal) / zone).max(1)
        return distance

    def differs(self, rivals: Rivals, zone: Array) -> bool:
        # So close to θ⁰ that the response has not yet moved, there is no telling.
        if not (self.away(rivals, np.maximum(10 * zone, 1e-6 * abs(rivals.nominal))) > 1).all():
            return False
        target = self.over.take(rivals.target)
        base = self._recall(self.quantity, rivals.nominal, target)
        change, error = base.change(self.quantity, self.quantity.values(rivals.theta, target))
        return bool(squares(change.ravel()) > 1e8 * squares(error.ravel()))

    def distances(self, rivals: Rivals, points: Points) -> Array:
        """‖q‖ with shape (m, n), at some of the quantity's points."""
        result = np.empty((len(rivals), points.size))
        for part in batches(len(rivals), points.size):
            base = self._recall(self.quantity, rivals.nominal[part], points)
            change, error = base.change(
                self.quantity, self.quantity.values(rivals.theta[part], points)
            )
            result[part] = length(change, error)
        return result

    def aim(self, rivals: Rivals, among: Array | None = None) -> tuple[Rivals, Array]:
        """The rivals with their farthest target, and for each the factor K + 1 / ‖q‖²."""
        distances = self.distances(rivals, self.over if among is None else self.over.take(among))
        target = distances.argmax(1) if among is None else among[distances.argmax(1)]
        return Rivals(rivals.theta, rivals.nominal, target), self.K + 1 / distances.max(1) ** 2

    def targets(self, target: Array) -> Points:
        """One of the quantity's points for each member of a batch."""
        return self.over if self.over.size == 1 else self.over.take(target[:, None])

    def _baselines(self, measure: Measure, rivals: Rivals) -> list[Baseline]:
        return [
            self.baseline(rivals.nominal, measure.points),
            self._recall(self.quantity, rivals.nominal, self.targets(rivals.target)),
        ]

    def _residuals(
        self, measure: Measure, rivals: Rivals, bases: list[Baseline], *, slopes: bool
    ) -> tuple[Array, Array, Array]:
        misfit, residual, rise = super()._residuals(measure, rivals, bases, slopes=slopes)
        targets, base = self.targets(rivals.target), bases[1]
        quantity, quantity_rise = reading(self.quantity, rivals.theta, targets, slopes=slopes)
        offset, error = base.change(self.quantity, quantity)
        distance = length(offset, error)[:, 0]
        factor = self.K + 1 / distance**2
        root = np.sqrt(factor)[:, None]
        residual *= root
        if slopes:
            quantity_rise = base.mixed(quantity_rise)
            outward = np.einsum("mr,mrp->mp", (offset / base.unit)[:, 0], quantity_rise[:, 0])
            outward /= (factor * distance**4)[:, None]
            rise *= root[:, None]
            rise -= residual[:, :, None] * outward[:, None]
        return np.where(distance > 0, misfit * factor, np.inf), residual, rise
