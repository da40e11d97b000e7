"""The oracle of a box or a ball of rivals, which is searched."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...points import Measure
from ...proof.branching import Budget
from ...search.geometry import Geometry
from ...search.misfit import Misfit, Rivals
from ...search.multistart import Minima, Multistart
from ...search.nominals import Nominals
from ..oracle import Assessment, Context, Cut, Proof, Record
from ..targets import Targets
from .oracle import ExtendedOracle, RivalCut, rivals_of

_PULLS = (0.3, 0.05, -0.15)  # how much of its distance from the mean a drawn rival keeps


class SearchOracle(ExtendedOracle):
    """The least H that descents from many starts find."""

    def __init__(
        self,
        ratio: Misfit,
        geometry: Geometry,
        nominals: Nominals,
        context: Context,
        targets: Targets | None = None,
    ) -> None:
        super().__init__(ratio, nominals, targets)
        self._geometry, self._clock = geometry, context.clock
        rng = np.random.default_rng(context.seed)
        self._search = Multistart(ratio, geometry, nominals, rng, context.clock, context.effort)

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        nominal = self._nominals.low[None]
        guess = Rivals.of(self._geometry.nearest(nominal, nominal), nominal)
        minima = self._search.search(measure, guess, np.inf, thorough=thorough)
        return self._judge(measure, minima, polished=thorough)

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        cuts = super().restore(records)
        if earlier := [cut for cut in reversed(cuts) if cut is not None]:
            self._search.remember(*self.ratio.aim(rivals_of(earlier[:200])[0]))
        return cuts

    def sharpen(self, cuts: Sequence[Cut], shares: Array) -> list[Cut]:
        """Cuts that bind round one minimum have their weighted mean near the optimal rival.

        Kelley's next cut would halve the bracket. Cuts drawn towards that mean shrink it faster.
        """
        far = [number for number, cut in enumerate(cuts) if isinstance(cut, RivalCut)]
        if len(far) < 2:
            return []
        rivals, shares = rivals_of([cuts[number] for number in far])[0], shares[far]
        position = self._search.position(rivals)
        together = (abs(position[:, None] - position).max(2) < 0.25) * shares
        if self._nominals.rows is not None:
            together *= (rivals.nominal[:, None] == rivals.nominal).all(2)
        mean = together / together.sum(1, keepdims=True)
        crowded = np.flatnonzero(np.count_nonzero(together, axis=1) > 1)
        if not len(crowded):
            return []
        blend = np.concatenate(
            [(mean + pull * (np.eye(len(far)) - mean))[crowded] for pull in _PULLS]
        )
        crowded = np.tile(crowded, len(_PULLS))
        nominal = np.clip(blend @ rivals.nominal, self._nominals.low, self._nominals.high)
        if self._nominals.rows is not None:
            nominal = rivals.nominal[crowded]
        drawn = Rivals.of(self._geometry.nearest(blend @ rivals.theta, nominal), nominal)
        drawn, factors = self.ratio.aim(drawn)
        usable = (factors < np.inf) & (self._search.away(drawn) > 1)
        return list(self._cuts_at(drawn[usable], factors[usable]))

    def nearby(self, one: Cut, other: Cut) -> bool:
        if not (isinstance(one, RivalCut) and isinstance(other, RivalCut)):
            return super().nearby(one, other)
        position = self._search.position(rivals_of([one, other])[0])
        return bool(np.ptp(position, axis=0).max() < 5e-3)

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        if value == 0:
            return Proof(0.0)
        lower, witness = self._bounded(measure, value * (1 - gap), budget)
        if witness is None:
            return Proof(lower)
        minima = self._search.polish(measure, self.ratio.aim(witness)[0], thorough=True)
        self._search.remember(minima.rivals, minima.factors)
        found = self._judge(measure, minima, polished=True)
        return Proof(0.0, found if found.value < value * (1 - gap / 2) else None)

    @abstractmethod
    def _bounded(
        self, measure: Measure, level: float, budget: Budget
    ) -> tuple[float | None, Rivals | None]:
        """A lower bound of H that is at most `level`, or a rival at which H is below that."""

    def _admits(self, rivals: Rivals) -> Array:
        nearest = self._geometry.nearest(rivals.theta, rivals.nominal)
        inside = (abs(nearest - rivals.theta) <= 1e-9 * self._search.zone).all(1)
        return np.asarray(inside & (self._search.away(rivals) > 1e-2))

    def _negligible(self, value: float) -> bool:
        """Whether a value is so low that it may be a zero."""
        return True

    def _judge(self, measure: Measure, minima: Minima, *, polished: bool) -> Assessment:
        """The assessment of some minima. A very low one is followed down, as it may be a twin."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        suspect = self._negligible(minima.values[0])
        if suspect and not polished:
            deeper = self._search.polish(measure, minima.rivals[:1], thorough=True)
            minima = self._search.ranked(measure, deeper.rivals + minima.rivals)
        suspect = suspect and self.ratio.differs(minima.rivals[:1], self._search.zone)
        return self._assessment(measure, minima, 8 * self._search.breadth, suspect=suspect)
