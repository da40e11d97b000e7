"""Exact derivatives of a graph, as more nodes of the same graph.

Three operations occur only here. "chain" is the product of the chain rule, in which an exact zero
wins over an infinite or undefined factor: dose**h has the derivative 0 in h at dose 0. "total" is
the sum of such products. "jump" is the derivative of a step: zero, and undefined on an interval
across the step.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .graph import Graph, Symbol

_STEPS = ("less", "less_equal", "equal", "sign", "jump")

# The partial derivative in each argument, from the result `r` and the arguments. At a kink the
# slope of one side is taken, since that is the limit along some direction and an average is not.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda r, a, b: 1, lambda r, a, b: 1),
    "total": (lambda r, a, b: 1, lambda r, a, b: 1),
    "subtract": (lambda r, a, b: 1, lambda r, a, b: -1),
    "multiply": (lambda r, a, b: b, lambda r, a, b: a),
    "chain": (lambda r, a, b: b, lambda r, a, b: a),
    "divide": (lambda r, a, b: 1 / b, lambda r, a, b: -(r / b)),
    "negative": (lambda r, a: -1,),
    "power": (lambda r, a, b: _power_rule(a, b), lambda r, a, b: _chain(r, np.log(a))),
    "absolute": (lambda r, a: a.graph.apply("where", a < 0, -1, 1),),
    "minimum": (lambda r, a, b: a <= b, lambda r, a, b: b < a),
    "maximum": (lambda r, a, b: b <= a, lambda r, a, b: a < b),
    "exp": (lambda r, a: r,),
    "expm1": (lambda r, a: np.exp(a),),
    "log": (lambda r, a: 1 / a,),
    "log1p": (lambda r, a: 1 / (1 + a),),
    "sqrt": (lambda r, a: 0.5 / r,),
    "sin": (lambda r, a: np.cos(a),),
    "cos": (lambda r, a: -np.sin(a),),
    "tan": (lambda r, a: 1 + r**2,),
    "sinh": (lambda r, a: np.cosh(a),),
    "cosh": (lambda r, a: np.sinh(a),),
    "tanh": (lambda r, a: (1 / np.cosh(a)) ** 2,),
    "arcsin": (lambda r, a: 1 / np.sqrt(1 - a**2),),
    "arccos": (lambda r, a: -1 / np.sqrt(1 - a**2),),
    "arctan": (lambda r, a: 1 / (1 + a**2),),
    "arcsinh": (lambda r, a: 1 / np.sqrt(1 + a**2),),
    "arccosh": (lambda r, a: 1 / np.sqrt(a**2 - 1),),
    "arctanh": (lambda r, a: 1 / (1 - a**2),),
}


def differentiate(outputs: Sequence[Symbol], inputs: Sequence[Symbol]) -> list[Symbol]:
    """The derivative of each output in each input, in one list where the input varies fastest."""
    graph = outputs[0].graph
    graph.limit = math.inf
    last = max(output.position for output in outputs)
    columns = [_forward(graph, variable, last) for variable in inputs]
    return [graph.symbol(column.get(y.position, 0)) for y in outputs for column in columns]


def _forward(graph: Graph, variable: Symbol, last: int) -> dict[int, Symbol]:
    """The derivative in `variable` of each node up to `last` that depends on it."""
    slopes = {variable.position: graph.symbol(1)}
    for position, (operation, arguments, _) in enumerate(graph.nodes[: last + 1]):
        if not any(argument in slopes for argument in arguments):
            continue
        result, operands = Symbol(graph, position), [Symbol(graph, a) for a in arguments]
        if operation in _STEPS:
            terms = [graph.apply("jump", result)]
        elif operation == "where":
            branches = (slopes.get(argument, 0) for argument in arguments[1:])
            terms = [graph.apply("where", operands[0], *branches)]
            if arguments[0] in slopes:
                terms.append(graph.apply("jump", operands[0] == 0))
        else:
            terms = [
                _chain(graph.symbol(partial(result, *operands)), slopes[argument])
                for partial, argument in zip(_PARTIALS[operation], arguments, strict=True)
                if argument in slopes
            ]
        slopes[position] = terms[0] if len(terms) == 1 else graph.apply("total", *terms)
    return slopes


def _chain(a: Symbol, b: Symbol) -> Any:
    if a.constant is not None and b.constant is not None:
        product = a.constant * b.constant
        if math.isfinite(product) and product == Fraction(a.constant) * Fraction(b.constant):
            return a.graph.symbol(product)
    for one, other in ((a, b), (b, a)):
        if one.constant == 1:
            return other
        if one.constant == -1:
            return -other
    return a.graph.apply("chain", a, b)


def _power_rule(base: Symbol, exponent: Symbol) -> Any:
    if exponent.constant == 2:
        return 2 * base
    lowered = exponent - 1 if exponent.constant is None else exponent.constant - 1
    return _chain(exponent, base**lowered)
