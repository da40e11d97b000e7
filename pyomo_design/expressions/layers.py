"""Evaluation of a wide graph, such as a system of equations, with one call for many nodes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .graph import Symbol, ancestry
from .tape import _ON_FLOATS


class Layers:
    """Outputs as a function of inputs, each a row of an array with a column for each case.

    A Tape makes a call of NumPy for each node. Here the nodes of one operation and one depth share
    a call, so a thousand equations of one form take as many calls as one.
    """

    def __init__(self, outputs: Sequence[Symbol], inputs: Sequence[Symbol]) -> None:
        nodes = outputs[0].graph.nodes
        row = {variable.position: number for number, variable in enumerate(inputs)}
        depth = dict.fromkeys(row, 0)
        constants = []
        layers: dict[tuple[int, str], list[int]] = defaultdict(list)
        for position in ancestry(outputs):
            operation, arguments, value = nodes[position]
            if operation == "constant":
                row[position], depth[position] = len(row), 0
                constants.append(value)
            elif arguments:
                depth[position] = 1 + max(depth[argument] for argument in arguments)
                # A power with an array of exponents is many times slower than a square.
                square = operation == "power" and nodes[arguments[1]].value == 2
                layers[depth[position], "square" if square else operation].append(position)
        self._constants = np.array(constants, dtype=float)[:, None]
        self._steps: list[tuple[str, slice, list[Array | slice]]] = []
        for (_, operation), members in sorted(layers.items()):
            operands = np.array([[row[a] for a in nodes[member].arguments] for member in members]).T
            results = slice(len(row), len(row) + len(members))
            operands = operands[:1] if operation == "square" else operands
            self._steps.append((operation, results, [_as_slice(each) for each in operands]))
            row.update(zip(members, range(results.start, results.stop), strict=True))
        self._outputs = np.array([row[output.position] for output in outputs])
        self._size = len(row)

    def __len__(self) -> int:
        """The numbers that are held for each case."""
        return self._size

    def __call__(self, *inputs: Array) -> Array:
        """The outputs. The inputs may come in several arrays, one below the other."""
        rows, filled = np.empty((self._size, inputs[0].shape[1])), 0
        for part in (*inputs, self._constants):
            rows[filled : filled + len(part)] = part
            filled += len(part)
        for operation, results, operands in self._steps:
            values = [
                rows[each] if type(each) is slice else rows.take(each, 0) for each in operands
            ]
            function = _ON_FLOATS.get(operation) or getattr(np, operation)
            if type(function) is np.ufunc:
                function(*values, out=rows[results])
            else:
                rows[results] = function(*values)
        return rows.take(self._outputs, 0)


def _as_slice(rows: Array) -> Array | slice:
    """The rows as a slice if they are evenly spaced or all one, since a slice needs no copy."""
    steps = np.unique(np.diff(rows))
    if len(steps) > 1 or (steps < 0).any():
        return rows
    return slice(int(rows[0]), int(rows[-1]) + 1, int(steps.max(initial=1)))
