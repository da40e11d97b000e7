"""Evaluation of a graph's outputs, on arrays of floats or of intervals."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import intervals
from .graph import Symbol

Step = Callable[[str, Callable[..., Any], list[Any]], Any]
"""From an operation's name, its function on floats, and its operands, to its result."""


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

    def uses(self, *operations: str) -> bool:
        return any(operation in operations for _, operation, _, _ in self._steps)

    def holding(self, inputs: Mapping[str, Any]) -> "Tape":
        """The tape with these inputs fixed, and with what depends on them alone worked out."""
        tape = copy.copy(self)
        tape._start = start = self._start.copy()
        tape._inputs = [(number, name) for number, name in self._inputs if name not in inputs]
        for number, name in self._inputs:
            start[number] = inputs.get(name)
        tape._steps = []
        for step in self._steps:
            number, _, function, arguments = step
            operands = [start[argument] for argument in arguments]
            if any(operand is None for operand in operands):
                tape._steps.append(step)
            else:
                start[number] = function(*operands)
        return tape

    def __call__(self, inputs: Mapping[str, Any], *, enclose: bool = False) -> list[Any]:
        if enclose:
            return self.interpret(inputs, _enclosing)
        values = self._loaded(inputs)
        at = values.__getitem__
        for number, _, function, arguments in self._steps:
            values[number] = function(*map(at, arguments))
        return list(map(at, self._outputs))

    def interpret(self, inputs: Mapping[str, Any], step: Step) -> list[Any]:
        """The outputs in another arithmetic, of which `step` does one operation."""
        values = self._loaded(inputs)
        for number, operation, function, arguments in self._steps:
            values[number] = step(operation, function, [values[each] for each in arguments])
        return [values[number] for number in self._outputs]

    def _loaded(self, inputs: Mapping[str, Any]) -> list[Any]:
        values = self._start.copy()
        for number, name in self._inputs:
            values[number] = inputs[name]
        return values


def _enclosing(operation: str, on_floats: Callable[..., Any], operands: list[Any]) -> Any:
    if operation in ("chain", "total") or any(
        isinstance(operand, intervals.Interval) for operand in operands
    ):
        return intervals.apply(operation, *operands)
    return on_floats(*operands)
