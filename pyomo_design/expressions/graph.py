"""Tracing: a NumPy function that is called on Symbols leaves its expression in a Graph.

Pyomo's own trees have no expm1, log1p, minimum or maximum, and do not share subexpressions.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

MAX_NODES = 20_000


class UntraceableError(Exception):
    """The function does something that no expression can record."""


class ScalarUseError(UntraceableError):
    """The function takes an argument for a single number."""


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
        self.refusal: UntraceableError | None = None
        """The first thing that could not be recorded, even if the function caught the error."""
        self._positions: dict[Node, int] = {}

    def refuse(self, reason: str, kind: type[UntraceableError] = UntraceableError) -> NoReturn:
        error = kind(reason)
        self.refusal = self.refusal or error
        raise error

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
        return self.refuse(f"an operand of type {type(value).__name__}")

    def apply(self, operation: str, *operands: Any) -> "Symbol":
        arguments = tuple(self.symbol(operand).position for operand in operands)
        if operation == "multiply" and arguments[0] == arguments[1]:
            # An interval times itself can come out negative; its square cannot.
            return self.apply("power", operands[0], 2)
        return self._add(Node(operation, arguments))

    def _add(self, node: Node) -> "Symbol":
        if node not in self._positions:
            if len(self.nodes) >= self.limit:
                self.refuse(f"more than {MAX_NODES:,} operations")
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._positions[node])


def ancestry(outputs: Sequence["Symbol"]) -> list[int]:
    """The positions of the outputs and of all that they depend on, in the order of evaluation."""
    nodes = outputs[0].graph.nodes
    found = latest = {output.position for output in outputs}
    while latest := {a for position in latest for a in nodes[position].arguments} - found:
        found |= latest
    return sorted(found)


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
    np.logaddexp: lambda x, y: np.maximum(x, y) + np.log1p(np.exp(-abs(x - y))),
    np.heaviside: lambda x, at_zero: np.where(np.equal(x, 0), at_zero, np.greater(x, 0)),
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


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _stack(parts: Any, axis: int = 0) -> Any:
    return np.array(list(parts), object)


# A function is traced as at a single point, where stacked columns are a vector.
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.clip: lambda x, a_min=None, a_max=None: _clip(x, a_min, a_max),
    np.select: _select,
    np.polyval: lambda coefficients, x: reduce(lambda total, c: total * x + c, coefficients),
    np.stack: _stack,
    np.vstack: _stack,
    np.column_stack: _stack,
    np.atleast_1d: lambda x: x,
    np.copy: lambda x: x,
    np.shape: lambda x: (),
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

    shape = ()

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
            self.graph.refuse(f"{ufunc.__name__} with options or as a reduction")
        if any(isinstance(x, np.ndarray | list | tuple) and np.size(x) > 1 for x in inputs):
            return np.frompyfunc(ufunc, len(inputs), 1)(*(np.array(x, object) for x in inputs))
        if ufunc in _COMPOSITES:
            return _COMPOSITES[ufunc](*inputs)
        if ufunc not in _PRIMITIVES:
            self.graph.refuse(f"the function {ufunc.__name__}")
        return self.graph.apply(_PRIMITIVES[ufunc], *inputs)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3:
            return self.graph.apply("where", *inputs)
        if function not in _FUNCTIONS:
            self.graph.refuse(f"the function {function.__name__}")
        return _FUNCTIONS[function](*inputs, **options)

    def __bool__(self) -> bool:
        self.graph.refuse(
            "an `if` on a parameter or a factor (np.where can be traced)", ScalarUseError
        )

    def __float__(self) -> float:
        self.graph.refuse(
            "a conversion to float, as math.exp makes (np.exp can be traced)", ScalarUseError
        )

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, NumPy computes exp(x) as x.exp().
        ufunc = None if name.startswith("_") else getattr(np, name, None)
        if isinstance(ufunc, np.ufunc) and ufunc.nin == 1:
            return lambda: ufunc(self)
        raise AttributeError(f"a traced value has no attribute {name!r}")

    def copy(self) -> "Symbol":
        return self

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self, min, max)

    def astype(self, dtype: Any) -> "Symbol":
        if np.dtype(dtype) != np.float64:
            self.graph.refuse(f"a conversion to {np.dtype(dtype)}")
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
