"""What every kind of response can do: give values and derivatives for batches of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import EPSILON, Array
from ..points import Points

_ZERO = 1e-9  # A difference of equal sums, or of a solver's results, is no larger than this share.


@dataclass(frozen=True, eq=False)
class Scope:
    """Where a function will be used: parameter values between `low` and `high`, and points.

    `samples` (m, p) are values from that range, the nominal one first.
    """

    samples: Array
    low: Array
    high: Array
    points: Points

    @classmethod
    def at(cls, nominal: Array, points: Points) -> "Scope":
        """The scope of a single nominal value, with no bounds."""
        return cls(nominal[None], nominal - np.inf, nominal + np.inf, points)


class Function(ABC):
    """A function of p parameters and some factors, with r outputs.

    Given m parameter values and n points, values have shape (m, n, r) and derivatives
    (m, n, r, p). An entry that is undefined is NaN.
    """

    noise = 4 * EPSILON
    """The relative error of a value."""

    rank_tolerance = 1e-12
    """The relative size below which a singular value of the scaled derivatives counts as zero."""

    cheap = True
    """Whether a large batch costs little more than a small one."""

    smooth = True
    """False if it is known to have kinks."""

    opaque: str | None = None
    """Why nothing can be proved about the function, or None if it was traced."""

    residues: Array | None = None
    """For each output that is zero but for erratic rounding, the size of that; else 0."""

    failure: BaseException | None = None
    """The last exception that was taken as an undefined value."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.sizes = np.where(scope.samples[0] == 0, 1.0, abs(scope.samples[0]))
        """For each parameter, the distance over which the function changes at the nominal value."""

    def sizes_at(self, theta: Array) -> Array:
        """The same at other values. They grow in proportion to a parameter."""
        growth = abs(theta) / np.maximum(abs(self.scope.samples[0]), self.sizes)
        return np.asarray(self.sizes * np.maximum(growth, 1))

    @abstractmethod
    def values(self, theta: Array, points: Points) -> Array:
        """The outputs."""

    @abstractmethod
    def jacobian(self, theta: Array, points: Points, *, rough: bool = False) -> tuple[Array, Array]:
        """The outputs and their derivatives. `rough` allows half the digits, if that is faster."""

    def hessian(self, theta: Array, points: Points) -> Array | None:
        """Exact second derivatives (n, r, p, p) at one value, if the function has them."""
        return None


class Memory:
    """The latest results at single parameter values, since searches return to the nominal one."""

    def __init__(self) -> None:
        self._results: dict[tuple[Any, ...], Array] = {}

    def recall(
        self, compute: Callable[[Array, Points], Array], theta: Array, points: Points
    ) -> Array:
        if len(theta) > 1 or points.size > 4096:
            return compute(theta, points)
        key = (theta.tobytes(), *(tuple(v.ravel().tolist()) for v in points.columns.values()))
        result = self._results.pop(key, None)
        self._results[key] = result = compute(theta, points) if result is None else result
        if len(self._results) > 64:
            del self._results[next(iter(self._results))]
        return result.copy()


class PointMemory:
    """A function of the points alone that keeps its latest small results, as new arrays.

    `compute` takes n points and gives (n, ...), or (1, ...) if that holds for all. The result has
    one more axis in front: of length 1, or m where each parameter value has its own points.
    """

    def __init__(self, compute: Callable[[Points], Array]) -> None:
        self._compute, self._memory = compute, Memory()

    def __call__(self, points: Points) -> Array:
        count = max((len(v) for v in points.columns.values() if v.ndim == 2), default=1)
        flat = {name: column.reshape(-1) for name, column in points.spread_over(count).items()}
        result = self._memory.recall(
            lambda _, some: self._compute(some), np.empty(0), Points(flat, count * points.size)
        )
        return result[None] if len(result) == 1 else result.reshape(count, -1, *result.shape[1:])


def rounding_only(sizes: Array) -> Array:
    """Which outputs, of these sizes, are so small beside the largest that they may be zero."""
    return np.asarray(sizes < _ZERO * sizes.max())


def outputs(result: Any) -> list[Any]:
    """What a user's function returned, as a list with an entry for each response."""
    return list(result) if isinstance(result, tuple | list) else [result]


def differences(
    values: Callable[[Array, Points], Array],
    theta: Array,
    points: Points,
    steps: Array,
    scope: Scope,
    *,
    rough: bool = False,
) -> tuple[Array, Array]:
    """Values and finite differences with `steps` (m, p), of second order unless `rough`.

    At a bound of the scope the steps go inward. Where one side is undefined the other is used.
    """
    count, size = theta.shape
    first = np.where(theta + 2 * steps > scope.high, -steps, steps)
    inside = (theta - first >= scope.low) & (theta - first <= scope.high)
    offsets = [first] if rough else [first, np.where(inside, -first, 2 * first)]
    moved = [theta[:, None] + offset[:, None] * np.eye(size) for offset in offsets]
    stacked = np.concatenate([theta[:, None], *moved], axis=1)
    everything = values(stacked.reshape(-1, size), repeated(points, stacked.shape[1]))
    everything = everything.reshape(count, -1, *everything.shape[1:])
    centre = everything[:, 0]
    rises = np.split(np.moveaxis(everything[:, 1:] - centre[:, None], 1, -1), len(offsets), -1)
    runs = [((theta + offset) - theta)[:, None, None] for offset in offsets]
    slopes = [rise / run for rise, run in zip(rises, runs, strict=True)]
    if rough:
        return centre, slopes[0]
    both = (runs[1] * slopes[0] - runs[0] * slopes[1]) / (runs[1] - runs[0])
    one_sided = np.where(np.isfinite(slopes[0]), slopes[0], slopes[1])
    return centre, np.where(np.isfinite(both), both, one_sided)


def slant(size: int) -> Array:
    """A direction with entries near one that lies in no special plane, such as ka == ke."""
    return np.asarray(np.sqrt(np.arange(2, size + 2) + np.pi) % 1 + 0.5)


def repeated(points: Points, times: int) -> Points:
    """The points for a batch in which each parameter value is repeated `times` times."""
    columns = {k: v.repeat(times, 0) if v.ndim == 2 else v for k, v in points.columns.items()}
    return Points(columns, points.size)


def describe(values: Mapping[str, Any]) -> str:
    """Named values for a message: a=1, b='x'."""
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    return ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}"
        for name, value in plain.items()
    )
