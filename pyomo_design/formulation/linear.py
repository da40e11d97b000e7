"""Pyomo's linear expressions and variables as arrays, and back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from .. import checks
from ..arrays import Array
from ..control import without_collection
from ..errors import InputError
from .problem import Columns


class Form(NamedTuple):
    """constant + Σ coefficients·variables."""

    constant: float
    coefficients: Sequence[float]
    variables: Sequence[Any]


class Range(NamedTuple):
    """low ≤ body ≤ high."""

    low: float
    body: Any
    high: float


def ranged(constraint: Any) -> Range:
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:
        raise InputError(
            f"The constraint {constraint.name!r} has a bound that is no finite number: {error}"
        ) from error
    return Range(-np.inf if low is None else low, body, np.inf if high is None else high)


def is_variable(item: Any) -> bool:
    return isinstance(item, VarData)


def linear_form(expression: Any, what: Callable[[], str]) -> Form | None:
    """The expression's terms, with fixed variables as constants, or None if it is nonlinear."""
    if (form := _plain_form(expression)) is not None:
        return form
    try:
        found = generate_standard_repn(expression, quadratic=False)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{what()} cannot be evaluated: {error}") from error
    if found.nonlinear_expr is not None:
        return None
    return Form(found.constant, found.linear_coefs, found.linear_vars)


def _plain_form(expression: Any) -> Form | None:
    """The fast way, for a sum of free variables or of their multiples by plain numbers."""
    if type(expression) is not LinearExpression:
        return None
    kinds = set(map(type, expression.args))
    numbers: Sequence[Any]
    if kinds == {MonomialTermExpression}:
        numbers, variables = zip(*(term.args for term in expression.args), strict=True)
    elif kinds == {VarData}:
        numbers, variables = [1.0] * expression.nargs(), expression.args
    else:
        return None
    plain = set(map(type, numbers)) <= {float, int} and not any(each.fixed for each in variables)
    return Form(0.0, numbers, variables) if plain else None


@without_collection()
def linear_expression(coefficients: Array, items: Sequence[Any]) -> Any:
    """Σ coefficients·items. It is an expression even if all the coefficients are zero.

    A coefficient may be a mutable Param, and an item any linear expression or a number.
    """
    numbers = coefficients.tolist()
    pairs = zip(numbers, items, strict=True)
    terms = list(pairs if coefficients.dtype == object else compress(pairs, numbers))
    if all(issubclass(kind, VarData) for kind in set(map(type, items))):
        return LinearExpression(list(map(MonomialTermExpression, terms or [(0.0, items[0])])))
    return sum((coefficient * item for coefficient, item in terms), LinearExpression([]))


def columns_of(variables: Sequence[Any]) -> Columns:
    """The bounds of some variables, and which are integers. A fixed one has two equal bounds."""
    if not variables:
        return Columns.weights(0)
    try:
        low, high = np.array([each.bounds for each in variables], dtype=float).T.copy()
    except (ValueError, TypeError) as error:
        raise InputError(f"A variable has a bound that is no finite number: {error}") from error
    low[np.isnan(low)], high[np.isnan(high)] = -np.inf, np.inf
    steps = {key: _step(each) for key, each in {id(v.domain): v for v in variables}.items()}
    for number, variable in enumerate(variables):
        if variable.fixed:
            value = checks.finite(variable.value, f"The fixed value of {variable.name}")
            low[number], high[number] = max(value, low[number]), min(value, high[number])
    return Columns(low, high, np.array([steps[id(each.domain)] for each in variables]))


def _step(variable: Any) -> float:
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(f"The domain of {variable.name} must be real, integer or binary.")
    return float(variable.is_integer())


@contextmanager
def unfixed(variables: Sequence[Any]) -> Iterator[None]:
    """Pyomo reads a fixed variable as a constant. Within this, these keep their coefficients."""
    fixed = [variable for variable in variables if variable.fixed]
    try:
        for variable in fixed:
            variable.fixed = False
        yield
    finally:
        for variable in fixed:
            variable.fixed = True
