"""Where a function is not finite: limits at removable singularities, and the search for poles."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array, evenly, smallest
from ..points import Points
from .function import Function, repeated, slant

_GROWTH = 30  # as the distance shrinks a thousandfold or more: no bounded peak grows so much

Approach = Callable[[Array, Array], Array]
"""From some of the holes and k relative steps to the values (holes, k, r) that far from them."""


def pairs(theta: Array, points: Points, rows: Array, places: Array) -> tuple[Array, Points]:
    """Single entries of a batch, as a batch in which each parameter value has one point."""
    columns = points.spread_over(len(theta))
    return theta[rows], Points({k: v[rows, places][:, None] for k, v in columns.items()}, 1)


def with_limits(function: Function, values: Array, theta: Array, points: Points) -> Array:
    """Replace each NaN by the limit from nearby parameters or factors, where there is one."""
    sizes = np.where(np.isfinite(values), abs(values), 0).max((0, 1))
    for move, sign in ((_parameters, 1), (_factors, 1), (_parameters, -1), (_factors, -1)):
        rows, places = np.nonzero(np.isnan(values).any(2))
        if not len(rows):
            break
        approach = partial(move, function, *pairs(theta, points, rows, places), sign)
        known = values[rows, places]
        values[rows, places] = np.where(np.isnan(known), _limits(approach, known, sizes), known)
    return values


def _limits(approach: Approach, known: Array, sizes: Array) -> Array:
    """The limits (holes, r), or NaN where the values do not settle.

    Long steps come first, extrapolated, since beside 0/0 short ones lose their digits. Shorter ones
    serve where the approach is not smooth, as for x·log(x), if they bear out the longer ones.
    """
    limit, error, leeway = (np.full(known.shape, start) for start in (np.nan, np.inf, np.inf))
    # A hole is isolated: inside an undefined part, the values right beside it are undefined too.
    beside = approach(np.arange(len(known)), np.array([1e-7]))[:, 0]
    wanted = np.isnan(known) & np.isfinite(beside)
    for step in (1e-3, 1e-5, 1e-7, 1e-14, 1e-40):
        live = np.flatnonzero((wanted & (error > 1e-7)).any(1))
        if not len(live):
            break
        a, b, c, d = approach(live, step * np.arange(1, 5)).transpose(1, 0, 2)
        guess = 4 * a - 6 * b + 4 * c - d
        doubt = abs(a - 3 * b + 3 * c - d) / np.maximum(abs(a), np.where(sizes > 0, sizes, 0.1))
        better = wanted[live] & (doubt < error[live]) & ~(abs(guess - limit[live]) > leeway[live])
        for kept, new in ((limit, guess), (error, doubt), (leeway, 10 * abs(a - d))):
            kept[live] = np.where(better, new, kept[live])
    return np.where(error <= 1e-5, limit, np.nan)


def _parameters(
    function: Function, theta: Array, points: Points, sign: int, holes: Array, steps: Array
) -> Array:
    at, scope = theta[holes], function.scope
    reach = slant(at.shape[1]) * function.sizes_at(at)
    reach = sign * np.where(at + 4e-3 * reach > scope.high, -reach, reach)
    moved = (at[:, None] + steps[:, None] * reach[:, None]).reshape(-1, at.shape[1])
    where = repeated(Points({k: v[holes] for k, v in points.columns.items()}, 1), len(steps))
    return function.values(moved, where).reshape(len(holes), len(steps), -1)


def _factors(
    function: Function, theta: Array, points: Points, sign: int, holes: Array, steps: Array
) -> Array:
    """Each numeric factor moves by a share of its size, or at zero of its smallest other size."""
    columns = {}
    for number, (name, column) in enumerate(points.columns.items()):
        columns[name] = column[holes].repeat(len(steps), 1)
        if column.dtype.kind == "f":
            others = abs(function.scope.points.columns[name])
            least = others[others > 0].min() if others.any() else 1.0
            reach = 0.8**number * np.where(column[holes] == 0, least, abs(column[holes]))
            columns[name] = columns[name] + sign * steps * reach
    try:
        return function.values(theta[holes], Points(columns, len(steps)))
    except (LookupError, TypeError):  # The function knows only the levels themselves.
        return np.full((len(holes), len(steps), 1), np.nan)


def splits_a_range(function: Function, pole: Array, point: Points) -> bool:
    """Whether the pole is at a value of one parameter, whatever the values of the others."""
    scope, own = function.scope, np.eye(len(pole), dtype=bool)
    at = np.where(own, pole, scope.samples[:2, None]).reshape(-1, len(pole))
    inward = np.where(2 * pole < scope.low + scope.high, 1, -1) * (scope.high - scope.low)
    beside = at + np.tile(own * inward * 1e-4, (len(at) // len(pole), 1))
    there, near = np.split(abs(function.values(np.concatenate([at, beside]), point)), 2)
    return bool((~np.isfinite(there) | (there > _GROWTH * near)).any())


def find_pole(
    function: Function, values: Array, theta: Array, points: Points
) -> tuple[Array, int] | None:
    """A parameter value between two of `theta` where the function is unbounded, and the point.

    Samples never hit a pole, but show it as a spike among their `values`. So zoom in on the largest
    value along some segments from the worst spikes, until the top is flat or has grown for good.
    """
    heights = abs(values).reshape(len(theta), -1)
    spikes = smallest(-heights.max(0) / (heights.mean(0) + 1e-300), 3 if function.cheap else 1)
    others = evenly(len(theta), 6 if function.cheap else 3)
    entry = spikes.repeat(len(others))
    start, end = theta[heights.argmax(0)[entry]], theta[np.tile(others, len(spikes))]
    place, output = np.divmod(entry, values.shape[2])
    peaks = np.empty((len(entry), 0))
    for _ in range(18):
        each = np.arange(len(place))
        line = start[:, None] + np.linspace(0, 1, 9)[:, None] * (end - start)[:, None]
        line = np.clip(line, function.scope.low, function.scope.high)
        along = function.values(
            line.reshape(-1, theta.shape[1]), points.take(place.repeat(9)[:, None])
        )
        along = along.reshape(len(place), 9, -1)[each, :, output]
        top = np.where(np.isnan(along), 0, abs(along)).argmax(1)
        left, right = np.maximum(top - 1, 0), np.minimum(top + 1, 8)
        peak = along[each, top]
        if np.isinf(peak).any():
            first = np.isinf(peak).argmax()
            return line[first, top[first]], int(place[first])
        steep = np.minimum(along[each, left] / peak, along[each, right] / peak) < 0.8
        if not steep.any():
            return None
        start, end = line[each, left][steep], line[each, right][steep]
        place, output = place[steep], output[steep]
        peaks = np.column_stack([peaks, abs(peak)])[steep]
    growing = peaks[:, -1] > _GROWTH * peaks[:, -7]
    return (start[growing][0], int(place[growing][0])) if growing.any() else None
