"""The ends of the pieces in which a batch is integrated. Each costs a fresh start."""

import numpy as np

from ...arrays import Array


def knots(stops: Array, times: Array, own: Array | None, *, apart: bool) -> Array:
    """The ends (pieces + 1, 1 or systems) of the pieces, given the `stops` (stops, systems).

    The systems are observed at the rising `times`, or each at its `own` one of them. If they may go
    `apart`, each keeps its own stops where that makes fewer pieces than stopping all for each. No
    system is observed inside a piece that is not shared.
    """
    stops = np.sort(np.minimum(stops, times[-1]), axis=0)
    together = np.union1d(stops, [0, times[-1]])[:, None]
    if not (apart and np.ptp(stops, axis=1).any()):
        return together
    if own is not None:
        return np.vstack([np.zeros_like(own), np.minimum(stops, own), own])
    return min(together, _meeting(stops, times), key=len)


def _meeting(stops: Array, times: Array) -> Array:
    """The systems part for each stop that moves, and meet again at each time on the way."""
    low, high = stops.min(1), stops.max(1)
    moving = low < high
    among = np.searchsorted(low[moving], times, "right") > np.searchsorted(high[moving], times)
    shared = np.unique(np.concatenate([low, high, times[among], [0, times[-1]]]))
    return np.sort(np.concatenate([stops[moving], shared[:, None].repeat(stops.shape[1], 1)]), 0)
