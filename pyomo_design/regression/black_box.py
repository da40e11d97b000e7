"""A function that can only be called: derivatives by differences, in the largest calls it takes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..arrays import Array, batches, smallest
from ..points import Points
from .function import Function, Scope, describe, differences, outputs
from .workers import Workers

_STEP = 6e-6  # about the cube root of the machine epsilon, which suits central differences
_ROUGH_STEP = 3e-8


class Calling(Enum):
    """What one call of the function covers."""

    EVERYTHING = auto()  # arrays of parameters and of factors
    ALL_POINTS = auto()  # scalar parameters, arrays of factors
    ONE_POINT = auto()  # scalar parameters, factors as arrays of length one
    SCALARS = auto()


@dataclass(frozen=True)
class Caller:
    """Calls a function for a batch. It can be sent to a worker."""

    function: Callable[..., Any]
    parameters: Sequence[str]
    calling: Calling
    width: int

    def __call__(self, theta: Array, points: Points) -> tuple[Array, BaseException | None]:
        """The values (m, n, r), and the last exception that was taken as an undefined value."""
        columns = points.spread_over(len(theta))
        values = np.full((len(theta), points.size, self.width), np.nan)
        if self.calling is Calling.EVERYTHING:
            flat = {name: column.flatten() for name, column in columns.items()}
            flat.update(zip(self.parameters, theta.T.repeat(points.size, 1), strict=True))
            return values, self._fill(values.reshape(-1, self.width), flat)
        failure = None
        for row, value in enumerate(theta):
            named = dict(zip(self.parameters, value, strict=True))
            for part in self._parts(points.size):
                factors = {name: _own(column[row, part]) for name, column in columns.items()}
                failure = self._fill(values[row, part], factors | named) or failure
        return values, failure

    def _parts(self, size: int) -> Sequence[int | slice]:
        if self.calling is Calling.SCALARS:
            return range(size)
        return list(batches(size, 1, 1 if self.calling is Calling.ONE_POINT else size))

    def _fill(self, values: Array, arguments: dict[str, Any]) -> BaseException | None:
        try:
            result = self.function(**arguments)
        except (ArithmeticError, ValueError) as error:  # how the math module says "undefined"
            return error
        except Exception as error:
            if self.calling is not Calling.EVERYTHING:
                scalars = {k: v for k, v in arguments.items() if np.ndim(v) == 0}
                error.add_note(f"The function was called with {describe(scalars)}.")
            raise
        if isinstance(result, np.ndarray) and result.shape == values.shape[::-1] and self.width > 1:
            result = list(result)
        for number, output in enumerate(outputs(result)):
            values[..., number] = np.squeeze(output)
        return None


class BlackBox(Function):
    """A function that could not be traced, for the reason `opaque`."""

    rank_tolerance = 1e-8

    def __init__(
        self, caller: Caller, scope: Scope, opaque: str, executor: Executor | None
    ) -> None:
        super().__init__(scope)
        self.opaque = opaque
        self.cheap = caller.calling is Calling.EVERYTHING
        self._by_point = caller.calling in (Calling.ONE_POINT, Calling.SCALARS)
        self._tasks = 1 if executor is None else 16
        self._workers = Workers(caller, executor)
        self.sizes = self._calibrated_sizes()

    def values(self, theta: Array, points: Points) -> Array:
        count = len(theta)
        columns = points.spread_over(count)
        if self._by_point and self._tasks > 1:  # Each pair is a call, so pairs can be shared out.
            theta = theta.repeat(points.size, 0)
            columns = {name: column.reshape(-1, 1) for name, column in columns.items()}
        size = points.size if len(theta) == count else 1
        tasks = [
            (theta[part], Points({k: v[part] for k, v in columns.items()}, size))
            for part in batches(len(theta), 1, -(-len(theta) // self._tasks))
        ]
        parts = []
        for part, failure in self._workers.map(tasks):
            parts.append(part)
            self.failure = failure or self.failure
        return np.concatenate(parts).reshape(count, points.size, -1)

    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        steps = (_ROUGH_STEP if rough else _STEP) * np.maximum(abs(theta), self.sizes)
        return differences(self.values, theta, points, steps, self.scope, rough=rough)

    def _calibrated_sizes(self) -> Array:
        """For each parameter, the distance over which the function changes.

        Its nominal size is the first guess, but 0 says nothing and 1e-9 may be a rate or a
        rounded zero. A step is good if the change is far above rounding and close to linear.
        """
        nominal, points = self.scope.samples[0], self.scope.points
        centre = self.values(nominal[None], points)[0]
        sizes = self.sizes.copy()
        for position, unit in enumerate(np.eye(len(nominal))):
            inward = (
                1 if nominal[position] + sizes[position] * _STEP < self.scope.high[position] else -1
            )
            room = (self.scope.high - self.scope.low)[position] / (4 * _STEP) or np.inf
            ladder = sizes[position] * 100.0 ** np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, -6])
            ladder = ladder[ladder <= max(sizes[position], min(room, 1e6))]
            errors = []
            for size in ladder:
                moved = nominal + np.outer([1, 2], inward * _STEP * size * unit)
                near, far = self.values(moved, points) - centre
                change = np.nanmax(abs(near), initial=0)
                bend = np.nanmax(abs(far - 2 * near), initial=0) / change
                errors.append(self.noise * np.nanmax(abs(centre), initial=0) / change + bend**2)
                if errors[-1] < 1e-8:
                    break
            if np.isfinite(errors).any():
                sizes[position] = ladder[smallest(np.array(errors), 1)[0]]
        return sizes


def _own(value: Any) -> Any:
    """A copy, since the function may change its argument in place."""
    return value.copy() if isinstance(value, np.ndarray) else value
