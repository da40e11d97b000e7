"""The ends of the pieces in which a batch is integrated. Each costs a fresh start."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

_OWN_COST = 4  # A piece that the systems do not share is longer, and costs about this many.


@dataclass(frozen=True, eq=False)
class Observations:
    """A batch's rising `times`, and for each observation its `place` there and its `system`."""

    times: Array
    place: Array
    system: Array

    @classmethod
    def of_all(cls, times: Array, systems: int) -> "Observations":
        """Every system at every time."""
        return cls(times, *np.indices((len(times), systems)).reshape(2, -1))

    def by_system(self) -> Array:
        """Each system's own times, with shape (times, systems) and padded with 0."""
        size = len(self.times)
        system, place = np.divmod(np.unique(self.system * size + self.place), size)
        rank = np.arange(len(system)) - np.searchsorted(system, system)
        table = np.zeros((rank.max() + 1, system[-1] + 1))
        table[rank, system] = self.times[place]
        return table


def knots(stops: Array, observations: Observations, *, apart: bool) -> Array:
    """The ends (pieces + 1, 1 or systems) of the pieces, given the `stops` (stops, systems).

    If the systems may go `apart`, each keeps its own stops where that makes fewer pieces than
    stopping all for each. No system is observed inside a piece that is not shared.
    """
    times = observations.times
    stops = np.sort(np.minimum(stops, times[-1]), axis=0)
    ends = np.union1d(stops, [0, times[-1]])[:, None]
    if not (apart and np.ptp(stops, axis=1).any()):
        return ends
    ends = min(ends, _meeting(stops, times), key=len)
    least = len(stops) + len(observations.place) / stops.shape[1]
    if _OWN_COST * least >= len(ends):
        return ends
    own = _alone(stops, observations.by_system())
    return own if _OWN_COST * len(own) < len(ends) else ends


def _meeting(stops: Array, times: Array) -> Array:
    """The systems part for each stop that moves, and meet again at each time on the way."""
    low, high = stops.min(1), stops.max(1)
    moving = low < high
    among = np.searchsorted(low[moving], times, "right") > np.searchsorted(high[moving], times)
    shared = np.unique(np.concatenate([low, high, times[among], [0, times[-1]]]))
    return np.sort(np.concatenate([stops[moving], shared[:, None].repeat(stops.shape[1], 1)]), 0)


def _alone(stops: Array, own: Array) -> Array:
    """Each system stops for its `own` times only, as suits points of a continuous space."""
    start = np.zeros((1, stops.shape[1]))
    return np.sort(np.concatenate([start, np.minimum(stops, own.max(0)), own]), axis=0)
