"""The model of the experiment: a response, its parameters and its noise."""

import copy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import checks, tables
from .arrays import Array
from .design import Design, as_measure
from .errors import InputError
from .expressions import from_pyomo
from .points import Points
from .regions import parameter_rows
from .responses import binding
from .responses.definition import Definition, Restricted, UserFunction, argument_names
from .responses.formula import Formula
from .responses.function import Scope
from .responses.implicit.experiment import read_experiment
from .responses.linear import from_regressors
from .responses.noise import noise_of, parts_of
from .responses.ode.equations import Equations
from .responses.ode.response import Ode
from .responses.pyomo_terms import from_terms
from .responses.standardized import Standardized
from .responses.tabulated import Tabulated

Deviation: TypeAlias = float | Callable[..., Any]
Sd: TypeAlias = Deviation | Sequence[Deviation]
Covariance: TypeAlias = ArrayLike | Callable[..., Any] | None


class Regression:
    """Observations y = response(factors, parameters) + noise of standard deviation `sd`.

    The arguments of `response` that `nominal` names are parameters, and the others without a
    default are factors. It returns one response, or a tuple of several. `sd` is a number, a
    function of any factors and parameters (taken at the nominal value), or a list with one of
    these for each response. For correlated responses give `covariance` instead: a matrix, or such
    a function that returns one.

        Regression(lambda dose, top, half: top * dose / (half + dose), {"top": 1, "half": 25})
    """

    def __init__(
        self,
        response: Callable[..., Any],
        nominal: Mapping[str, float],
        *,
        sd: Sd = 1.0,
        covariance: Covariance = None,
    ) -> None:
        values = _nominal(nominal)
        arguments = argument_names(response, "The response", list(values))
        checks.known_names(values, arguments, "nominal", "arguments of the response")
        function = UserFunction(response, arguments, list(values), "The response")
        self._define(function, values, sd, covariance)

    @classmethod
    def linear(
        cls,
        regressors: Callable[..., Any],
        *,
        names: Sequence[str] | None = None,
        sd: Sd = 1.0,
        covariance: Covariance = None,
    ) -> "Regression":
        """The linear model whose columns `regressors` returns; a constant is allowed.

        The coefficients are called b0, b1, … unless `names` says otherwise, and are nominally 0.

            Regression.linear(lambda x: [1, x, x**2])
        """
        function, coefficients = from_regressors(regressors, names)
        return cls._from(function, dict.fromkeys(coefficients, 0.0), sd, covariance)

    @classmethod
    def from_formula(
        cls, formula: str, table: tables.Table, *, sd: Sd = 1.0, covariance: Covariance = None
    ) -> "Regression":
        """The linear model of a formulaic formula. `table` fixes the levels and any other state.

        The coefficients are named as the columns. A formula is code: it is evaluated, and sees
        the caller's variables.

            Regression.from_formula("x * wet + I(x**2) + soil", candidates)
        """
        caller = sys._getframe(1)
        matrix = Formula(formula, table, {**caller.f_globals, **caller.f_locals})
        return cls._from(matrix, dict.fromkeys(matrix.parameters, 0.0), sd, covariance)

    @classmethod
    def from_sensitivities(
        cls, table: tables.Table, *, by: str, sd: Sd = 1.0, covariance: Covariance = None
    ) -> "Regression":
        """The linear model of derivatives computed elsewhere, with a column for each parameter.

        The column `by` is the one factor. Rows that share its label are the responses of one run.

            Regression.from_sensitivities({"well": ["A", "B"], "k": [1, 2], "s": [3, 1]}, by="well")
        """
        matrix = Tabulated(table, by)
        if matrix.ragged and (covariance is not None or len(parts_of(sd)) > 1):
            raise InputError(
                f"The labels of {by!r} have different numbers of rows, so a covariance or a list "
                "of sd cannot be matched to them. Divide each row by its sd instead."
            )
        return cls._from(matrix, dict.fromkeys(matrix.parameters, 0.0), sd, covariance)

    @classmethod
    def from_expression(
        cls,
        expr: Any,
        *,
        factors: Iterable[Any],
        parameters: Iterable[Any],
        sd: Any = 1.0,
        covariance: Any = None,
    ) -> "Regression":
        """The same from a Pyomo expression, or a tuple of them, and two lists of its Vars.

        The parameters' values are the nominal ones. `sd` and `covariance` may hold expressions.
        """
        variables = from_pyomo.variables_by_name(parameters, "parameters")
        nominal = _nominal({name: variable.value for name, variable in variables.items()})
        names = list(from_pyomo.variables_by_name(factors, "factors"))
        if both := set(names) & set(nominal):
            raise InputError(f"{checks.listed(both)} cannot be both a factor and a parameter.")
        response, sd, covariance = from_terms(expr, sd, covariance, names, list(nominal))
        return cls._from(response, nominal, sd, covariance)

    @classmethod
    def from_ode(
        cls,
        rates: Callable[..., Any],
        nominal: Mapping[str, float],
        *,
        initial: Mapping[str, float | Callable[..., Any]],
        observe: str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | None = None,
        time: str = "time",
        sd: Sd = 1.0,
        covariance: Covariance = None,
        method: str = "LSODA",
        tolerance: float = 1e-9,
        doses: tables.Table | None = None,
    ) -> "Regression":
        """A response that an initial-value problem defines.

        `initial` names the states and gives each one's value at time 0: a number, or a function
        of parameters and factors. `rates` takes any states, parameters and factors by name, and
        returns the states' derivatives, in that order or as a dict. `observe` is a state's name,
        a function like `rates`, or a list of these; by default every state is observed. `time`
        names the factor that is the time. `method` is one of SciPy's integrators, and the default
        switches to a stiff one by itself. `doses` is a table with the columns `time`, `state`,
        `amount` and, for infusions, `duration`. A cell may be a function of the factors.

            Regression.from_ode(lambda y, k: -k * y, {"k": 0.5}, initial={"y": 1})
        """
        values = _nominal(nominal)
        equations = Equations(
            rates,
            initial,
            observe,
            list(values),
            time=time,
            method=method,
            tolerance=tolerance,
            doses=doses,
        )
        return cls._from(Ode(equations), values, sd, covariance)

    @classmethod
    def from_experiment(
        cls,
        experiment: Any,
        *,
        by: str | None = None,
        sd: Any = None,
        covariance: Covariance = None,
    ) -> "Regression":
        """A Pyomo.DoE or parmest `Experiment`, or its labelled model, as it stands.

        Factors and parameters go by their Vars' names. `sd` replaces the `measurement_error`.
        With `by`, that factor names one output, and each measurement is a run of its own.
        """
        implicit = read_experiment(experiment, by)
        sd = implicit.deviations(sd) if covariance is None else sd
        return cls._from(implicit, implicit.nominal, sd, covariance)

    @property
    def nominal(self) -> Mapping[str, float]:
        """The guessed value of each parameter."""
        return MappingProxyType(self._nominal)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in the order that vectors and matrices use."""
        return tuple(self._nominal)

    @property
    def factors(self) -> tuple[str, ...]:
        """The names of the columns that a table of points must have."""
        return self._factors

    def with_nominal(self, nominal: Mapping[str, float]) -> "Regression":
        """The same model with other nominal values for some or all parameters."""
        checks.known_names(nominal, self.parameters, "nominal", "parameters")
        moved = copy.copy(self)
        moved._nominal = _nominal({**self._nominal, **nominal})
        return moved

    def predict(self, points: tables.Table, parameters: tables.Table | None = None) -> Array:
        """The response at n points: shape (n,), or (n, responses) for several.

        `parameters` replaces some or all nominal values. A frame or a file with m rows of them
        gives a first axis of length m.
        """
        where = tables.read_points(points, self.factors, "the points")
        theta = nominal_vector(self)[None]
        if parameters is not None:
            frame = tables.as_frame(parameters, "parameters")
            theta = parameter_rows(frame, self.parameters, "parameters", theta[0])
        with np.errstate(all="ignore"):
            values = bind(self, Scope.at(theta[0], where)).responses(theta, where)
        values = values[..., 0] if values.shape[-1] == 1 else values
        return values if tables.is_frame(parameters) or len(theta) > 1 else values[0]

    def information(self, design: Design) -> pd.DataFrame:
        """The information matrix M = Σ w·f·f' of one run, with f = ∇response / sd."""
        measure, nominal = as_measure(design, self.factors), nominal_vector(self)
        with np.errstate(all="ignore"):
            model = bind(self, Scope.at(nominal, measure.points))
            slopes = model.sensitivities(nominal[None], measure.points)[0]
        matrix = np.einsum("n,nra,nrb->ab", measure.weights, slopes, slopes)
        return pd.DataFrame(matrix, index=list(self.parameters), columns=list(self.parameters))

    def __repr__(self) -> str:
        return f"Regression(factors={list(self.factors)}, nominal={self._nominal})"

    @classmethod
    def _from(
        cls, definition: Definition, nominal: Mapping[str, float], sd: Any, covariance: Any
    ) -> "Regression":
        regression = cls.__new__(cls)
        regression._define(definition, nominal, sd, covariance)
        return regression

    def _define(
        self, definition: Definition, nominal: Mapping[str, float], sd: Any, covariance: Any
    ) -> None:
        self._definition, self._nominal = definition, _nominal(nominal)
        self._noise = noise_of(sd, covariance, self.parameters, definition.factors)
        self._factors = tuple(dict.fromkeys([*definition.factors, *self._noise.factors]))
        if not self._factors:
            raise InputError("The response has no factor: nominal names all of its arguments.")


