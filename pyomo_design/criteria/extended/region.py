"""The oracle of an extended criterion over a box or a ball."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...arrays import Array, squares
from ...errors import InputError
from ...points import Measure, Points
from ...proof.branching import Budget
from ...proof.region import prove_region
from ...responses.standardized import Standardized
from ...search.geometry import Geometry
from ...search.multistart import Minima, Multistart
from ...search.nominals import Nominals
from ...search.ratio import Baseline, Rivals
from ...search.spectrum import Cone
from ..classical.functions import ConePrecision, InformationFunction, Precision
from ..classical.oracle import InformationOracle
from ..classical.sensitivities import MatrixCut
from ..oracle import Assessment, Context, Cut, NonlinearBound, Proof, Record
from ..targets import Targets
from .oracle import ExtendedOracle, RivalCut, cuts_at, rivals_of

_PULLS = (0.3, 0.05, -0.15)  # how much of its distance from the mean a drawn rival keeps


class RegionOracle(ExtendedOracle):
    """A box or a ball: the least of a search away from θ⁰, and of the limit at θ⁰."""

    def __init__(
        self,
        model: Standardized,
        targets: Targets,
        K: float,
        geometry: Geometry,
        nominals: Nominals,
        context: Context,
    ) -> None:
        super().__init__(model, targets, K, nominals)
        self._geometry, self._clock = geometry, context.clock
        rng = np.random.default_rng(context.seed)
        self._search = Multistart(
            self.ratio, geometry, nominals, rng, context.clock, context.effort
        )
        # The limit depends on the directions that stay in the region, so nominal values on
        # different faces of it have separate oracles.
        groups: dict[bytes, list[Array]] = {}
        for row in [] if nominals.rows is None else nominals.rows:
            groups.setdefault(self._cone(Nominals.listed(row[None])).signs.tobytes(), []).append(
                row
            )
        self._limits = [
            limit_oracle(model, replace(targets, peaks=None), self._cone(group), group, context)
            for group in [Nominals.listed(np.array(rows)) for rows in groups.values()] or [nominals]
        ]
        self.fewest_points = max(limit.fewest_points for limit in self._limits)
        self._rounds, self._limit_binds = 0, 0
        self._recent, self._limit, self._support = (0.0, 0.0), 0.0, 0

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        before, last = self._recent
        settled = abs(last - before) < 0.02 * last < self._limit - last
        if settled and not thorough and measure.points.size >= self._support:
            # The designs have settled and the limit is well above: the known minima only move.
            far = self._judge(measure, self._search.follow(measure), polished=False)
            if far.cuts:
                self._recent = last, far.value
                return far
        limits = [limit.assess(measure, thorough=thorough) for limit in self._limits]
        limit = min(limits, key=lambda assessment: assessment.value)
        hints = self._along(limit.cuts[:1], thorough)
        minima = self._search.search(measure, hints, limit.value, thorough=thorough)
        if thorough and self._widen(minima):
            minima = self._search.polish(measure, minima.rivals, thorough=True)
        # Where the limit is next to nothing itself, a twin would add little.
        far = self._judge(measure, minima, polished=thorough or self._negligible(limit.value))
        self._recent, self._limit = (last, far.value), limit.value
        self._support = min(measure.points.size, len(self._search.width))
        self._rounds += 1
        self._limit_binds += limit.value <= far.value * (1 + 1e-3)
        near = [cut for each in limits if each.value <= 2 * far.value for cut in each.cuts]
        if not far.cuts and not near:
            raise InputError(
                "No parameter value in the region changes what the criterion measures. "
                "Check g or over."
            )
        if far.value < limit.value * (1 - 1e-12) or far.value == 0:
            return far._replace(cuts=far.cuts + near)
        others = [cut for cut in near if cut not in limit.cuts]
        return limit._replace(cuts=limit.cuts + others + far.cuts)

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rows = np.empty((len(cuts), points.size))
        local = np.array([isinstance(cut, MatrixCut) for cut in cuts], dtype=bool)
        for chosen, source in ((local, self._limits[0].rows), (~local, super().rows)):
            if chosen.any():
                rows[chosen] = source(list(compress(cuts, chosen)), points)
        return rows

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        options = [super().restore(records), *(limit.restore(records) for limit in self._limits)]
        cuts = [next(filter(None, each), None) for each in zip(*options, strict=True)]
        if known := [cut for cut in reversed(cuts) if isinstance(cut, RivalCut)]:
            self._search.remember(*self.ratio.aim(rivals_of(known[:200])[0]))
        return cuts

    def nonlinear_bounds(self, points: Points) -> list[NonlinearBound]:
        if self._limit_binds < max(3, self._rounds / 2):
            return []
        return [bound for limit in self._limits for bound in limit.nonlinear_bounds(points)]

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
        return list(cuts_at(drawn[usable], factors[usable]))

    def nearby(self, one: Cut, other: Cut) -> bool:
        if not (isinstance(one, RivalCut) and isinstance(other, RivalCut)):
            return super().nearby(one, other)
        position = self._search.position(rivals_of([one, other])[0])
        return bool(np.ptp(position, axis=0).max() < 5e-3)

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        ratio, geometry, nominals = self.ratio, self._geometry, self._nominals
        if value == 0:
            return Proof(0.0)
        steady = ratio.model.steady and ratio.quantity.steady and geometry.radius == np.inf
        if self._targets.growing or (nominals.rows is None and not steady):
            return Proof(None)
        level = value * (1 - gap)
        lower, witness = prove_region(
            ratio, measure, geometry, nominals, level, budget, self._clock
        )
        if witness is None:
            return Proof(lower)
        minima = self._search.polish(measure, ratio.aim(witness)[0], thorough=True)
        self._search.remember(minima.rivals, minima.factors)
        found = self._judge(measure, minima, polished=True)
        return Proof(0.0, found if found.value < value * (1 - gap / 2) else None)

    def _admits(self, rivals: Rivals) -> Array:
        nearest = self._geometry.nearest(rivals.theta, rivals.nominal)
        inside = (abs(nearest - rivals.theta) <= 1e-9 * self._search.zone).all(1)
        return np.asarray(inside & (self._search.away(rivals) > 1e-2))

    def _cone(self, nominals: Nominals) -> Cone:
        return Cone.at(
            nominals.low, nominals.high, *self._geometry.bounds(nominals.low, nominals.high)
        )

    def _along(self, cuts: Sequence[Cut], thorough: bool) -> Rivals:
        """Starts along the direction in which the limit is weakest, out to the region's edge."""
        lengths = np.array([1, 0.3, 0.1, 1e-2, 1e-3] if thorough else [0.3])
        local = [cut for cut in cuts if isinstance(cut, MatrixCut)]
        shape = (len(local), len(self._search.width))
        nominal = np.reshape([cut.nodes[0] for cut in local], shape)
        directions = np.reshape([cut.tangents[0, :, 0] for cut in local], shape)
        return self._search.along(nominal, directions, lengths)

    def _negligible(self, value: float) -> bool:
        return bool(value <= 1e-8 * self._search.typical)

    def _judge(self, measure: Measure, minima: Minima, *, polished: bool) -> Assessment:
        """The assessment of some minima. A very low one is followed down, as it may be a twin."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        suspect = self._negligible(minima.values[0])
        if suspect and not polished:
            deeper = self._search.polish(measure, minima.rivals[:1], thorough=True)
            minima = self._search.ranked(measure, deeper.rivals + minima.rivals)
        # So close to θ⁰ that the response has not yet moved, there is no telling.
        twin = minima.rivals[:1]
        apart = np.maximum(10 * self._search.zone, 1e-6 * abs(twin.nominal))
        suspect &= bool((abs(twin.theta - twin.nominal) > apart).any())
        if suspect:
            quantity, target = self.ratio.quantity, self.ratio.over.take(twin.target)
            reading = Baseline.of(quantity, twin.nominal, target)
            change, error = reading.change(quantity, quantity.values(twin.theta, target))
            suspect = bool(squares(change.ravel()) > 1e8 * squares(error.ravel()))
        return self._assessment(measure, minima, 8 * self._search.breadth, suspect=suspect)


def limit_oracle(
    model: Standardized, targets: Targets, cone: Cone, nominals: Nominals, context: Context
) -> InformationOracle:
    """The limit of H at the nominal values, along the directions of a cone."""
    plain = cone.free.all() and not cone.signs.any()
    phi: InformationFunction = Precision(spectral=True) if plain else ConePrecision(cone)
    targets = replace(targets, complete=targets.complete and bool(plain))
    return InformationOracle(
        model, phi, targets, nominals, context, known=np.zeros((0, len(cone.free)))
    )
