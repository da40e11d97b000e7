"""The size of each state, to which its absolute tolerance refers."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

_SMALL = 1e-3  # A state that is below this share of the size it was given is integrated again.
_SMALLEST = 1e-6  # the least share of its usual peak that a state's own peak counts as
_ROUNDING = 1e-13  # A peak below this share may be mere rounding.
_FINEST = 1e-13  # the least tolerance times size, as a share of the peak: finer chases rounding
_HEADROOM = 100  # A trough this far below the size still gets the relative tolerance.


@dataclass(frozen=True, eq=False)
class Sizes:
    """The usual `peaks` and `troughs` of the states, and which are `observed`: each (states, 1).

    An observed state keeps its digits in a trough, since a log or a proportional sd needs them.
    """

    peaks: Array
    troughs: Array
    observed: Array

    @classmethod
    def of(cls, peaks: Array, observed: Array, paths: Array) -> "Sizes":
        """From some solutions (times, systems, 1, states) at times of observation."""
        peaks, observed = peaks[:, None], observed[:, None]
        return cls(peaks, _troughs(paths, peaks, observed).min(1, keepdims=True), observed)

    def usual(self, tolerance: float) -> Array:
        """The sizes (states, 1) to try first."""
        return _within(_HEADROOM * self.troughs, self.peaks, tolerance)

    def corrected(self, tolerance: float, paths: Array, peaks: Array) -> Array | None:
        """Each system's own sizes (states, systems), or None if the usual ones were good enough."""
        shares = peaks / self.peaks
        own = self.peaks * np.where(shares > _ROUNDING, np.clip(shares, _SMALLEST, 1), 1)
        needed = _within(_troughs(paths, self.peaks, self.observed), own, tolerance)
        usual = self.usual(tolerance)
        return np.minimum(needed, usual) if (needed < _SMALL * usual).any() else None


def _troughs(paths: Array, peaks: Array, observed: Array) -> Array:
    """The least size (states, systems) of an observed state, unless it swings through 0."""
    values = paths[:, :, 0].T
    shares = values.reshape(len(peaks), -1) / peaks
    swinging = (shares > _SMALL).any(1, keepdims=True) & (shares < -_SMALL).any(1, keepdims=True)
    least = abs(values).min(2, where=abs(values) > 0, initial=np.inf)
    return np.where(observed & ~swinging, least, np.inf)


def _within(troughs: Array, peaks: Array, tolerance: float) -> Array:
    return np.asarray(np.clip(troughs, peaks * _FINEST / tolerance, peaks))
