"""The optimum lies between the best design's value and the least bound so far."""

import numpy as np

from ..master.master import Relaxation
from .incumbent import Incumbent

_NOISE = 1e-6  # by which, relatively, a solver's tolerances can leave a bound below a design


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
        distance = self.bound - self.value
        if distance == np.inf:
            return np.inf
        if distance <= (0.0 if self.relaxation is None else self.relaxation.rounding):
            return 0.0
        return distance / max(abs(self.bound), abs(self.value))

    def closed(self, rel_gap: float) -> bool:
        return self.gap <= rel_gap or self.bound - self.value <= self._abs_gap

    def tighten(self, relaxation: Relaxation) -> None:
        """Take an LP's bound, if it is the least so far."""
        if relaxation.bound <= self._bound:
            self._bound, self._relaxation = relaxation.bound, relaxation


class WholeBracket(Bracket):
    """That of whole designs. Its bound is the `relaxed` one, or a lower claim.

    No duals prove a claim, so it stands only as long as no design beats it.
    """

    def __init__(self, incumbent: Incumbent, relaxed: Bracket, abs_gap: float) -> None:
        super().__init__(incumbent, abs_gap)
        self._relaxed = relaxed
        self._claims: list[float] = []

    @property
    def bound(self) -> float:
        least = self.value - _NOISE * abs(self.value)
        return min([self._relaxed.bound, *(claim for claim in self._claims if claim >= least)])

    @property
    def relaxation(self) -> Relaxation | None:
        return self._relaxed.relaxation

    def claim(self, bound: float) -> None:
        """Take a bound that holds for whole designs only."""
        self._claims.append(bound)
