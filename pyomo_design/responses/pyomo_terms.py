"""A response and its noise that are written as explicit Pyomo expressions."""

from collections.abc import Sequence
from typing import Any

from ..expressions import from_pyomo
from .definition import UserFunction
from .function import outputs
from .noise import entries_of, parts_of


def from_terms(
    expr: Any, sd: Any, covariance: Any, factors: Sequence[str], parameters: Sequence[str]
) -> tuple[UserFunction, Any, Any]:
    """The response, `sd` and `covariance`, with a function in place of any expression."""
    names = [*factors, *parameters]

    def function(terms: Sequence[Any], what: str) -> UserFunction:
        return UserFunction(*from_pyomo.as_function(terms, names, what), parameters, what)

    response, _ = from_pyomo.as_function(outputs(expr), names, "The expression")
    if any(map(from_pyomo.is_expression, parts := parts_of(sd))):
        sd = [function([part], "sd") if from_pyomo.is_expression(part) else part for part in parts]
    if any(map(from_pyomo.is_expression, entries := entries_of(covariance))):
        covariance = function(entries, "covariance")
    return UserFunction(response, names, parameters, "The expression"), sd, covariance
