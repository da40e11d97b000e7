"""Values of the factors as plain arrays: what the inner code gets in place of a table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, evenly, smallest, squares


@dataclass(frozen=True, eq=False)
class Points:
    """`size` points, with one array for each factor.

    A column has shape (size,), or (m, size) where each of m parameter values has its own points.
    """

    columns: dict[str, Array]
    size: int

    def take(self, index: Array | slice) -> "Points":
        """The points at `index`, which may have two axes."""
        size = len(range(self.size)[index]) if isinstance(index, slice) else index.shape[-1]
        return Points({name: column[index] for name, column in self.columns.items()}, size)

    def join(self, other: "Points") -> "Points":
        """These points followed by the others."""
        columns = {k: np.concatenate([v, other.columns[k]]) for k, v in self.columns.items()}
        return Points(columns, self.size + other.size)

    def spread_over(self, count: int) -> dict[str, Array]:
        """The columns with shape (count, size): one row for each of `count` parameter values."""
        return {k: np.broadcast_to(v, (count, self.size)) for k, v in self.columns.items()}

    def keys(self) -> list[tuple[object, ...]]:
        """A hashable identity for each point."""
        if not self.columns:
            return [()] * self.size
        return list(zip(*(column.tolist() for column in self.columns.values()), strict=True))

    @cached_property
    def coordinates(self) -> Array:
        """The points in the unit cube, shape (size, factors), for deciding which are near."""
        cube = np.zeros((max(1, len(self.columns)), self.size), dtype=np.float32)
        for row, column in zip(cube, self.columns.values(), strict=False):
            if column.dtype.kind != "f":
                column = np.unique(column.astype(str), return_inverse=True)[1]
            low, high = column.min(), column.max()
            row[:] = (column - low) / ((high - low) or 1)
        return cube.T

    def scattered(self, count: int) -> Array:
        """The positions of up to `count` points that lie far apart, the extremes among them."""
        if self.size <= count:
            return np.arange(self.size)
        cube = self.coordinates
        pool = np.concatenate([cube.argmin(0), cube.argmax(0), evenly(self.size, 20 * count + 1)])
        near = np.ascontiguousarray(cube[pool])
        chosen, distance = [0], squares(near - near[0])
        while len(chosen) < count and distance.max() > 0:
            chosen.append(int(distance.argmax()))
            np.minimum(distance, squares(near - near[chosen[-1]]), out=distance)
        return np.unique(pool[chosen])

    def leaders(self, scores: Array, among: Array, centres: Array) -> Array:
        """Of the points `among`, the highest-scoring one near each centre, best first.

        On a fine grid the best scores all sit round one peak. Taking one point for each of the
        `centres` (rows of coordinates) reaches several peaks at once.
        """
        if len(among) > 2000:
            among = among[np.append(smallest(-scores[among], 1000), evenly(len(among), 1000))]
        among = among[np.argsort(-scores[among], kind="stable")]
        cell = (squares(centres) - 2 * self.coordinates[among] @ centres.T).argmin(1)
        return among[np.sort(np.unique(cell, return_index=True)[1])]


@dataclass(frozen=True, eq=False)
class Measure:
    """Weights on points. They are positive, and need not sum to one."""

    points: Points
    weights: Array


NOWHERE = Points({}, 1)
"""The one point at which a function of the parameters alone is evaluated."""
