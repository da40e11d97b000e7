"""Evaluation of a graph's outputs, on arrays of floats or of intervals."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import intervals
from .graph import Symbol


def _chain(a: Any, b: Any) -> Any:
    product = np.multiply(a, b)
    if np.isnan(product.sum()):
        return np.where((a == 0) | (b == 0), 0.0, product)
    return product


_ON_FLOATS: dict[str, Callable[..., Any]] = {
    "chain": _chain,
    "total": np.add,
    "jump": lambda step: 0.0,
    "power": lambda a, b: a**b,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: (a == b) * 1.0,
}


class Tape:
    """The operations that some outputs need, in order.

    Calling it with a value for each input gives the outputs. Operations on floats alone are done
    in floats, so a term in the factors alone counts as data, with its rounding. With `enclose`,
    an operation on an Interval gives an Interval, and so do those of the chain rule.
    """

    def __init__(self, outputs: Sequence[Symbol]) -> None:
        nodes = outputs[0].graph.nodes
        needed = {output.position for output in outputs}
        for position in range(max(needed), -1, -1):
            if position in needed:
                needed.update(nodes[position].arguments)
        slot = {position: number for number, position in enumerate(sorted(needed))}
        self._outputs = [slot[output.position] for output in outputs]
        self._start: list[Any] = [None] * len(slot)
        self._inputs: list[tuple[int, str]] = []
        self._steps: list[tuple[int, str, Callable[..., Any], list[int]]] = []
        for position, number in slot.items():
            operation, arguments, value = nodes[position]
            if operation == "input":
                self._inputs.append((number, value))
            elif operation == "constant":
                self._start[number] = value if isinstance(value, str) else np.float64(value)
            else:
                function = _ON_FLOATS.get(operation) or getattr(np, operation)
                self._steps.append((number, operation, function, [slot[a] for a in arguments]))

    def __len__(self) -> int:
        return len(self._start)

    @property
    def jumps(self) -> bool:
        """Whether it holds the derivative of a step."""
        return any(operation == "jump" for _, operation, _, _ in self._steps)

    def __call__(self, inputs: Mapping[str, Any], *, enclose: bool = False) -> list[Any]:
        values = self._start.copy()
        for number, name in self._inputs:
            values[number] = inputs[name]
        for number, operation, function, arguments in self._steps:
            operands = [values[argument] for argument in arguments]
            if enclose and (
                operation in ("chain", "total")
                or any(isinstance(x, intervals.Interval) for x in operands)
            ):
                values[number] = intervals.apply(operation, *operands)
            else:
                values[number] = function(*operands)
        return [values[number] for number in self._outputs]
