"""The extended criteria of Pázman and Pronzato, which guard a whole region of parameters."""

import copy
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, tables
from ...arrays import Array
from ...errors import InputError
from ...regions import Ball, Box, FiniteSet
from ...regression import Regression, bind
from ...responses.standardized import Standardized
from ...search.geometry import BoxGeometry, Geometry
from ...search.nominals import Nominals
from ...search.ratio import Ratio
from ...search.spectrum import Cone
from .. import targets
from ..criterion import Criterion
from ..known import known_root
from ..nominal_values import nominals_of
from ..oracle import Context, Oracle
from .oracle import FiniteOracle
from .region import RegionOracle, limit_oracle
from .rivals import checked, read_region, scope_of


class Extended(Criterion):
    """The least of ‖η(θ) − η(θ⁰)‖² · (K + 1/d(θ)) over the region, for some distance d."""

    _divides_by_response = False

    def __init__(
        self,
        regression: Regression,
        region: Box | Ball | FiniteSet,
        K: float,
        worst_case_over: FiniteSet | Box | None,
        known: ArrayLike | None,
    ) -> None:
        super().__init__(regression)
        self.region = region
        self._rivals = read_region(region, regression.parameters)
        self._K = checks.not_negative(K, "K")
        self._nominals = nominals_of(regression, worst_case_over)
        self._known = known_root(known, regression.parameters)
        self._check_region()

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        raise NotImplementedError

    def _bind(self, context: Context) -> Oracle:
        ratio, aims = self._ratio(context)
        if isinstance(self._rivals, Geometry):
            return RegionOracle(ratio, self._rivals, self._nominals, context, aims)
        return FiniteOracle(ratio, self._rivals, self._nominals, context, aims)

    def _ratio(self, context: Context) -> tuple[Ratio, targets.Targets]:
        scope = scope_of(self._rivals, self._nominals, context.points)
        model = bind(self.regression, scope, context.executor)
        model = checked(model, scope, bounded=self._divides_by_response)
        aims, known = self._targets(model, context), self._known / np.sqrt(context.runs)
        return Ratio(model, aims.quantity, self._K, over=aims.over, known=known), aims

    def _check_region(self) -> None:
        if not isinstance(self._rivals, BoxGeometry):
            return
        low, high = self._rivals.low, self._rivals.high
        for position, name in enumerate(self.regression.parameters):
            for value in (self._nominals.low[position], self._nominals.high[position]):
                if not low[position] <= value <= high[position]:
                    raise InputError(
                        f"The nominal value {name}={value:g} lies outside the region's range "
                        f"({low[position]:g}, {high[position]:g}). Widen the range."
                    )
        if (low == high).all():
            raise InputError("The region is a single point. Let at least one parameter vary.")


class Limit(Criterion):
    """The classical criterion that an extended one tends to as its region shrinks."""

    def __init__(self, extended: Extended) -> None:
        super().__init__(extended.regression)
        self._extended = extended

    def _bind(self, context: Context) -> Oracle:
        ratio, aims = self._extended._ratio(context)
        scope = ratio.model.function.scope
        cone = Cone(np.zeros(len(scope.low)), scope.high > scope.low)
        return limit_oracle(ratio, aims, cone, self._extended._nominals, context)


def with_nominals(criterion: Extended, rows: Array) -> Extended:
    """The same criterion, for the worst of other nominal values."""
    moved = copy.copy(criterion)
    moved._nominals = Nominals.listed(rows)
    moved._check_region()
    return moved


class ExtendedE(Extended):
    """φ_eE: the least of ‖η(θ) − η(θ⁰)‖² · (K + 1/‖θ − θ⁰‖²) over the region.

    `scale` gives each parameter's unit in the norm: a dict, in which one left out has the unit 1,
    or "nominal" for relative changes. A larger `K` gives distant values less say.
    `worst_case_over` takes the least over a set of nominal values θ⁰ too. `known` is an
    information matrix from earlier work, and adds (θ − θ⁰)'·known·(θ − θ⁰) to the first factor.

        ExtendedE(drug, Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)}), scale="nominal")
    """

    def __init__(
        self,
        regression: Regression,
        region: Box | Ball | FiniteSet,
        *,
        K: float = 0,
        scale: Mapping[str, float] | Literal["nominal"] | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(regression, region, K, worst_case_over, known)
        names, nominals = regression.parameters, self._nominals
        self._scale: Array | None = None
        if isinstance(scale, str) and scale == "nominal":
            crossing = (nominals.low <= 0) & (nominals.high >= 0)
            zero = crossing if nominals.rows is None else (nominals.rows == 0).any(0)
            if zero.any():
                raise InputError(
                    f'scale="nominal" cannot use the nominal value 0 of {names[zero.argmax()]!r} '
                    "as a unit. Give scale as a dict."
                )
        elif scale is None or isinstance(scale, Mapping):
            units = scale or {}
            checks.known_names(units, names, "scale", "parameters")
            self._scale = np.array(
                [checks.positive(units.get(n, 1), f"The scale of {n!r}") for n in names]
            )
        else:
            raise InputError(f'scale must be a dict of units or "nominal", not {scale!r}.')

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        return targets.of_parameters(self.regression, model.function.scope, self._scale)


class ExtendedC(Extended):
    """φ_ec: the least of ‖η(θ) − η(θ⁰)‖² · (K + 1/(g(θ) − g(θ⁰))²) over the region.

    `g` is a function of parameters by name, or a Pyomo expression.

        ExtendedC(drug, plausible, lambda a, ke, ka: a * (1 / ke - 1 / ka))
    """

    def __init__(
        self,
        regression: Regression,
        region: Box | Ball | FiniteSet,
        g: Any,
        *,
        K: float = 0,
        worst_case_over: FiniteSet | Box | None = None,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(regression, region, K, worst_case_over, known)
        self._g = targets.function_of_interest(regression, g)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        return targets.of_function(self.regression, self._g, model.function.scope, local=False)


class ExtendedG(Extended):
    """φ_eG: the least of ‖η(θ) − η(θ⁰)‖² · (K + 1/max (η(x, θ) − η(x, θ⁰))²) over the region.

    The maximum is over the points `over`, by default all the candidates.
    """

    _divides_by_response = True

    def __init__(
        self,
        regression: Regression,
        region: Box | Ball | FiniteSet,
        *,
        K: float = 0,
        over: tables.Table | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(regression, region, K, worst_case_over, known)
        self._over = targets.read_over(regression, over)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        return targets.of_response(model, self._over, context)
