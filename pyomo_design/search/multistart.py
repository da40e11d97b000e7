"""The search for the rivals that a design tells apart worst."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, smallest
from ..control import Clock
from ..points import Measure
from .compass import compass
from .descent import Objective, descend, follow_valleys
from .geometry import Geometry
from .misfit import Misfit, Rivals
from .nominals import Nominals

_REMEMBERED = 400
_ZONE = 1e-5  # the share of the region round θ⁰ that is left to the limit
_HASTY = (0.1, 0.5, 2.0, 5.0)
_PATIENT = tuple(np.geomspace(3e-4, 0.3, 20))


class Minima(NamedTuple):
    """Rivals with their factors K + 1/‖q‖² and their values of H, the lowest first."""

    rivals: Rivals
    factors: Array
    values: Array


class Multistart:
    """Searches one region for one design after another, and remembers the minima it has seen."""

    def __init__(
        self,
        ratio: Misfit,
        geometry: Geometry,
        nominals: Nominals,
        rng: np.random.Generator,
        clock: Clock,
        effort: float,
    ) -> None:
        self.ratio = ratio
        self._geometry, self._nominals, self._rng, self._clock = geometry, nominals, rng, clock
        self._moving = nominals.moving
        low, high = geometry.bounds(nominals.low, nominals.high)
        self.width = np.where(high > low, high - low, 1.0)
        self.zone = _ZONE * np.minimum(self.width, ratio.model.function.sizes)
        self._cheap = ratio.model.function.cheap
        dimension = int(np.count_nonzero(high > low)) + len(self._moving)
        starts = 256 * max(4, dimension) if self._cheap else 64 * max(2, dimension)
        listed = 1 if nominals.rows is None else len(nominals.rows)
        self._starts = max(8, int(effort * starts * np.sqrt(listed)))
        self._targets = ratio.over.scattered(256 if self._cheap else 48)
        self._hopping = ratio.over.size > 1 and self._cheap
        self._pool = self._sample(2 * self._starts)
        self._rounds = 0
        self.typical = 0.0
        """A value of H that is not unusually low."""
        self._known, self._factors = self._pool[:0], np.zeros(0)

    @property
    def breadth(self) -> int:
        """A factor on the number of minima to follow: G has many, and so has a long run."""
        if not self._cheap:
            return 1
        return max(4 if self._hopping else 1, min(8, self._rounds // 7))

    def search(self, measure: Measure, hints: Rivals, limit: float, *, thorough: bool) -> Minima:
        """Distinct local minima of H, given its `limit` at the nominal value.

        A light search starts mainly from the minima of earlier ones.
        """
        if thorough:
            starts = self._explore_widely(measure)
        elif not self._rounds:
            starts = self._explore(measure, self._pool[: self._starts], self._starts // 8, (5,))
        else:
            size = self._starts // 4
            first = self._rounds * size % (len(self._pool) - size)
            fresh = self._pool[first : first + size]
            starts = self._lowest(measure, fresh, 4 * self.breadth if self._cheap else 1)
        self._rounds += 1
        if self.ratio.over.size > 1 and len(hints):
            hints = self._aimed(hints)[0]
        starts = self._recalled(measure, thorough) + starts + hints
        minima = self.polish(measure, starts, limit, thorough=thorough)
        self.remember(minima.rivals, minima.factors)
        return minima

    def follow(self, measure: Measure) -> Minima:
        """Where the remembered minima lie for this design."""
        minima = self.polish(measure, self._recalled(measure, False), thorough=False)
        self.remember(minima.rivals, minima.factors)
        return minima

    def polish(
        self, measure: Measure, starts: Rivals, limit: float = np.inf, *, thorough: bool
    ) -> Minima:
        """The distinct minima below `starts`. With `thorough`, to full precision."""
        effort = (150, 1e-11, _PATIENT) if thorough else (8, 1e-7, _HASTY)
        minima = self.ranked(measure, self._descend(measure, starts, *effort, limit))
        # For G each of the quantity's points has its own minimum, and a neighbour's may be lower.
        tried = minima.rivals[:0]
        for _ in range(30 if thorough and self.ratio.over.size > 1 else 0):
            leading = minima.rivals[minima.values <= 1.05 * minima.values[:1].sum()]
            leading = leading[self._distinct(leading, 3e-2)[: 8 * self.breadth]]
            new = self._distinct(tried + leading, 1e-4) - len(tried)
            leading = leading[new[new >= 0]]
            if not len(leading) or self._clock.expired:
                break
            tried += leading
            hopped = self._descend(measure, self._hops(leading, 5), *effort, limit)
            minima = self.ranked(measure, minima.rivals[: 50 * self.breadth] + hopped)
        if thorough and len(minima.values):
            if self.ratio.smooth:
                close = minima.rivals[minima.values <= 1.05 * minima.values[0]]
                settled = self._converged(measure, close[: 16 * self.breadth])
            else:
                settled = self._settled(measure, minima.rivals[:6])
            minima = self.ranked(measure, settled + minima.rivals)
        return minima

    def remember(self, rivals: Rivals, factors: Array) -> None:
        """Keep these rivals as starts, in place of earlier ones nearby."""
        rivals, factors = rivals + self._known, np.append(factors, self._factors)
        kept = self._distinct(rivals, 3e-2)[:_REMEMBERED]
        self._known, self._factors = rivals[kept], factors[kept]

    def ranked(self, measure: Measure, rivals: Rivals) -> Minima:
        """The distinct ones among `rivals` with a finite H, judged on all the quantity's points."""
        rivals, factors = self.ratio.aim(rivals)
        values = self.ratio.values(measure, rivals, factors)
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order]) & (self.away(rivals)[order] > 1e-2)]
        order = order[self._distinct(rivals[order], 1e-3)]
        return Minima(rivals[order], factors[order], values[order])

    def along(self, nominal: Array, directions: Array, lengths: Array) -> Rivals:
        """Starts in both senses of the directions (m, p), at shares of the region's width."""
        directions = directions / abs(directions / self.width).max(1, keepdims=True)
        steps = np.append(lengths, -lengths)[:, None]
        theta = (nominal[:, None] + steps * directions[:, None]).reshape(-1, nominal.shape[1])
        nominal = nominal.repeat(len(steps), 0)
        return Rivals.of(self._geometry.nearest(theta, nominal), nominal)

    def away(self, rivals: Rivals) -> Array:
        """How far each rival is from its nominal value, in units of the zone of the limit."""
        return self.ratio.away(rivals, self.zone)

    def position(self, rivals: Rivals) -> Array:
        """Coordinates in which the region has width one."""
        return np.concatenate([rivals.theta / self.width, rivals.nominal / self.width], axis=1)

    def _recalled(self, measure: Measure, thorough: bool) -> Rivals:
        """The latest minima, and those of the older ones that are lowest for this design."""
        rivals, factors = self._known, self._factors
        count = 6 * self.breadth * (1 + thorough) if self._cheap else 2 + 4 * thorough
        if len(rivals) > 2 * count:
            older = slice(count, None if self._cheap else 6 * count)
            values = self.ratio.values(measure, rivals[older], factors[older])
            rivals = rivals[:count] + rivals[older][smallest(values, count)]
        return rivals + self._hops(rivals[:count], 3) if self._hopping else rivals

    def _settled(self, measure: Measure, rivals: Rivals) -> Rivals:
        """The minima after steps without derivatives, since descents stop short on a kink."""
        geometry, size = self._geometry, len(self._geometry.low)

        def placed(z: Array) -> Rivals:
            return Rivals.of(geometry.place(z[:, :size], z[:, size:]), z[:, size:])

        def h(z: Array) -> Array:
            trials, factors = self._aimed(placed(z))
            values = self.ratio.values(measure, trials, factors)
            return np.where(self.away(trials) > 1, values, np.inf)

        # The nominal values ride along as coordinates that take no steps.
        z = np.c_[geometry.locate(rivals.theta, rivals.nominal), rivals.nominal]
        steps = np.zeros_like(z)
        steps[:, :size] = 1e-4 * (geometry.high - geometry.low)
        low, high = (
            np.append(geometry.low, self._nominals.low),
            np.append(geometry.high, self._nominals.high),
        )
        z, _ = compass(h, z, steps, low, high, precision=1e-4, reach=4, clock=self._clock)
        return placed(z)

    def _hops(self, rivals: Rivals, count: int) -> Rivals:
        """Each rival with the targets that come next after its farthest one."""
        targets = [smallest(-d, count)[1:] for d in self.ratio.distances(rivals, self.ratio.over)]
        copies = rivals[np.arange(len(rivals)).repeat(min(count, self.ratio.over.size) - 1)]
        return Rivals(copies.theta, copies.nominal, np.array(targets, dtype=int).ravel())

    def _explore_widely(self, measure: Measure) -> Rivals:
        """Under a time limit a costly response goes in portions, each sized to the time left."""
        clock, left, found = self._clock, self._starts, self._pool[:0]
        count = left if self._cheap or clock.left == np.inf else min(left, 16)
        while count and not clock.expired:
            started = clock.elapsed
            found += self._explore(measure, self._sample(4 * count), count, (6, 12))
            left, spent = left - count, clock.elapsed - started + 1e-9
            count = int(min(left, count * max(1, 0.5 * clock.left / spent)))
        return found

    def _explore(
        self, measure: Measure, samples: Rivals, count: int, stages: Sequence[int]
    ) -> Rivals:
        """Descend from many starts, and go on with fewer and fewer of them.

        Most starts are not chosen by their value: a narrow minimum can have a wide basin.
        """
        starts = samples[:count]
        if self.ratio.over.size > 1:
            aimed, rest = self._aimed(starts[: count // 2])[0], starts[count // 2 :]
            starts = aimed + replace(rest, target=self._rng.choice(self._targets, len(rest)))
            if self._cheap and len(stages) > 1:
                starts += self._towards_targets(measure) + self._crossed(measure, count)
        starts = starts + self._lowest(measure, samples, max(2, count // 16))
        for steps, keep in zip(stages, (max(8, count // 6), max(4, count // 40)), strict=False):
            starts = self._descend(measure, starts, steps, 1e-3)
            starts = self._lowest(measure, starts, min(count // 4 + 8, keep * self.breadth))
        return starts

    def _towards_targets(self, measure: Measure) -> Rivals:
        """For G, each target with starts in the direction that a linear model guards worst."""
        nominal = self._nominals.sample(1, self._rng)
        model, targets = self.ratio.model, self._targets
        roots = model.sensitivities(nominal, measure.points) * measure.weights[:, None, None] ** 0.5
        roots = roots.reshape(-1, len(self.width)) * self.width
        aims = model.sensitivities(nominal, self.ratio.over.take(targets))[0].sum(1) * self.width
        directions = aims @ np.linalg.pinv(roots.T @ roots) * self.width
        seen = directions.any(1)
        starts = self.along(nominal.repeat(seen.sum(), 0), directions[seen], np.array([0.6, 0.1]))
        return replace(starts, target=targets[seen].repeat(4))

    def _crossed(self, measure: Measure, count: int) -> Rivals:
        """For G, known minima with other targets: one valley can hold a minimum for each."""
        known = self._recalled(measure, True)
        known = known[self._distinct(known, 0.1)]
        starts = known[np.arange(count if len(known) else 0) % max(1, len(known))]
        return replace(starts, target=self._rng.choice(self._targets, len(starts)))

    def _lowest(self, measure: Measure, rivals: Rivals, count: int) -> Rivals:
        rivals, factors = self._aimed(rivals)
        values = self.ratio.values(measure, rivals, factors)
        if not self.typical and (usual := values[(values > 0) & (values < np.inf)]).size:
            self.typical = float(np.median(usual))
        ranked = rivals[smallest(values, 16 * count)]
        return ranked[self._distinct(ranked, 3e-3)[:count]]

    def _aimed(self, rivals: Rivals) -> tuple[Rivals, Array]:
        """As `Ratio.aim`, but where the quantity has very many points, among some of them."""
        if self.ratio.over.size == len(self._targets):
            return self.ratio.aim(rivals)
        return self.ratio.aim(rivals, np.union1d(self._targets, self._known.target[:48]))

    def _distinct(self, rivals: Rivals, resolution: float) -> Array:
        """The positions of the first rival in each cell of a grid."""
        cells = (self.position(rivals) / resolution).round()
        # Rivals at different scales of distance from the nominal value differ too.
        scale = np.log2(np.minimum(self.away(rivals), 1e30) + 1).round()
        keys = cells @ np.sqrt(np.arange(2, cells.shape[1] + 2) + np.pi) + scale
        return np.sort(np.unique(keys, return_index=True)[1])

    def _sample(self, count: int) -> Rivals:
        nominal = self._nominals.sample(count, self._rng)
        if len(self._moving):
            nominal = self._rng.permutation(nominal)
        return Rivals.of(self._geometry.sample(nominal, self._rng), nominal)

    def _descend(
        self,
        measure: Measure,
        starts: Rivals,
        steps: int,
        tolerance: float,
        impatience: Sequence[float] = (0.0,),
        limit: float = np.inf,
    ) -> Rivals:
        z, _ = descend(
            *self._problem(measure, starts),
            steps=steps,
            tolerance=max(tolerance, self.ratio.model.function.noise),
            impatience=impatience,
            ceiling=limit,
            clock=self._clock,
        )
        return self._placed(z, starts)

    def _converged(self, measure: Measure, rivals: Rivals) -> Rivals:
        """The minima at the ends of any thin valleys that the rivals lie in."""
        sizes = np.minimum(_ZONE * self.away(rivals), 1)
        z = follow_valleys(*self._problem(measure, rivals), sizes=sizes, clock=self._clock)
        return self._placed(z, rivals)

    def _problem(self, measure: Measure, starts: Rivals) -> tuple[Objective, Array, Array, Array]:
        """H as a function of the coordinates, those of the starts, and their bounds."""
        geometry, moving = self._geometry, self._moving
        return (
            self.ratio.objective(measure, starts, geometry, self.zone, moving),
            np.concatenate(
                [geometry.locate(starts.theta, starts.nominal), starts.nominal[:, moving]], 1
            ),
            np.append(geometry.low, self._nominals.low[moving]),
            np.append(geometry.high, self._nominals.high[moving]),
        )

    def _placed(self, z: Array, starts: Rivals) -> Rivals:
        size, nominal = len(self._geometry.low), starts.nominal.copy()
        nominal[:, self._moving] = z[:, size:]
        return Rivals(self._geometry.place(z[:, :size], nominal), nominal, starts.target)
