"""The nominal values of a criterion: one, a list, or a box to take the worst case over."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, smallest
from ..control import Clock
from . import sampling
from .compass import compass


@dataclass(frozen=True, eq=False)
class Nominals:
    """The `rows` (k, p), or where `rows` is None the whole box from `low` to `high`."""

    low: Array
    high: Array
    rows: Array | None = None

    @classmethod
    def listed(cls, rows: Array) -> "Nominals":
        return cls(rows.min(0), rows.max(0), rows)

    @classmethod
    def box(cls, low: Array, high: Array) -> "Nominals":
        return cls(low, high) if (low < high).any() else cls.listed(low[None])

    @property
    def moving(self) -> Array:
        """The parameters that a search has to vary."""
        return np.flatnonzero((self.high > self.low) & (self.rows is None))

    def are(self, values: Array) -> bool:
        """Whether `values` are the listed rows, in their order."""
        return self.rows is not None and (values is self.rows or np.array_equal(values, self.rows))

    def contains(self, values: Array) -> Array:
        if self.rows is None:
            return np.asarray(((values >= self.low) & (values <= self.high)).all(1))
        known = {row.tobytes() for row in self.rows}
        return np.array([row.tobytes() in known for row in values], dtype=bool)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        if self.rows is not None:
            return self.rows[rng.permutation(max(count, len(self.rows)))[:count] % len(self.rows)]
        return self.place(sampling.with_faces(count, len(self.moving), rng))

    def place(self, unit: Array) -> Array:
        """The values at points of the unit cube of the moving parameters."""
        values = np.tile(self.low, (len(unit), 1))
        values[:, self.moving] += unit * (self.high - self.low)[self.moving]
        return np.asarray(np.minimum(values, self.high))


class WorstNominal:
    """Searches a box of nominal values for the lowest scores, of one design after another.

    If a score is `costly`, all trial values lie on one lattice, so that they can be remembered.
    """

    def __init__(
        self,
        nominals: Nominals,
        rng: np.random.Generator,
        clock: Clock,
        effort: float,
        *,
        costly: bool,
    ) -> None:
        self._nominals, self._clock, self._costly = nominals, clock, costly
        size = len(nominals.moving)
        count = max(4, int(effort * (16 if costly else 256) * size))
        unit = np.concatenate(
            [sampling.corners(4 * count, size, rng), sampling.with_faces(count, size, rng)]
        )
        # An amplitude of exactly zero often makes a model singular.
        zero = np.clip(-nominals.low / (nominals.high - nominals.low), 0, 1)[nominals.moving]
        unit = np.concatenate([unit, np.where(np.eye(size, dtype=bool), zero, 0.5)])
        self._samples = np.unique((unit * 32).round() / 32 if costly else unit, axis=0)
        self._found = self._samples[:0]

    def search(self, score: Callable[[Array], Array], *, thorough: bool) -> Array:
        """Nominal values (k, p) that are local minima of `score`, or low."""

        def in_unit_cube(unit: Array) -> Array:
            return score(self._nominals.place(unit))

        trials = np.concatenate([self._found, self._samples])
        values = in_unit_cube(trials)
        chosen: list[int] = []
        for number in smallest(values, 200):
            if not chosen or abs(trials[chosen] - trials[number]).max(1).min() > 0.1:
                chosen.append(number)
        starts = trials[chosen[: 32 if thorough and not self._costly else 6]]
        if thorough or not self._costly:
            precision = 2.0**-9 if self._costly else 1e-12 if thorough else 1e-3
            starts, _ = compass(
                in_unit_cube,
                starts,
                np.full_like(starts, 1 / 16),
                np.zeros(starts.shape[1]),
                np.ones(starts.shape[1]),
                precision=precision,
                reach=1 if self._costly else 4,
                clock=self._clock,
            )
            self._found = np.concatenate([starts, self._found])[:64]
        return self._nominals.place(
            starts[np.unique(starts.round(7), axis=0, return_index=True)[1]]
        )
