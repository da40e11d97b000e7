"""The classical criteria, which look at the information matrix M of the design."""

import copy
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks, tables
from ...arrays import Array
from ...errors import InputError
from ...expressions import from_pyomo
from ...points import Points
from ...priors import Prior, prior_nodes
from ...regions import Box, FiniteSet
from ...regression import Regression, bind, nominal_vector
from ...responses.function import Scope
from ...responses.standardized import Standardized
from ...search.nominals import Nominals
from .. import targets
from ..criterion import Criterion
from ..known import known_root
from ..nominal_values import nominals_of
from ..oracle import Context, Oracle
from . import interest
from .averaging import Average
from .functions import Determinant, InformationFunction, PartialDeterminant, Precision
from .oracle import InformationOracle


class _Classical(Criterion):
    _phi: InformationFunction

    def __init__(
        self,
        regression: Regression,
        *,
        prior: Prior | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        standardize: bool = False,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(regression)
        if prior is not None and worst_case_over is not None:
            raise InputError("prior= averages and worst_case_over= takes the least. Give only one.")
        if standardize and worst_case_over is None:
            raise InputError("standardize=True compares nominal values. Give worst_case_over= too.")
        self._standardize = standardize
        self._known = known_root(known, regression.parameters)
        self._nominals = nominals_of(regression, worst_case_over)
        self._probabilities: Array | None = None
        self._approximate = False
        if prior is not None:
            checks.instance(prior, Prior, "prior")
            rows, self._probabilities, self._approximate = prior_nodes(
                prior, regression.parameters, nominal_vector(regression)
            )
            self._nominals = Nominals.listed(rows)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        raise NotImplementedError

    def _function(self, aims: targets.Targets, samples: Array) -> InformationFunction:
        return self._phi

    def _bind(self, context: Context) -> Oracle:
        samples = self._nominals.sample(4, np.random.default_rng(0))
        open_ = np.full(samples.shape[1], np.inf)
        model = bind(
            self.regression, Scope(samples, -open_, open_, context.points), context.executor
        )
        aims = self._targets(model, context)
        return InformationOracle(
            model,
            self._function(aims, samples),
            aims,
            self._nominals,
            context,
            known=self._known / np.sqrt(context.runs),
            probabilities=self._probabilities,
            approximate=self._approximate,
            optimum=self._local_optimum(context) if self._standardize else None,
        )

    def _local_optimum(self, context: Context) -> Any:
        """A function that gives the best value that any design has at one nominal value."""
        best = context.optimum
        if best is None:
            raise InputError(
                "standardize=True compares with the best designs. Pass candidates=...."
            )

        @cache
        def remembered(values: tuple[float, ...]) -> float:
            local = copy.copy(self)
            local._nominals, local._standardize = Nominals.listed(np.array([values])), False
            local._known = self._known / np.sqrt(context.runs)
            return best(local)

        return lambda nominal: remembered(tuple(nominal))


class _OverParameters(_Classical):
    _averaged = False

    def __init__(
        self,
        regression: Regression,
        *,
        of: Any = None,
        prior: Prior | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        standardize: bool = False,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            regression,
            prior=prior,
            worst_case_over=worst_case_over,
            standardize=standardize,
            known=known,
        )
        self._of = None if of is None else interest.read_of(regression, of)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        scope = model.function.scope
        if self._of is not None:
            return interest.of_quantities(self.regression, self._of, scope, mean=self._averaged)
        unit = np.sqrt([len(model.parameters) if self._averaged else 1])
        return targets.of_parameters(self.regression, scope, unit)


class DOptimal(_OverParameters):
    """det(M)^(1/p): a small confidence ellipsoid.

    D, A and E take `of=`: the names of the s parameters of interest, or a function that returns s
    quantities. With their derivatives K, (K'M⁻K)⁻¹ then takes the place of M, and s that of p.

    Every classical criterion takes `prior=` for an average over parameter values, or
    `worst_case_over=` for the least value over them; with `standardize=True`, the least efficiency.
    `known=` is an information matrix from earlier work, which adds to that of all the runs.
    """

    _phi = Determinant()

    def _function(self, aims: targets.Targets, samples: Array) -> InformationFunction:
        if self._of is None:
            return self._phi
        averaged = self._probabilities is not None
        slopes = aims(samples if self._nominals.rows is None else self._nominals.rows)[:, 0]
        interest.check_independent(slopes, everywhere=averaged)
        # For one quantity it is c-optimality, whose semidefinite bound lands on singular optima.
        single = slopes.shape[2] == 1 and not averaged
        return Precision(spectral=True) if single else PartialDeterminant()


class AOptimal(_OverParameters):
    """p / trace(M⁻¹): a small mean variance of the parameters."""

    _phi = Precision(spectral=False)
    _averaged = True


class EOptimal(_OverParameters):
    """λ_min(M): a small variance in the worst direction."""

    _phi = Precision(spectral=True)


class COptimal(_Classical):
    """1 / c'M⁻c: a small variance of the estimate of g.

    `g` is a function of parameters by name or a Pyomo expression, whose gradient is c; or it is
    the vector c itself.
    """

    _phi = Precision(spectral=True)

    def __init__(
        self,
        regression: Regression,
        g: Any,
        *,
        prior: Prior | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        standardize: bool = False,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            regression,
            prior=prior,
            worst_case_over=worst_case_over,
            standardize=standardize,
            known=known,
        )
        if not callable(g) and not from_pyomo.is_expression(g):
            g = interest.LinearForm(g, regression.parameters)
        self._g = targets.function_of_interest(regression, g)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        return targets.of_function(self.regression, self._g, model.function.scope, local=True)


class _OverResponse(_Classical):
    _phi = Precision(spectral=False)
    _averaged: bool

    def __init__(
        self,
        regression: Regression,
        *,
        over: tables.Table | Box | None = None,
        prior: Prior | None = None,
        worst_case_over: FiniteSet | Box | None = None,
        standardize: bool = False,
        known: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            regression,
            prior=prior,
            worst_case_over=worst_case_over,
            standardize=standardize,
            known=known,
        )
        self._over: Average | Points | None
        if self._averaged and isinstance(over, Box):
            self._over, self._approximate = Average(over, regression.factors), True
        else:
            self._over = targets.read_over(regression, over)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        if isinstance(self._over, Average):
            aims = self._over.targets(model)
        else:
            aims = targets.of_response(model, self._over, context, averaged=self._averaged)
        samples = model.function.scope.samples
        if not (aims(samples[:1]).any() or aims(samples).any()):
            raise InputError(
                "The response does not depend on the parameters where it is to be predicted, so "
                "there is nothing to estimate. Check over, the candidates and the nominal value."
            )
        return aims


class GOptimal(_OverResponse):
    """1 / the largest f'M⁻f over the points `over`, by default the candidates.

    Several responses add their f'M⁻f.
    """

    _averaged = False


class IOptimal(_OverResponse):
    """1 / the mean of f'M⁻f over a table or a Box `over`, by default over the candidates."""

    _averaged = True