def nominal_vector(regression: Regression) -> Array:
    return np.array(list(regression.nominal.values()))


def possible(regression: Regression, points: Points) -> Array | None:
    """Which points are runs that the model allows at the nominal value, or None if all are."""
    definition = regression._definition
    if isinstance(definition, Restricted):
        return definition.possible(nominal_vector(regression), points)
    return None


def margins(regression: Regression, points: Points) -> Array:
    """How far the points are within each limit that the model sets on its runs: (n, k)."""
    definition = regression._definition
    if isinstance(definition, Restricted):
        return definition.margins(nominal_vector(regression), points)
    return np.empty((points.size, 0))


def with_factors(regression: Regression, names: Sequence[str]) -> Regression:
    """The same model, for tables that must also have the columns `names`."""
    wider = copy.copy(regression)
    wider._factors = tuple(dict.fromkeys([*regression.factors, *names]))
    return wider


def bind(
    regression: Regression,
    scope: Scope,
    executor: Executor | None = None,
    *,
    like: Standardized | None = None,
) -> Standardized:
    """The response for use within `scope`, in units of its own noise or of the model `like`."""
    noise = regression._noise if like is None else like
    return binding.bind(regression._definition, regression.parameters, noise, scope, executor)


def _nominal(nominal: Mapping[str, float]) -> dict[str, float]:
    if not hasattr(nominal, "items") or len(nominal) == 0:
        raise InputError("nominal must be a dict with the guessed value of each parameter.")
    checks.within_limit(len(nominal), checks.MAX_PARAMETERS, "parameters", "Hold some fixed.")
    return {k: checks.finite(v, f"The nominal value of {k!r}") for k, v in nominal.items()}
