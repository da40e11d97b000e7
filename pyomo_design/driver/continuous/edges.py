"""Maxima on the edge of the runs that a model allows.

A search along the axes stops where it meets an edge that slants. The model's margins tell how the
edge runs, so SLSQP can follow it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ...arrays import Array

_NUDGE = 1e-5  # in units, for a derivative
_INSIDE = 1e-9  # in units: the distance that is kept from an edge, which SLSQP misses by a hair
_SAME = 1e-7  # in units: a level this near to an end of its range is that end
_ITERATIONS = 60
_RETREATS = np.append(0, np.geomspace(1e-9, 0.3, 18))[:, None]  # shares of the way back


def along_edges(
    function: Callable[[Array], Array],
    margins: Callable[[Array], Array],
    start: Array,
    units: Array,
    box: tuple[Array, Array],
) -> Array:
    """A local maximum of `function` (n,) in the box, where no `margins` (n, k) are negative.

    It is no lower than `start`, which must be such a point.
    """
    low, high = box

    @lru_cache(maxsize=2)
    def linearized(*x: float) -> tuple[Array, Array]:
        """The function and then the margins, and their slopes."""
        z, nudges = np.clip(x * units, low, high), _NUDGE * np.diag(units)
        ahead, behind = np.minimum(z + nudges, high), np.maximum(z - nudges, low)
        stencil = np.vstack([ahead, behind, z])
        values = np.c_[function(stencil), margins(stencil)].T
        spans = (ahead - behind).diagonal() / units
        changes = np.subtract(*np.split(values[:, :-1], 2, axis=1))
        return values[:, -1], changes / np.where(spans > 0, spans, 1.0)

    steepness = abs(linearized(*start / units)[1]).max(1)
    rows = np.flatnonzero(steepness > 0)  # A margin that is flat or undefined shows no way.
    if len(rows) < 2 or rows[0] != 0:
        return start

    def values(x: Array) -> Array:
        return np.asarray(linearized(*x)[0][rows] / steepness[rows])

    def slopes(x: Array) -> Array:
        return np.asarray(linearized(*x)[1][rows] / steepness[rows, None])

    def loss(x: Array) -> float:
        return -float(values(x)[0])

    def slope(x: Array) -> Array:
        return np.asarray(-slopes(x)[0])

    limits: Any = {
        "type": "ineq",
        "fun": lambda x: values(x)[1:] - _INSIDE,
        "jac": lambda x: slopes(x)[1:],
    }
    result = minimize(
        loss,
        start / units,
        jac=slope,
        method="SLSQP",
        bounds=list(zip(low / units, high / units, strict=True)),
        constraints=limits,
        options={"maxiter": _ITERATIONS, "ftol": 1e-11},
    )
    end = np.clip(np.where(np.isfinite(result.x), result.x * units, start), low, high)
    neat = np.select([end - low < _SAME * units, high - end < _SAME * units], [low, high], end)
    trials = np.vstack([neat, end + _RETREATS * (start - end), start])
    heights = function(trials)
    good = (margins(trials) >= 0).all(1) & (heights >= heights[-1])
    return np.asarray(trials[good.argmax()] if good.any() else start)
