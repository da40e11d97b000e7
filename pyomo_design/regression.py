"""The model of the experiment: a response, its parameters and its noise."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from . import checks, tables
from .arrays import Array
from .design import Design, as_measure
from .errors import DesignError, InputError
from .expressions import from_pyomo
from .expressions.graph import Graph
from .points import Points
from .regions import parameter_rows
from .responses.definition import Definition, Restricted, UserFunction, argument_names
from .responses.function import Function, Scope, describe, outputs
from .responses.implicit.experiment import read_experiment
from .responses.ode.equations import Equations
from .responses.ode.response import Ode
from .responses.standardized import Standardized

Deviation: TypeAlias = float | Callable[..., Any]


class Regression:
    """Observations y = response(factors, parameters) + noise of standard deviation `sd`.

    The arguments of `response` that `nominal` names are parameters, and the others without a
    default are factors. It returns one response, or a tuple of several. `sd` is a number, a
    function of any factors and parameters (taken at the nominal value), or a list with one of
    these for each response.

        Regression(lambda dose, top, half: top * dose / (half + dose), {"top": 1, "half": 25})
    """

    def __init__(
        self,
        response: Callable[..., Any],
        nominal: Mapping[str, float],
        *,
        sd: Deviation | Sequence[Deviation] = 1.0,
    ) -> None:
        values = _nominal(nominal)
        arguments = argument_names(response, "The response", list(values))
        checks.known_names(values, arguments, "nominal", "arguments of the response")
        self._define(UserFunction(response, arguments, list(values), "The response"), values, sd)

    @classmethod
    def linear(
        cls,
        regressors: Callable[..., Any],
        *,
        names: Sequence[str] | None = None,
        sd: Deviation | Sequence[Deviation] = 1.0,
    ) -> "Regression":
        """The linear model whose columns `regressors` returns; a constant is allowed.

        The coefficients are called b0, b1, … unless `names` says otherwise, and are nominally 0.

            Regression.linear(lambda x: [1, x, x**2])
        """
        factors = argument_names(regressors, "regressors")
        if names is None:
            prefix = (
                "beta" if any(name[0] == "b" and name[1:].isdigit() for name in factors) else "b"
            )
            names = [f"{prefix}{number}" for number in range(_count(regressors, factors))]
        coefficients = list(names)
        if len({*coefficients, *factors}) < len(coefficients) + len(factors):
            raise InputError("names must differ from each other and from the factors.")

        def response(**values: Any) -> Any:
            point = {name: values[name] for name in factors}
            columns = _columns(regressors(**point), max(map(_size, point.values()), default=1))
            if len(columns) != len(coefficients):
                raise InputError(
                    f"regressors returns {len(columns)} columns for {len(coefficients)} names."
                )
            return sum(values[name] * x for name, x in zip(coefficients, columns, strict=True))

        # At the nominal value the response is zero, whatever the regressors do.
        probe = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(coefficients)))
        function = UserFunction(
            response, [*factors, *coefficients], coefficients, "regressors", probe
        )
        return cls._from(function, _nominal(dict.fromkeys(coefficients, 0.0)), sd)

    @classmethod
    def from_expression(
        cls, expr: Any, *, factors: Iterable[Any], parameters: Iterable[Any], sd: Any = 1.0
    ) -> "Regression":
        """The same from a Pyomo expression, or a tuple of them, and two lists of its Vars.

        The parameters' values are the nominal ones. `sd` may be an expression too.
        """
        variables = from_pyomo.variables_by_name(parameters, "parameters")
        nominal = _nominal({name: variable.value for name, variable in variables.items()})
        names = list(from_pyomo.variables_by_name(factors, "factors"))
        if both := set(names) & set(nominal):
            raise InputError(f"{checks.listed(both)} cannot be both a factor and a parameter.")
        names += nominal
        response, _ = from_pyomo.as_function(outputs(expr), names, "The expression")
        deviations = [
            UserFunction(*from_pyomo.as_function([part], names, "sd"), list(nominal), "sd")
            if from_pyomo.is_expression(part)
            else part
            for part in _parts(sd)
        ]
        function = UserFunction(response, names, list(nominal), "The expression")
        return cls._from(function, nominal, deviations)

    @classmethod
    def from_ode(
        cls,
        rates: Callable[..., Any],
        nominal: Mapping[str, float],
        *,
        initial: Mapping[str, float | Callable[..., Any]],
        observe: str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | None = None,
        time: str = "time",
        sd: Deviation | Sequence[Deviation] = 1.0,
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
        return cls._from(Ode(equations), values, sd)

    @classmethod
    def from_experiment(
        cls, experiment: Any, *, by: str | None = None, sd: Any = None
    ) -> "Regression":
        """A Pyomo.DoE or parmest `Experiment`, or its labelled model, as it stands.

        Factors and parameters go by their Vars' names. `sd` replaces the `measurement_error`.
        With `by`, that factor names one output, and each measurement is a run of its own.
        """
        implicit = read_experiment(experiment, by)
        return cls._from(implicit, _nominal(implicit.nominal), implicit.deviations(sd))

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
        return self._from(
            self._definition, _nominal({**self._nominal, **nominal}), self._deviations
        )

    def predict(
        self, points: tables.Table, parameters: Mapping[str, float] | pd.DataFrame | None = None
    ) -> Array:
        """The response at n points: shape (n,), or (n, responses) for several.

        `parameters` replaces some or all nominal values. A DataFrame of m such values gives a
        first axis of length m.
        """
        where = tables.read_points(points, self.factors, "the points")
        theta = nominal_vector(self)[None]
        if parameters is not None:
            frame = tables.as_frame(parameters, "parameters")
            theta = parameter_rows(frame, self.parameters, "parameters", theta[0])
        with np.errstate(all="ignore"):
            values = bind(self, Scope.at(theta[0], where)).values(theta, where)
        values = values[..., 0] if values.shape[-1] == 1 else values
        return values if isinstance(parameters, pd.DataFrame) or len(theta) > 1 else values[0]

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
    def _from(cls, definition: Definition, nominal: dict[str, float], sd: Any) -> "Regression":
        regression = cls.__new__(cls)
        regression._define(definition, nominal, sd)
        return regression

    def _define(self, definition: Definition, nominal: dict[str, float], sd: Any) -> None:
        self._definition, self._nominal = definition, nominal
        known = [*nominal, *definition.factors]
        self._deviations = [_deviation(part, known, list(nominal)) for part in _parts(sd)]
        extra = (
            n for part in self._deviations if isinstance(part, UserFunction) for n in part.factors
        )
        self._factors = tuple(dict.fromkeys([*definition.factors, *extra]))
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


def bind(regression: Regression, scope: Scope, executor: Executor | None = None) -> Standardized:
    """The response in units of its standard deviation, ready for use within `scope`."""
    few = Scope(scope.samples, scope.low, scope.high, scope.points.take(scope.points.scattered(8)))
    function = _response(regression._definition, few, scope.points, executor)
    parts = [
        p.bind(few, None) if isinstance(p, UserFunction) else p for p in regression._deviations
    ]
    centre = function.values(few.samples[:1], few.points)
    width = centre.shape[2]
    if np.isnan(centre).any(2).all():
        # The nominal value is a 0/0 such as ka == ke, and the values round it have lost digits.
        function.noise = max(function.noise, 1e-8)

    def deviation(nominals: Array, points: Points) -> Array:
        each = [
            np.full((1, 1, 1), part) if isinstance(part, float) else part.values(nominals, points)
            for part in parts
        ]
        sd = each[0] if len(each) == 1 else np.concatenate(np.broadcast_arrays(*each), axis=2)
        if not (valid := (sd > 0) & (sd < np.inf)).all():
            row, place, output = np.argwhere(~valid)[0]
            point = {k: v[row, place] for k, v in points.spread_over(len(nominals)).items()}
            point.update(zip(regression.parameters, nominals[row], strict=True))
            raise InputError(
                f"sd must be positive and finite, but is {sd[row, place, output]:g} at "
                f"{describe(point)}. Leave that point out, or give sd a floor."
            )
        return sd

    sd = deviation(few.samples[:1], few.points)
    if sd.shape[2] not in (1, width):
        raise InputError(
            f"sd has {sd.shape[2]} entries for {width} responses. Give one, or one for each."
        )
    steady = not any(
        isinstance(p, UserFunction) and p.uses_parameters for p in regression._deviations
    )
    model = Standardized(function, regression.parameters, "the response", deviation, steady=steady)
    model.check_size(centre / sd, few.samples[:1], few.points)
    return model


def _response(
    definition: Definition, scope: Scope, points: Points, executor: Executor | None
) -> Function:
    """The bound response. A word among the numbers of `points` is an error, unless it has a use."""
    words = _words_among_numbers(points)
    try:
        function = definition.bind(scope, executor)
        for name, place in list(words.items()):
            if not np.isnan(function.values(scope.samples[:1], points.take(place))).any():
                del words[name]
    except Exception as error:
        if not words or isinstance(error, DesignError):
            raise
        raise _not_numbers(points, next(iter(words))) from error
    if words:
        raise _not_numbers(points, next(iter(words)))
    return function


def _words_among_numbers(points: Points) -> dict[str, Array]:
    """For each column that holds both, the position of its first word."""
    found = {}
    for name, column in points.columns.items():
        words = [isinstance(value, str) for value in column] if column.dtype == object else []
        if any(words) and not all(words):
            found[name] = np.flatnonzero(words)[:1]
    return found


def _not_numbers(points: Points, name: str) -> InputError:
    culprit = tables.first_text(points.columns[name])
    return InputError(f"The factor {name!r} must hold numbers, but {culprit}")


def _nominal(nominal: Mapping[str, float]) -> dict[str, float]:
    if not hasattr(nominal, "items") or len(nominal) == 0:
        raise InputError("nominal must be a dict with the guessed value of each parameter.")
    checks.within_limit(len(nominal), checks.MAX_PARAMETERS, "parameters", "Hold some fixed.")
    return {k: checks.finite(v, f"The nominal value of {k!r}") for k, v in nominal.items()}


def _parts(sd: Any) -> list[Any]:
    parts = list(sd.flat) if isinstance(sd, np.ndarray) else outputs(sd)
    if not parts:
        raise InputError("sd is empty. Give one value, or one for each response.")
    return parts


def _deviation(sd: Any, known: Sequence[str], parameters: Sequence[str]) -> UserFunction | float:
    if isinstance(sd, UserFunction):
        return sd
    if callable(sd):
        return UserFunction(sd, argument_names(sd, "sd", known), parameters, "sd")
    return checks.positive(sd, "sd")


def _size(value: Any) -> int:
    return value.size if isinstance(value, np.ndarray) else 1


def _columns(result: Any, count: int) -> list[Any]:
    """The regressors at `count` points, from a list of columns or a matrix either way round."""
    if not isinstance(result, np.ndarray):
        return list(result) if isinstance(result, Iterator) else outputs(result)
    if count == 1:
        return list(result.flat)
    if result.shape == (count, count):
        raise ValueError("A square matrix does not show which axis holds the points.")
    return list(result.reshape(count, -1).T if len(result) == count else result)


def _count(regressors: Callable[..., Any], factors: Sequence[str]) -> int:
    """The number of columns, from a call on symbols, or else on arrays or numbers."""
    problem = None
    for value in (Graph().input("x"), np.array([0.5]), 0.5, 2.0):
        try:
            with np.errstate(all="ignore"):
                result = regressors(**dict.fromkeys(factors, value))
        except Exception as error:
            problem = error
            continue
        return len(_columns(result, 1))
    raise InputError(
        f"regressors could not be called to count its columns ({problem!r}). Pass names=[...]."
    ) from problem
