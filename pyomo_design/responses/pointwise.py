"""The check that a function's value at one point does not depend on the others in the call."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .batching import Caller, Calling, attempt, in_order
from .function import Scope, describe, outputs, rounding_only

USE_A_FORMULA = (
    "For the levels of a factor, centring or splines, use Regression.from_formula, which fixes "
    "them once."
)

_ROUNDING = 1e-9
_SOLVER_ERROR = 0.05  # An integrator inside the function differs by less, whatever its tolerance.
_MOST_LEVELS = 12
_MANY = 200  # points: more than a basis has columns, so that QR or an SVD returns them all


class ColumnCountError(InputError):
    """A linear model's function has returned `count` columns, which is not what it should."""

    count: int


def varied(points: Points, count: int) -> Array:
    """The positions of `count` scattered points, and of more until each factor varies among them.

    A factor that holds text shows its first levels, since a function may treat each in its own way.
    """
    chosen = points.scattered(count)
    for column, places in zip(points.columns.values(), points.coordinates.T, strict=False):
        if column.dtype == object:
            first = pd.Series(places).drop_duplicates().index.to_numpy()[:_MOST_LEVELS]
            chosen = np.union1d(chosen, first[~np.isin(places[first], places[chosen])])
        elif np.ptp(places[chosen]) == 0:
            chosen = np.union1d(chosen, [places.argmin(), places.argmax()])
    return chosen


def short_steps(theta: Array, scope: Scope) -> Array:
    """For each parameter, a step that stays in the scope and has an effect far above rounding."""
    steps = 1e-3 * np.minimum(np.where(theta == 0, 1, abs(theta)), scope.high - scope.low)
    return np.asarray(np.where(theta + steps > scope.high, -steps, steps))


def check_pointwise(
    single: Caller,
    theta: Array,
    points: Points,
    truth: Array,
    what: str,
    scope: Scope,
    *,
    for_scalars: bool,
) -> None:
    """Refuse a function that gives several points other values or columns than each has alone.

    `truth` (1, n, r) has the values alone, at `theta` (1, p). A function that is written
    `for_scalars` can give nonsense for arrays, as np.sum([x, y]) does, and never gets them. It is
    refused only if a single point loses something, as in x − mean(x).
    """
    alone, worst = replace(single, undefined=(Exception,)), None
    for columns in (False, True)[: single.width]:
        caller = single.larger(Calling.SORTED, columns=columns)
        if (together := attempt(caller, theta, points)) is None:
            continue
        errors = _errors(together, truth)
        if errors.max() <= _ROUNDING:
            return
        if worst is None or errors.max() < worst[2].max():
            worst = caller, together, errors
    if worst is None:
        _check_count(single, theta[0], points, what)
        return
    caller, together, errors = worst
    gross = errors.max() > _SOLVER_ERROR and not (for_scalars and np.isfinite(truth).any())
    if gross or _loses_an_effect(alone, caller, theta, points, truth, together, scope):
        _, place, output = np.unravel_index(errors.argmax(), errors.shape)
        point = {name: column[place] for name, column in points.columns.items()}
        raise InputError(
            f"{what} does not act point by point: at {describe(point)} it gives "
            f"{truth[0, place, output]:g} alone, and {together[0, place, output]:g} among other "
            "points. Replace a mean, a maximum or a first entry of the factors by a fixed number, "
            f"or take float() of a factor that is meant as a single number. {USE_A_FORMULA}"
        )


def _errors(together: Array, truth: Array) -> Array:
    """The differences, as shares of each output's size.

    An output that is the same for all the points was summed over them, by a function for scalars.
    One that no point has alone, such as x / std(x), is wrong by its whole size.
    """
    errors = abs(together - truth) / (_sizes(together, truth) + 1e-300)
    errors = np.where(np.isfinite(truth).any((0, 1)), errors, 1.0 * np.isfinite(together))
    counts = (_spread(together) > 0) & ~rounding_only(_sizes(together, truth))
    return np.where(np.isfinite(errors) & counts, errors, 0)


def _loses_an_effect(
    alone: Caller,
    caller: Caller,
    theta: Array,
    points: Points,
    truth: Array,
    together: Array,
    scope: Scope,
) -> bool:
    """Whether the effect of an argument differs between the points only when they are together."""
    size = _sizes(together, truth)
    trials = [(theta + step, points) for step in np.diag(short_steps(theta, scope)[0])]
    trials += [
        (theta, Points(points.columns | {name: np.roll(column, 1)}, points.size))
        for name, column in points.columns.items()
    ]
    for at, where in trials:
        moved = attempt(caller, at, where)
        if moved is None or not (shows := _spread(moved - together) > _ROUNDING * size).any():
            continue
        effect = alone(at, where)[0] - truth
        judged = np.isfinite(effect).sum((0, 1)) == np.isfinite(moved - together).sum((0, 1))
        if (shows & judged & (_spread(effect) <= 1e-5 * _spread(moved - together))).any():
            return True
    return False


def _check_count(single: Caller, theta: Array, points: Points, what: str) -> None:
    """Refuse a function that has more columns for different points than for one.

    One for scalars, such as np.r_[1, x], has a further column with each point, even a repeated one.
    """
    named, distinct = dict(zip(single.parameters, theta, strict=True)), in_order(points)[0]

    def count(places: Array) -> int | None:
        some = distinct.take(places % distinct.size)
        try:
            result = single.function(**{k: v.copy() for k, v in some.columns.items()} | named)
            width, rest = divmod(sum(np.size(part) for part in outputs(result)), some.size)
        except Exception as error:
            return error.count if isinstance(error, ColumnCountError) else None
        return width if width and not rest else None

    def levels_off() -> bool:
        many = count(np.arange(_MANY)) or 0
        return many > single.width and many == count(np.arange(_MANY + 1))

    for size in (distinct.size, distinct.size + 1):  # With one of them, a matrix is not square.
        if count(np.arange(size)) in (None, single.width):
            continue
        if count(np.zeros(size, int)) == single.width or levels_off():
            raise InputError(
                f"{what} does not act point by point: the number of its columns depends on the "
                f"other points in the call, as with pd.get_dummies or np.unique. {USE_A_FORMULA}"
            )


def _sizes(*values: Array) -> Array:
    stacked = abs(np.concatenate(values))
    return np.asarray(stacked.max((0, 1), where=np.isfinite(stacked), initial=0))


def _spread(values: Array) -> Array:
    """For each output, the range of its finite values; −∞ if it has none."""
    finite = np.isfinite(values)
    return np.asarray(
        values.max((0, 1), where=finite, initial=-np.inf)
        - values.min((0, 1), where=finite, initial=np.inf)
    )
