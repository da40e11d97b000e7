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

from .graph import Graph, Symbol, ancestry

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
    rows = gradients(outputs, inputs)
    return [graph.symbol(row.get(number, 0)) for row in rows for number in range(len(inputs))]


def gradients(outputs: Sequence[Symbol], inputs: Sequence[Symbol]) -> list[dict[int, Symbol]]:
    """For each output, its derivatives in the inputs that it depends on, by their numbers."""
    graph = outputs[0].graph
    graph.limit = math.inf
    slopes: dict[int, dict[int, Symbol]] = {}
    for number, variable in enumerate(inputs):
        slopes.setdefault(variable.position, {})[number] = graph.symbol(1)
    for position in ancestry(outputs):
        arguments = graph.nodes[position].arguments
        if any(argument in slopes for argument in arguments):
            slopes[position] = _gradient(graph, position, [slopes.get(a, {}) for a in arguments])
    return [slopes.get(output.position, {}) for output in outputs]


def magnitudes(outputs: Sequence[Symbol], inputs: Sequence[Symbol]) -> list[Symbol]:
    """For each output, the size of the terms that cancel in it as these inputs vary.

    Times the machine epsilon, that bounds its rounding error to first order.
    """
    graph = outputs[0].graph
    sizes = {variable.position: abs(variable) for variable in inputs}
    for position in ancestry(outputs):
        operation, arguments, _ = graph.nodes[position]
        if operation in _STEPS or not any(argument in sizes for argument in arguments):
            continue
        result, operands = Symbol(graph, position), [Symbol(graph, a) for a in arguments]
        size = abs(result)
        if operation == "where":
            size += graph.apply("where", operands[0], *(sizes.get(a, 0) for a in arguments[1:]))
        for partial, argument in zip(_PARTIALS.get(operation, ()), arguments, strict=False):
            if argument in sizes:
                slope = graph.symbol(partial(result, *operands))
                slope = abs(slope) if slope.constant is None else graph.symbol(abs(slope.constant))
                size += _chain(slope, sizes[argument])
        sizes[position] = size
    return [graph.symbol(sizes.get(output.position, 0)) for output in outputs]


def _gradient(graph: Graph, position: int, inner: Sequence[dict[int, Symbol]]) -> dict[int, Symbol]:
    """The derivatives of a node, from those of each of its arguments."""
    operation, arguments, _ = graph.nodes[position]
    result, operands = Symbol(graph, position), [Symbol(graph, a) for a in arguments]
    terms: dict[int, list[Symbol]] = {number: [] for slopes in inner for number in slopes}
    if operation in _STEPS:
        return dict.fromkeys(terms, graph.apply("jump", result))
    if operation == "where":
        for number, parts in terms.items():
            branches = (slopes.get(number, 0) for slopes in inner[1:])
            parts.append(graph.apply("where", operands[0], *branches))
            if number in inner[0]:
                parts.append(graph.apply("jump", operands[0] == 0))
    else:
        for partial, slopes in zip(_PARTIALS[operation], inner, strict=True):
            if slopes:
                outer = graph.symbol(partial(result, *operands))
                for number, slope in slopes.items():
                    terms[number].append(_chain(outer, slope))
    return {
        number: parts[0] if len(parts) == 1 else graph.apply("total", *parts)
        for number, parts in terms.items()
    }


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
