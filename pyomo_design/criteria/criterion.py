"""The base class of all criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import checks, tables
from ..arrays import Array, evenly
from ..errors import InputError
from ..points import Measure, Points
from ..regression import Regression
from .oracle import Assessment, Context, Cut, Oracle, Record

_CHECKED_CUTS = 4  # of a user's own criterion, the first few. A mistake mostly shows in each.
_STEP = 0.01  # of the total weight, moved to one point to try a tangent
_SLACK, _NOISE = 0.1, 1e-6  # of the change and of the value: room for derivatives by differences


class Criterion:
    """A concave function of a design's weights, to be maximised.

    A criterion of your own is a subclass with one method, `linearize`.
    """

    def __init__(self, regression: Regression) -> None:
        checks.instance(regression, Regression, "The first argument of a criterion")
        self.regression = regression

    def linearize(self, points: pd.DataFrame, weights: Array) -> tuple[float, Array]:
        """The value of the design, and its derivative in the weight of each point.

        `points` has a column for each factor. Many weights may be zero, and those points need
        their derivatives too. At a kink, give any supergradient that the zero weights play no
        part in choosing.
        """
        if type(self)._bind is Criterion._bind:
            raise InputError(f"{type(self).__name__} must define linearize(points, weights).")
        where = tables.read_points(points, self.regression.factors, "the points")
        weights = np.asarray(weights, dtype=float)
        support = np.flatnonzero(weights)
        with np.errstate(all="ignore"):
            oracle = self._bind(Context(where))
            found = oracle.assess(Measure(where.take(support), weights[support]), thorough=True)
            return found.value, oracle.rows(found.cuts[:1], where)[0]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.regression!r})"

    def _bind(self, context: Context) -> Oracle:
        return _Tangents(self)


def bind(criterion: Criterion, context: Context) -> Oracle:
    """The oracle of a criterion. One that overrides `linearize` is taken at its word."""
    if type(criterion).linearize is not Criterion.linearize:
        return _Tangents(criterion)
    return criterion._bind(context)


def check(criterion: Any) -> None:
    """Refuse anything but a criterion that is ready for use."""
    checks.instance(criterion, Criterion, "criterion")
    if not isinstance(getattr(criterion, "regression", None), Regression):
        raise InputError(f"{type(criterion).__name__} must call super().__init__(regression).")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tangent(Cut):
    measure: Measure

    def record(self) -> Record:
        points = {name: column.tolist() for name, column in self.measure.points.columns.items()}
        return {"points": points, "weights": self.measure.weights.tolist()}


class _Tangents(Oracle):
    """The oracle of a criterion that only knows `linearize`."""

    basis = "as the criterion computes it"
    opaque = "the criterion is defined by its own `linearize`"
    exhaustive = True

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        self._unchecked = _CHECKED_CUTS

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        value, slopes = self._linearize(measure.points, measure.weights)
        intercept = value - float(slopes @ measure.weights)
        return Assessment(value, [_Tangent(measure=measure, intercept=intercept)])

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rows = np.empty((len(cuts), points.size))
        for row, cut in zip(rows, cuts, strict=True):
            assert isinstance(cut, _Tangent)
            weights = np.append(cut.measure.weights, np.zeros(points.size))
            row[:] = self._linearize(cut.measure.points.join(points), weights)[1][-points.size :]
            if self._unchecked and points.size:
                self._unchecked -= 1
                self._check_tangent(cut.measure, points, row)
        return rows

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        return [self._restored(record) if "weights" in record else None for record in records]

    def _restored(self, record: Record) -> Cut:
        points = tables.read_points(record["points"], self._criterion.regression.factors, "a cut")
        measure = Measure(points, abs(np.array(record["weights"])))
        return self.assess(measure, thorough=False).cuts[0]

    def _check_tangent(self, measure: Measure, points: Points, slopes: Array) -> None:
        """A concave function lies below its tangent. Try that on steps towards a few points."""
        value, own = self._linearize(measure.points, measure.weights)
        total, rest = measure.weights.sum(), (1 - _STEP) * measure.weights
        for place in {int(slopes.argmin()), int(slopes.argmax()), *evenly(points.size, 3).tolist()}:
            wider = measure.points.join(points.take(np.array([place])))
            change = self._linearize(wider, np.append(rest, _STEP * total))[0] - value
            promised = _STEP * (total * slopes[place] - own @ measure.weights)
            leeway = _SLACK * (abs(change) + abs(promised)) + _NOISE * (1 + abs(value))
            if change > promised + leeway:
                raise InputError(
                    f"{type(self._criterion).__name__}.linearize gives a value that changes by "
                    f"{change:.3g} on a small step, where its derivatives allow {promised:.3g}. "
                    "Check the derivatives, also at points of weight 0, and that the value is "
                    "concave in the weights."
                )

    def _linearize(self, points: Points, weights: Array) -> tuple[float, Array]:
        name = f"{type(self._criterion).__name__}.linearize"
        result = self._criterion.linearize(pd.DataFrame(points.columns), weights.copy())
        if (
            not isinstance(result, tuple)
            or len(result) != 2
            or np.shape(result[1]) != weights.shape
        ):
            raise InputError(
                f"{name} must return a value and an array with an entry for each point."
            )
        value, slopes = float(result[0]), np.asarray(result[1], dtype=float)
        if not np.isfinite(value + slopes.sum()):
            raise InputError(
                f"{name} gave a value or a derivative that is not finite for a design on "
                f"{np.count_nonzero(weights)} points. Both must be finite at singular designs too."
            )
        return value, slopes
