"""What a classical criterion is to estimate, if not every parameter: `of`, or a vector `g`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ...expressions import from_pyomo
from ...points import NOWHERE
from ...regression import Regression
from ...responses.definition import UserFunction
from ...responses.function import Scope
from ...responses.standardized import Standardized
from ...search.spectrum import Spectrum
from ..targets import Targets, function_of_interest

_DEPENDENT = 1e-9  # a singular value of the scaled gradients that rounding could account for


class LinearForm:
    """The function of the parameters whose gradient is a vector, or a dict by name."""

    def __init__(self, vector: Any, names: Sequence[str]) -> None:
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
            raise InputError(
                "The vector g is zero, so there is nothing to estimate. Give it an entry."
            )
        self._entries = dict(zip(names, entries, strict=True))

    def __call__(self, /, **theta: Any) -> Any:
        return sum(entry * theta[name] for name, entry in self._entries.items())


@dataclass(frozen=True)
class _Selection:
    names: tuple[str, ...]

    def __call__(self, /, **theta: Any) -> list[Any]:
        return [theta[name] for name in self.names]


def read_of(regression: Regression, of: Any) -> UserFunction:
    """The quantities of interest, from names, a function of the parameters or Pyomo expressions."""
    if from_pyomo.is_expression(of) or callable(of):
        return function_of_interest(regression, of, "of")
    listed = list(of) if isinstance(of, Iterable) and not isinstance(of, str) else [of]
    if listed and all(map(from_pyomo.is_expression, listed)):
        return function_of_interest(regression, listed, "of")
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(
            "of must be a list of parameters' names, or one function that returns the quantities "
            f"of interest, not {of!r}."
        )
    checks.known_names(listed, regression.parameters, "of", "parameters")
    if twice := [name for name in listed if listed.count(name) > 1]:
        raise InputError(f"of names {twice[0]!r} twice. Name each parameter once.")
    names = tuple(name for name in regression.parameters if name in listed)
    return function_of_interest(regression, _Selection(names), "of")


def of_quantities(regression: Regression, of: UserFunction, scope: Scope, *, mean: bool) -> Targets:
    """The gradients of the quantities. With `mean`, a trace gives the mean of their variances."""
    function = of.bind(replace(scope, points=NOWHERE), None)
    count = function.values(scope.samples[:1], NOWHERE).shape[2]
    unit = np.full((1, 1, 1), np.sqrt(count) if mean else 1.0)
    aims = Targets(
        Standardized(function, regression.parameters, "of", lambda *_: unit, steady=True)
    )
    if not aims(scope.samples).any():
        raise InputError(
            "of is constant to first order at the nominal value: its gradient is zero. "
            "Choose quantities that change with the parameters there."
        )
    return aims


def check_independent(gradients: Array, *, everywhere: bool) -> None:
    """Refuse gradients (k, p, s) that are dependent at all k nominal values, or at any of them."""
    rows = gradients / np.maximum(abs(gradients).max(2, keepdims=True), 1e-300)
    independent = Spectrum.of(rows, _DEPENDENT).regular
    if not (independent.all() if everywhere else independent.any()):
        raise InputError(
            "The quantities in of are not independent: one follows from the others to first order, "
            "so their confidence ellipsoid has no volume. Leave it out, or use AOptimal."
        )
