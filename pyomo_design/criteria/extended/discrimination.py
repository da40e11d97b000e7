"""Telling two models apart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import checks
from ...arrays import Array
from ...points import Measure, Points
from ...proof.branching import Budget
from ...proof.region import prove_fit
from ...regions import Ball, Box, FiniteSet
from ...regression import Regression, bind, nominal_vector, with_factors
from ...responses.function import Scope
from ...responses.standardized import Standardized
from ...search.baseline import Baseline
from ...search.geometry import Geometry
from ...search.misfit import Misfit, Rivals
from ...search.nominals import Nominals
from ..criterion import Criterion
from ..oracle import Context, Oracle
from .oracle import FiniteOracle
from .rivals import checked, read_region, scope_of
from .searched import SearchOracle


class TOptimal(Criterion):
    """The least Σ w·Δ² over a `region` of the `rival` model's parameters (Atkinson and Fedorov).

    Δ is the difference between the rival's response and that of `regression` at its nominal
    value, in the standard deviations of `regression`.

        TOptimal(saturating, line, Box({"b0": (-10, 10), "b1": (-10, 10)}))
    """

    def __init__(
        self, regression: Regression, rival: Regression, region: Box | Ball | FiniteSet
    ) -> None:
        super().__init__(regression)
        checks.instance(rival, Regression, "rival")
        self.regression = with_factors(regression, rival.factors)
        self.rival, self.region = rival, region
        self._rivals = read_region(region, rival.parameters)
        centre = nominal_vector(rival)[None]
        if isinstance(self._rivals, Geometry):
            centre = self._rivals.nearest(centre, centre)
        self._centre = Nominals.listed(centre)

    def _bind(self, context: Context) -> Oracle:
        first = Scope.at(nominal_vector(self.regression), context.points)
        truth = checked(bind(self.regression, first, context.executor), first)
        scope = scope_of(self._rivals, self._centre, context.points)
        rival = checked(bind(self.rival, scope, context.executor, like=truth), scope)
        rival.function.noise = max(rival.function.noise, truth.function.noise)
        misfit = LackOfFit(rival, truth, known=np.zeros((0, len(rival.parameters))))
        if isinstance(self._rivals, Geometry):
            return FitOracle(misfit, self._rivals, self._centre, context)
        return FiniteOracle(misfit, self._rivals, self._centre, context)


@dataclass(eq=False)
class LackOfFit(Misfit):
    """The misfit of one model to the nominal response of another, the `truth`."""

    truth: Standardized

    @property
    def opaque(self) -> str | None:
        return super().opaque or self.truth.function.opaque

    def baseline(self, nominal: Array, points: Points) -> Baseline:
        return self._recall(self.truth, self.truth.function.scope.samples[:1], points)

    def confusion(self, twin: Rivals) -> str:
        return f"the rival model agrees with the first at ({self._described(twin.theta)})"

    def _blurred(self, sizes: Array, base: Baseline) -> Array:
        # Where the truth is zero, a fit still leaves the rounding errors of the other points.
        return np.asarray(sizes + self._typical_size * base.unit)

    @cached_property
    def _typical_size(self) -> float:
        scope = self.truth.function.scope
        base = self.baseline(scope.samples[:1], scope.points)
        sizes = abs(base.values / base.unit)
        return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


class FitOracle(SearchOracle):
    """The least lack of fit in a box or a ball."""

    ratio: LackOfFit

    def _bounded(
        self, measure: Measure, level: float, budget: Budget
    ) -> tuple[float | None, Rivals | None]:
        models, centre = (self.ratio.model, self.ratio.truth), self._nominals.low
        return prove_fit(*models, measure, self._geometry, centre, level, budget, self._clock)
