"""The array type, and helpers for working on arrays in batches."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPSILON = float(np.finfo(float).eps)


def batches(count: int, width: int, room: int = 1 << 18) -> Iterator[slice]:
    """Split `count` items of `width` numbers each into slices of about `room` numbers."""
    step = max(1, room // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def squares(values: Array) -> Array:
    """The sum of squares along the last axis."""
    total: Array = np.einsum("...i,...i->...", values, values)
    return total


def smallest(values: Array, count: int) -> Array:
    """The positions of the `count` smallest values, smallest first."""
    if len(values) <= 4 * count:
        return np.argsort(values, kind="stable")[:count]
    chosen = np.argpartition(values, count)[:count]
    return chosen[np.argsort(values[chosen], kind="stable")]


def evenly(count: int, most: int) -> Array:
    """At most `most` positions out of `count`, evenly spaced, the ends included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def read_only(values: Array) -> Array:
    """A copy that cannot be written to."""
    copy = np.array(values)
    copy.flags.writeable = False
    return copy
