"""The oracle of an extended criterion over a box or a ball."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...points import Measure, Points
from ...proof.branching import Budget
from ...proof.region import prove_region
from ...search.geometry import Geometry
from ...search.misfit import Rivals
from ...search.nominals import Nominals
from ...search.ratio import Ratio
from ...search.spectrum import Cone
from ..classical.functions import ConePrecision, InformationFunction, Precision
from ..classical.oracle import InformationOracle
from ..classical.sensitivities import MatrixCut
from ..oracle import Assessment, Context, Cut, NonlinearBound, Record
from ..targets import Targets
from .searched import SearchOracle


class RegionOracle(SearchOracle):
    """A box or a ball: the least of a search away from θ⁰, and of the limit at θ⁰."""

    ratio: Ratio

    def __init__(
        self,
        ratio: Ratio,
        geometry: Geometry,
        nominals: Nominals,
        context: Context,
        targets: Targets,
    ) -> None:
        super().__init__(ratio, geometry, nominals, context, targets)
        # The limit depends on the directions that stay in the region, so nominal values on
        # different faces of it have separate oracles.
        groups: dict[bytes, list[Array]] = {}
        for row in [] if nominals.rows is None else nominals.rows:
            groups.setdefault(self._cone(Nominals.listed(row[None])).signs.tobytes(), []).append(
                row
            )
        self._limits = [
            limit_oracle(ratio, replace(targets, peaks=None), self._cone(group), group, context)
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
        return [next(filter(None, each), None) for each in zip(*options, strict=True)]

    def nonlinear_bounds(self, points: Points) -> list[NonlinearBound]:
        if self._limit_binds < max(3, self._rounds / 2):
            return []
        return [bound for limit in self._limits for bound in limit.nonlinear_bounds(points)]

    def _bounded(
        self, measure: Measure, level: float, budget: Budget
    ) -> tuple[float | None, Rivals | None]:
        ratio, geometry, nominals = self.ratio, self._geometry, self._nominals
        steady = ratio.model.steady and ratio.quantity.steady and geometry.radius == np.inf
        if self._growing is not None or (nominals.rows is None and not steady):
            return None, None
        return prove_region(ratio, measure, geometry, nominals, level, budget, self._clock)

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


def limit_oracle(
    ratio: Ratio, targets: Targets, cone: Cone, nominals: Nominals, context: Context
) -> InformationOracle:
    """The limit of H at the nominal values, along the directions of a cone."""
    plain = cone.free.all() and not cone.signs.any()
    phi: InformationFunction = Precision(spectral=True) if plain else ConePrecision(cone)
    targets = replace(targets, complete=targets.complete and bool(plain))
    return InformationOracle(ratio.model, phi, targets, nominals, context, known=ratio.known)
