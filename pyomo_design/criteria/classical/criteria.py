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
from .functions import Determinant, InformationFunction, Precision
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
        return targets.of_parameters(self.regression, model.function.scope, np.ones(1))

    def _bind(self, context: Context) -> Oracle:
        samples = self._nominals.sample(4, np.random.default_rng(0))
        open_ = np.full(samples.shape[1], np.inf)
        model = bind(
            self.regression, Scope(samples, -open_, open_, context.points), context.executor
        )
        return InformationOracle(
            model,
            self._phi,
            self._targets(model, context),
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


class DOptimal(_Classical):
    """det(M)^(1/p): a small confidence ellipsoid.

    Every classical criterion takes `prior=` for an average over parameter values, or
    `worst_case_over=` for the least value over them; with `standardize=True`, the least efficiency.
    `known=` is an information matrix from earlier work, which adds to that of all the runs.
    """

    _phi = Determinant()


class AOptimal(_Classical):
    """p / trace(M⁻¹): a small mean variance of the parameters."""

    _phi = Precision(spectral=False)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
        unit = np.sqrt([len(model.parameters)])
        return targets.of_parameters(self.regression, model.function.scope, unit)


class EOptimal(_Classical):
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
            g = _linear_form(g, regression.parameters)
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
        over: tables.Table | None = None,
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
        self._over = targets.read_over(regression, over)

    def _targets(self, model: Standardized, context: Context) -> targets.Targets:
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
    """1 / the mean of f'M⁻f over the points `over`, by default the candidates."""

    _averaged = True


def _linear_form(vector: Any, names: tuple[str, ...]) -> Any:
    if hasattr(vector, "items") and not all(isinstance(key, int) for key, _ in vector.items()):
        checks.known_names(dict(vector), names, "g", "parameters")
        vector = [vector.get(name, 0.0) for name in names]
    if np.ndim(vector) == 0:
        raise InputError(f"g must be a function of the parameters or a vector, not {vector!r}.")
    if np.shape(vector) != (len(names),):
        raise InputError(
            f"The vector g has shape {np.shape(vector)}, but must have length {len(names)}: "
            f"an entry for each of {checks.listed(names)}."
        )
    entries = [checks.finite(entry, "Each entry of g") for entry in vector]
    if not any(entries):
        raise InputError("The vector g is zero, so there is nothing to estimate. Give it an entry.")
    return lambda **theta: sum(c * theta[name] for c, name in zip(entries, names, strict=True))
