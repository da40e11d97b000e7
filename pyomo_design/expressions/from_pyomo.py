"""Pyomo expressions as ordinary NumPy functions, which are then traced like any other."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes

from .. import checks
from ..errors import InputError

_OPERATIONS: list[tuple[Any, Callable[..., Any]]] = [
    (nodes.SumExpression, lambda *terms: _sum(terms)),
    (nodes.ProductExpression, np.multiply),
    (nodes.DivisionExpression, np.divide),
    (nodes.PowExpression, np.power),
    (nodes.NegationExpression, np.negative),
    (nodes.Expr_ifExpression, np.where),
    (nodes.EqualityExpression, np.equal),
    (nodes.numeric_expr.MaxExpression, lambda *terms: reduce(np.maximum, terms)),
    (nodes.numeric_expr.MinExpression, lambda *terms: reduce(np.minimum, terms)),
]


def is_expression(value: object) -> bool:
    """Whether `value` is a Pyomo Var, Param or expression."""
    return hasattr(value, "is_expression_type")


def variables_by_name(variables: Any, what: str) -> dict[str, Any]:
    """Scalar Pyomo Vars by name. An indexed Var stands for its members, a Suffix for its keys."""
    found = {}
    if isinstance(variables, pyo.Suffix):
        variables = list(variables)
    if not (hasattr(variables, "ctype") or isinstance(variables, Iterable)):
        raise InputError(f"{what} must be a list of Pyomo Vars, not {variables!r}.")
    for variable in [variables] if hasattr(variables, "ctype") else variables:
        if getattr(variable, "ctype", None) is not pyo.Var:
            held = (
                f"the {variable.ctype.__name__} {variable}"
                if hasattr(variable, "ctype")
                else repr(variable)
            )
            raise InputError(f"{what} must be a list of Pyomo Vars, but holds {held}.")
        for member in variable.values() if variable.is_indexed() else [variable]:
            found[member.name] = member
    return found


def as_function(
    expressions: Sequence[Any], names: Sequence[str], what: str
) -> tuple[Callable[..., Any], list[str]]:
    """A function of the Vars `names`, by keyword, that gives the expressions; and those it uses.

    Params and other fixed Vars are read at each call.
    """
    roots = [member for expression in expressions for member in _members(expression)]
    for root in roots:
        if not (is_expression(root) or isinstance(root, int | float)):
            raise InputError(f"{what} must be a Pyomo expression, not {root!r}.")
    variables = [leaf for leaf in leaves(roots) if leaf.is_variable_type()]
    for variable in variables:
        if variable.name not in names and not variable.fixed:
            raise InputError(
                f"{what} holds the Var {variable.name!r}, which is not among "
                f"{checks.listed(names)}. List it, or fix it."
            )

    def function(**values: Any) -> tuple[Any, ...]:
        given = {id(v): values[v.name] for v in variables if v.name in values}
        return tuple(evaluated(roots, given))

    return function, list(dict.fromkeys(v.name for v in variables if v.name in names))


def leaves(expressions: Sequence[Any]) -> list[Any]:
    """The Vars and mutable Params in the expressions, in the order of their first use."""
    found = (node for node in _in_order(expressions) if is_expression(node))
    return [node for node in found if node.is_variable_type() or node.is_parameter_type()]


def evaluated(expressions: Sequence[Any], given: Mapping[int, Any]) -> list[Any]:
    """The expressions, with arrays or Symbols `given` for some leaves by their `id`."""
    known = dict(given)
    for node in _in_order(expressions):
        if id(node) not in known:
            known[id(node)] = _value(node, [known[id(a)] for a in _arguments(node)])
    return [known[id(root)] for root in expressions]


def _members(expression: Any) -> list[Any]:
    indexed = is_expression(expression) and expression.is_indexed()
    return list(expression.values()) if indexed else [expression]


def _arguments(node: Any) -> Sequence[Any]:
    return node.args if is_expression(node) and node.is_expression_type() else ()


def _in_order(roots: Sequence[Any]) -> list[Any]:
    """Every node once, after its arguments.

    Pyomo's walkers follow every path to a shared node, and a recurrence has exponentially many.
    """
    done: dict[int, Any] = {}
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        if waiting := [a for a in _arguments(node) if id(a) not in done]:
            stack += [node, *reversed(waiting)]
        else:
            done[id(node)] = node
    return list(done.values())


def _value(node: Any, arguments: Sequence[Any]) -> Any:
    """The value of a node, from those of its arguments."""
    if not is_expression(node):
        return node if isinstance(node, str) else np.float64(node)
    if not node.is_expression_type():
        return _constant(node)
    if node.is_named_expression_type():
        return arguments[0]
    if isinstance(node, nodes.UnaryFunctionExpression):
        return getattr(np, node.getname())(*arguments)
    if isinstance(node, nodes.InequalityExpression):
        return _below(*arguments, strict=node.strict)
    if isinstance(node, nodes.RangedExpression):
        low, body, high = arguments
        return _below(low, body, strict=node.strict[0]) * _below(body, high, strict=node.strict[1])
    for kind, operation in _OPERATIONS:
        if isinstance(node, kind):
            return operation(*arguments)
    if not node.is_potentially_variable() and all(isinstance(a, float | str) for a in arguments):
        return _constant(node)
    raise InputError(
        f"{node} is a {type(node).__name__}, which has no NumPy form. Write it with Pyomo's own "
        "functions, or give the response as a Python function."
    )


def _sum(terms: Sequence[Any]) -> Any:
    """By halves, so that a long sum is not a deep one."""
    if len(terms) < 2:
        return terms[0] if terms else np.float64(0)
    return _sum(terms[: len(terms) // 2]) + _sum(terms[len(terms) // 2 :])


def _constant(node: Any) -> Any:
    number = pyo.value(node, exception=False)
    if number is None:
        raise InputError(f"{node} has no value. Give it one.")
    return np.float64(number)


def _below(a: Any, b: Any, *, strict: bool) -> Any:
    return np.less(a, b) if strict else np.less_equal(a, b)
