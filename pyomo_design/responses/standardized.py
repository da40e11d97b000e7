"""A function with its units, whose values and derivatives are finite or else an error."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from ..arrays import Array, batches
from ..errors import InputError
from ..points import Points
from .function import Function, describe, differences
from .singular import find_pole, pairs, splits_a_range, with_limits

_LARGEST = 1e100

Unit = Callable[[Array, Points], Array]
"""From nominal values (m, p) and n points to an array that broadcasts to (m, n, r)."""


class Standardized:
    """`function`, to be measured in `unit`s: the response in standard deviations, for one.

    Removable singularities are filled in with their limits. `steady` says that the unit is the
    same at every nominal value.
    """

    def __init__(
        self, function: Function, parameters: Sequence[str], what: str, unit: Unit, *, steady: bool
    ) -> None:
        self.function = function
        self.parameters = tuple(parameters)
        self.unit = unit
        self.steady = steady
        self._what = what

    def values(self, theta: Array, points: Points) -> Array:
        """The outputs (m, n, r) for m parameter values and n points."""
        return self._filled(self.function.values(theta, points), theta, points)

    def responses(self, theta: Array, points: Points) -> Array:
        """The same as they are observed, where `values` has them whitened."""
        return self.values(theta, points)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        """The outputs and their derivatives (m, n, r, p). A `rough` one that is undefined is 0."""
        values, slopes = self.function.jacobian(theta, points, rough=rough)
        if not np.isfinite(values.sum()):
            slopes[np.isnan(values)] = np.nan  # At 0/0 the chain rule gives wrong, finite slopes.
            values = self._filled(values, theta, points)
        if np.isfinite(slopes.sum()):
            return values, slopes
        holes = ~np.isfinite(slopes)
        rows, places = np.nonzero(holes.any((2, 3)))
        at, where = pairs(theta, points, rows, places)
        # Long steps, extrapolated: beside a removable singularity, short ones lose all digits.
        steps = 1e-3 * self.function.sizes_at(at)
        long, short = (
            differences(self._patched, at, where, steps * share, self.function.scope)[1][:, 0]
            for share in (1, 0.5)
        )
        smooth = abs(long - short) <= 0.05 * abs(short) + 1e-6 * abs(values).max() / steps[:, None]
        mended = np.where(smooth, (4 * short - long) / 3, 0.0 if rough else np.nan)
        slopes[rows, places] = np.where(holes[rows, places], mended, slopes[rows, places])
        if not np.isfinite(slopes).all():
            self._refuse(f"The derivative of {self._what}", slopes, theta, points)
        return values, slopes

    def hessian(self, theta: Array, points: Points) -> Array:
        """The second derivatives (n, r, p, p) at one parameter value."""
        exact = self.function.hessian(theta, points)
        if exact is not None and np.isfinite(
            exact.sum() + self.function.values(theta[None], points).sum()
        ):
            return exact

        def slopes(at: Array, where: Points) -> Array:
            return self.jacobian(at, where)[1].reshape(len(at), where.size, -1)

        steps = 3e-4 * self.function.sizes_at(theta)[None]
        bends = differences(slopes, theta[None], points, steps, self.function.scope)[1]
        bends = bends.reshape(points.size, -1, len(theta), len(theta))
        return np.asarray((bends + bends.mT) / 2)

    def sensitivities(self, nominals: Array, points: Points) -> Array:
        """The derivatives in units, (m, n, r, p). Their outer products are the information."""
        slopes = self.jacobian(nominals, points)[1]
        unit, mixing = self.units(nominals, points)
        if unit.size > 1 or unit.item() != 1:
            slopes /= unit[..., None]
        return slopes if mixing is None else np.asarray(mixing @ slopes)

    def units(self, nominals: Array, points: Points) -> tuple[Array, Array | None]:
        """The unit, and any matrices (m, n, r, r) by which outputs in it must still be multiplied.

        Only a covariance that depends on parameters has those, at several nominal values.
        """
        return self.unit(nominals, points), None

    def at(self, nominal: Array) -> "Standardized":
        """The same for one nominal value, where `unit` is all there is to it."""
        return self

    def like(self, function: Function, parameters: Sequence[str]) -> "Standardized":
        """Another function with as many outputs, in the units that these have nominally."""
        nominal = self.function.scope.samples[:1]

        def unit(nominals: Array, points: Points) -> Array:
            rows = max((len(v) for v in points.columns.values() if v.ndim == 2), default=1)
            return self.unit(nominal.repeat(rows, 0), points)

        return Standardized(function, parameters, self._what, unit, steady=True)

    def as_outputs(self, observations: Array, points: Points) -> Array:
        """Observed responses (n, r), as they compare with `values`."""
        return observations

    def check(self, theta: Array, points: Points, *, bounded: bool = False) -> None:
        """Raise an InputError unless the outputs are finite at all these values and points.

        Within a finite scope, which is convex, poles between the values are looked for too. One
        that splits a parameter's range shows a wrong range. One that several parameters make
        together, as in a rational function, cannot be cut out of a box, and is refused only if the
        outputs must be `bounded`.
        """
        scope = self.function.scope
        parts = batches(len(theta), points.size)
        values = np.concatenate([self.values(theta[part], points) for part in parts])
        self.check_size(values / self.unit(scope.samples[:1], points), theta, points)
        finite = np.isfinite(scope.high - scope.low).all()
        if finite and (pole := find_pole(self.function, values, theta, points)):
            where = points.take(np.array([pole[1]]))
            if bounded or splits_a_range(self.function, pole[0], where):
                self._refuse(self._subject, np.full((1, 1), np.inf), pole[0][None], where)

    def check_size(self, values: Array, theta: Array, points: Points) -> None:
        """Refuse values, in units, that are so large that sums of their squares could overflow."""
        if np.isinf(values).any():
            self._refuse(self._subject, np.where(np.isinf(values), np.inf, 0.0), theta, points)
        if (huge := abs(values) > _LARGEST).any():
            fault = f"exceeds {_LARGEST:g} standard deviations"
            self._refuse(self._subject, np.where(huge, np.inf, 0.0), theta, points, fault)

    @property
    def _subject(self) -> str:
        return self._what if len(self._what) == 1 else self._what.capitalize()

    def _filled(self, values: Array, theta: Array, points: Points) -> Array:
        if not np.isfinite(values.sum()) and not np.isfinite(values).all():
            values = with_limits(self.function, values, theta, points)
            if not np.isfinite(values).all():
                self._refuse(self._subject, values, theta, points)
        return values

    def _patched(self, theta: Array, points: Points) -> Array:
        return with_limits(self.function, self.function.values(theta, points), theta, points)

    def _refuse(
        self, what: str, values: Array, theta: Array, points: Points, fault: str = "is not finite"
    ) -> NoReturn:
        row, place = np.argwhere(~np.isfinite(values))[0][:2]
        point = {
            name: column[row, place] for name, column in points.spread_over(len(theta)).items()
        }
        named, failure = dict(zip(self.parameters, theta[row], strict=True)), self.function.failure
        raise InputError(
            f"{what} {fault} "
            + (f"at the point {describe(point)} " if point else "")
            + f"for the parameter values {describe(named)}"
            + (f" (it raised {failure!r})" if failure else "")
            + ". Narrow the region or the candidates, or rewrite the function so that it is "
            "defined there and does not overflow."
        ) from failure
