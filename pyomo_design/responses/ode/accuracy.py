"""The tolerance at which differences between solutions keep their digits.

An extended criterion subtracts two responses, and adds their possible errors to the difference.
Where parameters can make up for each other, the difference is a small part of the responses, and
its relative error is larger than theirs by that factor: the cancellation.
"""

import numpy as np

from ...arrays import Array
from ...points import Points
from ..function import Scope

ERROR_GROWTH = 20
"""The error of a solution, in tolerances. The tolerance holds for one step, and errors add."""

_AIM = 150  # the error of an extended value, in the user's tolerances: the manual promises 200
_TIGHTEST = 1e-13
_TIMES = 16
_MOST_WORK = 3  # The steps of a method of order q grow as the q-th root of the accuracy.
_ORDERS = {"RK23": 3, "RK45": 5, "BDF": 5, "Radau": 5, "LSODA": 7, "DOP853": 8}


def reach(scope: Scope, sizes: Array) -> Array:
    """For each parameter, how far from the nominal value the compared values lie."""
    if np.isfinite(width := scope.high - scope.low).all():
        return np.asarray(np.minimum(width / 2, sizes))
    spread = np.minimum(np.ptp(scope.samples, axis=0) / 2, sizes)
    offsets = (scope.samples - scope.samples[0]) / np.where(spread > 0, spread, 1)
    distances = np.linalg.norm(offsets, axis=1)
    return np.asarray(spread * distances[distances > 0].min(initial=1.0))


def like_a_design(points: Points, time: str) -> Points:
    """A few scattered points, each at more times within their range."""
    times = points.columns[time]
    earliest = times[times > 0].min(initial=times.max())
    if points.size < 8 or earliest == 0:  # So few are all that there are.
        return points
    spread = [space(earliest, times.max(), _TIMES // 2) for space in (np.geomspace, np.linspace)]
    columns = {name: column.repeat(_TIMES) for name, column in points.columns.items()}
    columns[time] = np.tile(np.concatenate(spread), points.size)
    return Points(columns, points.size * _TIMES)


def cancellation(values: Array, changes: Array, rank_tolerance: float) -> float:
    """The size of `values` (n, r) over the least that a mix of the `changes` (n, r, p) can be.

    A direction in which nothing changes is left out: no tolerance would help it.
    """
    defined = np.isfinite(values) & np.isfinite(changes).all(2)
    sizes = np.linalg.norm(np.where(defined, values, 0), axis=0)
    if not sizes.any():
        return 1.0
    scaled = (changes / np.where(sizes > 0, sizes, np.inf)[:, None])[defined]
    singular = np.linalg.svd(scaled, compute_uv=False)
    least = singular[singular > rank_tolerance * singular[0]].min(initial=np.inf)
    return float(np.sqrt(np.count_nonzero(sizes)) / least)


def tightened(tolerance: float, method: str, cancellation: float) -> float:
    """The tolerance that keeps the promise, as far as the method can afford it."""
    # Two responses have an error each, and the square of the difference doubles that.
    excess = 4 * ERROR_GROWTH * cancellation / _AIM
    return max(tolerance / min(max(excess, 1), _MOST_WORK ** _ORDERS[method]), _TIGHTEST)
