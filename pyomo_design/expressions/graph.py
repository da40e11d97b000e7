"""Tracing: a NumPy function that is called on Symbols leaves its expression in a Graph.

Pyomo's own trees have no expm1, log1p, minimum or maximum, and do not share subexpressions.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

MAX_NODES = 20_000


class UntraceableError(Exception):
    """The function does something that no expression can record."""


class Node(NamedTuple):
    """An operation on earlier nodes, or an "input" or a "constant" with its `value`."""

    operation: str
    arguments: tuple[int, ...] = ()
    value: Any = None


class Graph:
    """Nodes in the order of evaluation. An expression that occurs twice is stored once."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.limit = float(MAX_NODES)
        self._positions: dict[Node, int] = {}

    def input(self, name: str) -> "Symbol":
        return self._add(Node("input", value=name))

    def symbol(self, value: Any) -> "Symbol":
        """`value` as a Symbol, where it is one, or a number, or a text."""
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, Symbol):
            return value
        if isinstance(value, Real | np.bool_):
            return self._add(Node("constant", value=float(value)))
        if isinstance(value, str):
            return self._add(Node("constant", value=value))
        raise UntraceableError(f"an operand of type {type(value).__name__}")

    def apply(self, operation: str, *operands: Any) -> "Symbol":
        arguments = tuple(self.symbol(operand).position for operand in operands)
        if operation == "multiply" and arguments[0] == arguments[1]:
            # An interval times itself can come out negative; its square cannot.
            return self.apply("power", operands[0], 2)
        return self._add(Node(operation, arguments))

    def _add(self, node: Node) -> "Symbol":
        if node not in self._positions:
            if len(self.nodes) >= self.limit:
                raise UntraceableError(f"more than {MAX_NODES:,} operations")
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._positions[node])


_PRIMITIVES = {
    getattr(np, name): name
    for names in (
        "add subtract multiply divide negative power absolute minimum maximum sign",
        "exp expm1 log log1p sqrt sin cos tan sinh cosh tanh",
        "arcsin arccos arctan arcsinh arccosh arctanh less less_equal equal",
    )
    for name in names.split()
}

_COMPOSITES: dict[Any, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.square: lambda x: x**2,
    np.reciprocal: lambda x: 1 / x,
    np.float_power: lambda x, y: x**y,
    np.fabs: abs,
    np.exp2: lambda x: 2.0**x,
    np.log2: lambda x: np.log(x) / math.log(2),
    np.log10: lambda x: np.log(x) / math.log(10),
    np.hypot: lambda x, y: np.sqrt(x**2 + y**2),
    np.deg2rad: lambda x: x * (math.pi / 180),
    np.radians: lambda x: x * (math.pi / 180),
    np.greater: lambda x, y: np.less(y, x),
    np.greater_equal: lambda x, y: np.less_equal(y, x),
    np.not_equal: lambda x, y: 1 - np.equal(x, y),
    np.logical_not: lambda x: np.equal(x, 0),
    np.logical_and: lambda x, y: np.minimum(x != 0, y != 0),
    np.logical_or: lambda x, y: np.maximum(x != 0, y != 0),
}


def _clip(x: Any, low: Any, high: Any) -> Any:
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.ones_like: lambda x, dtype=None: 1.0,
    np.zeros_like: lambda x, dtype=None: 0.0,
    np.full_like: lambda x, fill_value, dtype=None: fill_value,
}


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self.__array_ufunc__(ufunc, "__call__", other, self)
    return lambda self, *other: self.__array_ufunc__(ufunc, "__call__", self, *other)


class Symbol:
    """A stand-in for an array that records what is done to it."""

    def __init__(self, graph: Graph, position: int) -> None:
        self.graph = graph
        self.position = position

    @property
    def constant(self) -> Any:
        """The value of a constant, and None for any other node."""
        node = self.graph.nodes[self.position]
        return node.value if node.operation == "constant" else None

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            raise UntraceableError(f"{ufunc.__name__} with options or as a reduction")
        if ufunc in _COMPOSITES:
            return _COMPOSITES[ufunc](*inputs)
        if ufunc not in _PRIMITIVES:
            raise UntraceableError(f"the function {ufunc.__name__}")
        return self.graph.apply(_PRIMITIVES[ufunc], *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3:
            return self.graph.apply("where", *inputs)
        if function not in _FUNCTIONS:
            raise UntraceableError(f"the function {function.__name__}")
        return _FUNCTIONS[function](*inputs, **options)

    def __bool__(self) -> bool:
        raise UntraceableError("an `if` on a parameter or a factor (np.where can be traced)")

    def __float__(self) -> float:
        raise UntraceableError("a conversion to float, as math.exp makes (np.exp can be traced)")

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, NumPy computes exp(x) as x.exp().
        if name in _PRIMITIVES.values():
            return lambda: self.graph.apply(name, self)
        raise AttributeError(f"a traced value has no attribute {name!r}")

    def astype(self, dtype: Any) -> "Symbol":
        if np.dtype(dtype) != np.float64:
            raise UntraceableError(f"a conversion to {np.dtype(dtype)}")
        return self

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.abs)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __and__, __or__ = _operator(np.logical_and), _operator(np.logical_or)
    __invert__ = _operator(np.logical_not)
