"""Local minima of any function on a box, from many starts at once and without derivatives."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..control import Clock


def compass(
    function: Callable[[Array], Array],
    starts: Array,
    steps: Array,
    low: Array,
    high: Array,
    *,
    precision: float,
    reach: int,
    clock: Clock,
) -> tuple[Array, Array]:
    """The points reached and their values.

    Each round looks `reach` times to either side along each axis, out to `steps` (m, d), and
    along the last moves, which follows a slanting valley. A start is done when its steps have
    shrunk by the factor `precision`. All of a round is one call of `function` (k, d) → (k,).
    """
    z, value = starts.copy(), function(starts)
    size, trend = np.ones(len(z)), np.zeros_like(z)
    axes = np.eye(z.shape[1])[(high > low) & steps.any(0)]
    shares = np.concatenate([-np.arange(1, reach + 1), np.arange(1, reach + 1)]) / reach
    pattern = (axes[:, None] * shares[:, None]).reshape(-1, z.shape[1])
    ahead = np.array([1.0, 2.0, 4.0] if len(axes) > 1 else [])[:, None]
    for _ in range(200):
        live = np.flatnonzero(size > precision)
        if not len(live) or not len(axes) or clock.expired:
            break
        moves = pattern * (size[live, None] * steps[live])[:, None]
        moves = np.concatenate([moves, ahead * trend[live, None]], axis=1)
        trials = np.clip(z[live, None] + moves, low, high)
        values = function(trials.reshape(-1, z.shape[1])).reshape(len(live), -1)
        best, rows = values.argmin(1), np.arange(len(live))
        better = values[rows, best] < value[live] - 1e-14 * abs(value[live])
        moved = np.where(better[:, None], trials[rows, best] - z[live], 0.0)
        trend[live] = moved + 0.5 * trend[live] * (better & (best < len(pattern)))[:, None]
        z[live[better]], value[live[better]] = (
            trials[rows, best][better],
            values[rows, best][better],
        )
        far = (abs(moved) > 0.99 * size[live, None] * steps[live]).any(1)
        shrink = 1 / max(2, reach) if len(axes) == 1 else np.where(better, 0.7, 1 / max(2, reach))
        size[live] *= np.where(far, 1.0, shrink)
    return z, value
