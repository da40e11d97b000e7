"""The function H that an extended criterion minimises, laid out for a picture."""

from collections.abc import Sequence

import numpy as np

from .. import tables
from ..arrays import Array
from ..control import Clock
from ..criteria.criterion import Criterion
from ..criteria.extended.criteria import Extended
from ..criteria.extended.oracle import ExtendedOracle
from ..design import Design
from ..driver.options import Options
from ..driver.outcome import cut_heights
from ..errors import InputError
from ..regions import Ball, Box, FiniteSet, corners, parameter_rows
from ..regression import nominal_vector
from ..search.compass import compass
from ..search.ratio import Rivals
from ..search.sampling import with_faces
from .evaluation import bound_to, settled


class Landscape:
    """H for one design. Of several nominal values, it takes the one that is worst.

    `binding` (k, p) are the values at which H is least, and `rivals` (m, p) its distinct local
    minima away from `nominal`, with their `scores`, lowest first.
    """

    def __init__(
        self, criterion: Criterion, design: Design, candidates: tables.Table | Box | None
    ) -> None:
        options = Options()
        oracle, self._measure = bound_to(criterion, design, candidates, options)
        if not isinstance(criterion, Extended) or not isinstance(oracle, ExtendedOracle):
            raise InputError(
                f"{type(criterion).__name__} has no region of rival parameter values. "
                "Pass an ExtendedE, ExtendedC or ExtendedG criterion."
            )
        found, _ = settled(oracle, self._measure, options)
        self.value, self._ratio, self._region = found.value, oracle.ratio, criterion.region
        worst = found.cuts[0].nominal
        self.nominal = nominal_vector(criterion.regression) if worst is None else worst
        self.listed: Array | None = None
        names = criterion.regression.parameters
        if isinstance(self._region, FiniteSet):
            self.listed = parameter_rows(self._region.table, names, "the region")
            self.low, self.high = self.listed.min(0), self.listed.max(0)
        elif isinstance(self._region, Ball):
            self.low, self.high = (self.nominal + s * self._region.radius for s in (-1, 1))
        else:
            self.low, self.high = corners(self._region, names, "The region")

        cuts = [
            cut
            for cut in found.cuts
            if cut.nominal is not None and np.allclose(cut.nominal, self.nominal, 1e-4, 0)
        ]
        theta, scores = np.array([c.theta for c in cuts]), cut_heights(oracle, cuts, self._measure)
        scores[0] = self.value  # A twin scores 0, and not its rounding error.
        blur = 0.025 * (self.high - self.low) * (self.listed is None)
        kept: list[int] = []
        for number in np.argsort(scores, kind="stable"):
            if (abs(theta[kept] - theta[number]) > blur).any(1).all():
                kept.append(number)
        theta, scores = theta[kept], scores[kept]
        # A design that was rounded for print no longer ties exactly.
        self.binding = theta[scores <= 1.01 * self.value + 1e-12 * scores.max()]
        away = (abs(theta - self.nominal) > blur).any(1)
        away[0] |= not np.allclose(theta[0], self.nominal, 1e-3, 0)
        self.rivals, self.scores = theta[away], scores[away]

    def heights(self, theta: Array) -> Array:
        """H at the rows of `theta`. It is infinite where it is undefined, and outside a Ball."""
        inside = np.ones(len(theta), dtype=bool)
        if isinstance(self._region, Ball):
            inside = np.linalg.norm(theta - self.nominal, axis=1) <= self._region.radius
        values = np.full(len(theta), np.inf)
        if inside.any():
            rivals = Rivals.of(theta[inside], np.tile(self.nominal, (inside.sum(), 1)))
            values[inside] = self._ratio.values(self._measure, *self._ratio.aim(rivals))
        return values

    def profile(self, shown: Sequence[int], places: Array) -> Array:
        """The least H over the other parameters, with those `shown` at each row of `places`."""
        hidden = self.high > self.low
        hidden[list(shown)] = False

        def moved(theta: Array) -> Array:
            rows = np.tile(theta, (len(places), 1))
            rows[:, shown] = places
            return rows

        if not hidden.any():
            return self.heights(moved(self.nominal))
        width = self.high - self.low
        sample = self.low + width * with_faces(16, len(width), np.random.default_rng(0))
        seeds = np.concatenate([self.nominal[None], self.rivals[:8], sample])
        values = np.array([self.heights(moved(seed)) for seed in seeds])
        best = values.argsort(0)[: max(2, 5000 // len(places))]
        starts = seeds[best]
        starts[:, :, shown] = places
        _, least = compass(
            self.heights,
            starts.reshape(best.size, -1),
            np.tile(width * hidden / 8, (best.size, 1)),
            self.low,
            self.high,
            precision=1e-2,
            reach=1,
            clock=Clock(),
        )
        return np.asarray(least.reshape(best.shape).min(0))
