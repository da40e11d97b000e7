"""A function with its units, whose values and derivatives are finite or else an error."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from ..arrays import Array, batches
from ..errors import InputError
from ..points import Points
from .function import Function, describe, differences

Unit = Callable[[Array, Points], Array]
"""From nominal values (m, p) and n points to an array that broadcasts to (m, n, r)."""


class Model:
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

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        """The outputs and their derivatives (m, n, r, p). A `rough` one that is undefined is 0."""
        values, slopes = self.function.jacobian(theta, points, rough=rough)
        values = self._filled(values, theta, points)
        if np.isfinite(slopes.sum()):
            return values, slopes
        holes = ~np.isfinite(slopes)
        rows, places = np.nonzero(holes.any((2, 3)))
        at, where = _pairs(theta, points, rows, places)
        # Long steps, extrapolated: beside a removable singularity, short ones lose all digits.
        steps = 1e-3 * np.maximum(abs(at), self.function.sizes)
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
        if exact is not None and np.isfinite(exact).all():
            return exact

        def slopes(at: Array, where: Points) -> Array:
            return self.jacobian(at, where)[1].reshape(len(at), where.size, -1)

        steps = 3e-4 * np.maximum(abs(theta), self.function.sizes)[None]
        bends = differences(slopes, theta[None], points, steps, self.function.scope)[1]
        bends = bends.reshape(points.size, -1, len(theta), len(theta))
        return np.asarray((bends + bends.mT) / 2)

    def sensitivities(self, nominals: Array, points: Points) -> Array:
        """The derivatives in units, (m, n, r, p). Their outer products are the information."""
        slopes = self.jacobian(nominals, points)[1]
        unit = self.unit(nominals, points)
        if unit.size > 1 or unit.item() != 1:
            slopes /= unit[..., None]
        return slopes

    def check(self, theta: Array, points: Points) -> None:
        """Raise an InputError unless the outputs are finite at all these values and points."""
        for part in batches(len(theta), points.size):
            self.values(theta[part], points)

    def _filled(self, values: Array, theta: Array, points: Points) -> Array:
        if not np.isfinite(values.sum()) and not np.isfinite(values).all():
            values = self._with_limits(values, theta, points)
            if not np.isfinite(values).all():
                self._refuse(self._what[0].upper() + self._what[1:], values, theta, points)
        return values

    def _patched(self, theta: Array, points: Points) -> Array:
        return self._with_limits(self.function.values(theta, points), theta, points)

    def _with_limits(self, values: Array, theta: Array, points: Points) -> Array:
        """Replace each NaN by the limit from nearby parameters or factors, where there is one."""
        size = np.where(np.isfinite(values), abs(values), 0).max()
        slant = np.sqrt(np.arange(2, theta.shape[1] + 2)) % 1 + 0.5  # along no plane like ka == ke
        for move_factors, sign in ((False, 1), (False, -1), (True, 1), (True, -1)):
            rows, places = np.nonzero(np.isnan(values).any(2))
            if not len(rows):
                break
            at, where = _pairs(theta, points, rows, places)
            step = 1e-6 * sign * slant * np.maximum(abs(at), self.function.sizes)
            near, far = (
                self.function.values(at, _nudged(where, points, 1e-6 * sign * times))[:, 0]
                if move_factors
                else self.function.values(at + times * step, where)[:, 0]
                for times in (1, 2)
            )
            settled = abs(near - far) <= 1e-3 * np.maximum(abs(near), min(size, 1e300) or 1e-1)
            limit = np.where(settled & np.isfinite(near), 2 * near - far, np.nan)
            known = values[rows, places]
            values[rows, places] = np.where(np.isnan(known), limit, known)
        return values

    def _refuse(self, what: str, values: Array, theta: Array, points: Points) -> NoReturn:
        row, place = np.argwhere(~np.isfinite(values))[0][:2]
        point = {
            name: column[row, place] for name, column in points.spread_over(len(theta)).items()
        }
        failure = self.function.failure
        raise InputError(
            f"{what} is not finite "
            + (f"at the point {describe(point)} " if point else "")
            + f"for the parameter values {describe(dict(zip(self.parameters, theta[row], strict=True)))}"
            + (f" (it raised {failure!r})" if failure else "")
            + ". Narrow the region or the candidates, or rewrite the function so that it is "
            "defined there and does not overflow."
        ) from failure


def _pairs(theta: Array, points: Points, rows: Array, places: Array) -> tuple[Array, Points]:
    """Single entries of a batch, as a batch in which each parameter value has one point."""
    columns = points.spread_over(len(theta))
    return theta[rows], Points({k: v[rows, places][:, None] for k, v in columns.items()}, 1)


def _nudged(points: Points, neighbours: Points, share: float) -> Points:
    """Move each numeric factor by `share` of its size, or at zero of its smallest other size."""
    columns = dict(points.columns)
    for number, (name, column) in enumerate(points.columns.items()):
        if column.dtype.kind == "f":
            others = abs(neighbours.columns[name])
            least = others[others > 0].min() if others.any() else 1.0
            columns[name] = column + share * 0.8**number * np.where(column == 0, least, abs(column))
    return Points(columns, points.size)
