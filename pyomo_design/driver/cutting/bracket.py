"""The optimum lies between the best design's value and the least bound so far."""

import numpy as np

from ..master.master import Relaxation
from .incumbent import Incumbent


class Bracket:
    """Owns the `bound`, and measures its distance from the incumbent's value."""

    def __init__(self, incumbent: Incumbent, abs_gap: float = 0.0) -> None:
        self._incumbent, self._abs_gap = incumbent, abs_gap
        self._bound = np.inf
        self._relaxation: Relaxation | None = None

    @property
    def value(self) -> float:
        return self._incumbent.value

    @property
    def bound(self) -> float:
        return self._bound

    @property
    def relaxation(self) -> Relaxation | None:
        """The LP that gave the least bound."""
        return self._relaxation

    @property
    def gap(self) -> float:
        """The relative distance between the value and the bound."""
        distance = self._bound - self.value
        if distance == np.inf:
            return np.inf
        if distance <= (0.0 if self._relaxation is None else self._relaxation.rounding):
            return 0.0
        return distance / max(abs(self._bound), abs(self.value))

    def closed(self, rel_gap: float) -> bool:
        return self.gap <= rel_gap or self._bound - self.value <= self._abs_gap

    def tighten(self, relaxation: Relaxation) -> None:
        """Take an LP's bound, if it is the least so far."""
        if relaxation.bound <= self._bound:
            self._bound, self._relaxation = relaxation.bound, relaxation

    def lower_bound_to(self, bound: float) -> None:
        """Take a bound that holds for whole designs only."""
        self._bound = min(self._bound, bound)
