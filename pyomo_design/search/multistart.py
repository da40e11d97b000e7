"""The search for the rivals that a design tells apart worst."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, smallest
from ..control import Clock
from ..points import Measure
from .charts import Chart
from .descent import descend
from .nominals import Nominals
from .ratio import Ratio, Rivals

_REMEMBERED = 12
_HASTY = (0.01, 0.1, 0.5, 1.0, 3.0)
_PATIENT = tuple(np.geomspace(1e-4, 0.1, 30))


class Minima(NamedTuple):
    """Rivals with their factors K + 1/‖q‖² and their values of H, the lowest first."""

    rivals: Rivals
    factors: Array
    values: Array


class Multistart:
    """Searches one region for one design after another, and remembers the minima it has seen."""

    def __init__(
        self,
        ratio: Ratio,
        chart: Chart,
        nominals: Nominals,
        rng: np.random.Generator,
        clock: Clock,
        effort: float,
    ) -> None:
        self.ratio = ratio
        self._chart, self._nominals, self._rng, self._clock = chart, nominals, rng, clock
        self._moving = nominals.moving
        low, high = chart.bounds(nominals.low, nominals.high)
        self.width = np.where(high > low, high - low, 1.0)
        self.zone = 1e-5 * np.minimum(self.width, ratio.model.function.sizes)
        self._cheap = ratio.model.function.cheap
        dimension = np.count_nonzero(high > low) + len(self._moving)
        starts = 256 * max(4, dimension) if self._cheap else 64 * max(2, dimension)
        listed = 1 if nominals.rows is None else len(nominals.rows)
        self._starts = max(8, int(effort * starts * np.sqrt(listed)))
        self._targets = ratio.over.scattered(48)
        self._pool = self._sample(2 * self._starts)
        self._rounds = 0
        self.typical = 0.0
        """A value of H that is not unusually low."""
        self._known = self._pool[:0]

    def search(self, measure: Measure, hints: Rivals, limit: float, *, thorough: bool) -> Minima:
        """Distinct local minima of H, given its `limit` at the nominal value.

        A light search starts mainly from the minima of earlier ones.
        """
        if thorough:
            starts = self._explore(measure, self._sample(4 * self._starts), self._starts, (6, 12))
        elif not self._rounds:
            starts = self._explore(measure, self._pool[: self._starts], self._starts // 8, (5,))
        else:
            size = self._starts // 4
            first = self._rounds * size % (len(self._pool) - size)
            starts = self._lowest(
                measure, self._pool[first : first + size], 4 if self._cheap else 1
            )
        self._rounds += 1
        known = self._known if self._cheap or thorough else self._known[:5]
        minima = self.polish(measure, known + starts + self._aimed(hints), limit, thorough=thorough)
        self.remember(minima.rivals)
        return minima

    def follow(self, measure: Measure) -> Minima:
        """Where the remembered minima lie for this design."""
        minima = self.polish(measure, self._known[: None if self._cheap else 5], thorough=False)
        self.remember(minima.rivals)
        return minima

    def polish(
        self, measure: Measure, starts: Rivals, limit: float = np.inf, *, thorough: bool
    ) -> Minima:
        """The distinct minima below `starts`. With `thorough`, to full precision."""
        effort = (150, 1e-11, _PATIENT) if thorough else (8, 1e-7, _HASTY)
        minima = self.ranked(measure, self._descend(measure, starts, *effort, limit))
        # For G each of the gauge's points has its own minimum, and a neighbour's may be lower.
        for _ in range(30 if thorough and self.ratio.over.size > 1 else 0):
            leading = minima.rivals[
                : np.searchsorted(minima.values, 1.05 * minima.values[:1].sum())
            ][:8]
            if not len(leading) or self._clock.expired:
                break
            targets = np.array(
                [smallest(-d, 5) for d in self.ratio.distances(leading, self.ratio.over)]
            )
            hops = leading[np.arange(len(leading)).repeat(targets.shape[1])]
            hops = Rivals(hops.theta, hops.nominal, targets.ravel())
            before = minima.values[: len(leading)].sum()
            minima = self.ranked(
                measure, minima.rivals + self._descend(measure, hops, *effort, limit)
            )
            if minima.values[: len(leading)].sum() > before * (1 - 1e-10):
                break
        return minima

    def remember(self, rivals: Rivals) -> None:
        both = rivals + self._known
        self._known = both[self._distinct(both, 3e-2)[:_REMEMBERED]]

    def ranked(self, measure: Measure, rivals: Rivals) -> Minima:
        """The distinct ones among `rivals` with a finite H, judged on all the gauge's points."""
        rivals, factors = self.ratio.aim(rivals)
        values = self.ratio.values(measure, rivals, factors)
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order]) & (self.away(rivals)[order] > 1e-2)]
        order = order[self._distinct(rivals[order], 1e-3)]
        return Minima(rivals[order], factors[order], values[order])

    def away(self, rivals: Rivals) -> Array:
        """How far each rival is from its nominal value, in units of the zone of the limit."""
        distance: Array = (abs(rivals.theta - rivals.nominal) / self.zone).max(1)
        return distance

    def position(self, rivals: Rivals) -> Array:
        """Coordinates in which the region has width one."""
        return np.concatenate([rivals.theta / self.width, rivals.nominal / self.width], axis=1)

    def _explore(
        self, measure: Measure, samples: Rivals, count: int, stages: Sequence[int]
    ) -> Rivals:
        """Descend from many starts, and go on with fewer and fewer of them.

        Most starts are not chosen by their value: a narrow minimum can have a wide basin.
        """
        starts = samples[:count]
        if self.ratio.over.size > 1:
            aimed = self._aimed(starts[: count // 2])
            rest = starts[count // 2 :]
            starts = aimed + Rivals(
                rest.theta, rest.nominal, self._rng.choice(self._targets, len(rest))
            )
        starts = starts + self._lowest(measure, samples, max(2, count // 16))
        for steps, keep in zip(stages, (max(8, count // 6), max(4, count // 40)), strict=False):
            starts = self._lowest(measure, self._descend(measure, starts, steps, 1e-3), keep)
        return starts

    def _lowest(self, measure: Measure, rivals: Rivals, count: int) -> Rivals:
        rivals, factors = self.ratio.aim(rivals, self._some_targets())
        values = self.ratio.values(measure, rivals, factors)
        if not self.typical and (usual := values[(values > 0) & (values < np.inf)]).size:
            self.typical = float(np.median(usual))
        ranked = rivals[smallest(values, 16 * count)]
        return ranked[self._distinct(ranked, 3e-3)[:count]]

    def _aimed(self, rivals: Rivals) -> Rivals:
        if self.ratio.over.size == 1 or not len(rivals):
            return rivals
        return self.ratio.aim(rivals, self._some_targets())[0]

    def _some_targets(self) -> Array | None:
        if self.ratio.over.size == len(self._targets):
            return None
        return np.concatenate([self._targets, self._known.target])

    def _distinct(self, rivals: Rivals, resolution: float) -> Array:
        """The positions of the first rival in each cell of a grid."""
        cells = (self.position(rivals) / resolution).round()
        # Rivals at different scales of distance from the nominal value differ too.
        scale = np.log2(self.away(rivals) + 1).round()
        keys = cells @ np.sqrt(np.arange(2, cells.shape[1] + 2) + np.pi) + scale
        return np.sort(np.unique(keys, return_index=True)[1])

    def _sample(self, count: int) -> Rivals:
        nominal = self._nominals.sample(count, self._rng)
        if len(self._moving):
            nominal = self._rng.permutation(nominal)
        return Rivals.of(self._chart.sample(nominal, self._rng), nominal)

    def _descend(
        self,
        measure: Measure,
        starts: Rivals,
        steps: int,
        tolerance: float,
        impatience: Sequence[float] = (0.0,),
        limit: float = np.inf,
    ) -> Rivals:
        chart, moving, size = self._chart, self._moving, len(self._chart.low)
        z, _ = descend(
            self.ratio.objective(measure, starts, chart, self.zone, moving),
            np.concatenate(
                [chart.locate(starts.theta, starts.nominal), starts.nominal[:, moving]], 1
            ),
            np.append(chart.low, self._nominals.low[moving]),
            np.append(chart.high, self._nominals.high[moving]),
            steps=steps,
            tolerance=max(tolerance, self.ratio.model.function.noise),
            impatience=impatience,
            ceiling=limit,
            clock=self._clock,
        )
        nominal = starts.nominal.copy()
        nominal[:, moving] = z[:, size:]
        return Rivals(chart.place(z[:, :size], nominal), nominal, starts.target)
