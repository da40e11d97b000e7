"""The oracles of the extended criteria: every rival parameter value gives a cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, batches, smallest, squares
from ..errors import InputError
from ..points import Measure, Points
from ..regression.function import describe
from ..regression.model import Model
from ..search.charts import Chart
from ..search.enclosure import Enclosure
from ..search.multistart import Minima, Multistart
from ..search.nominals import Nominals, WorstNominal
from ..search.proof import Budget, prove
from ..search.ratio import Baseline, Ratio, Rivals
from ..search.spectrum import Cone
from .information import Information, MatrixCut
from .oracle import Assessment, Blindness, Context, Cut, Oracle, Proof, Record, Shape
from .rules import ConePrecision, Precision, Rule
from .targets import Targets

_PULLS = (0.3, 0.05, -0.15)


@dataclass(frozen=True, eq=False, kw_only=True)
class RivalCut(Cut):
    """h = ‖Δ‖²·factor, for the change Δ of the response from `nominal` to `theta`."""

    theta: Array
    nominal: Array
    factor: float

    def record(self) -> Record:
        return {"theta": self.theta.tolist(), "nominal": self.nominal.tolist()}


class Rivalry(Oracle):
    """What a finite and a continuous region have in common."""

    def __init__(self, model: Model, targets: Targets, K: float, nominals: Nominals) -> None:
        self.ratio = Ratio(model, targets.gauge, targets.over, K)
        self.opaque = model.function.opaque or targets.opaque
        self.pairs = nominals.rows is None or len(nominals.rows) > 1
        self._targets, self._nominals = targets, nominals
        self._baseline: tuple[Points, bytes, Baseline] | None = None

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rivals, factors = _rivals(cuts)
        rows = np.empty((len(cuts), points.size))
        for part in batches(len(cuts), points.size, 1 << 20):
            base = self._baseline_at(rivals.nominal[part], points)
            rows[part] = (
                self.ratio.numerators(rivals.theta[part], base, points) * factors[part, None]
            )
        return np.minimum(rows, 1e290, out=rows)

    def mix(self, cuts: Sequence[Cut], shares: Array, points: Points) -> Array:
        parts = batches(len(cuts), points.size, 1 << 20)
        return sum(
            (shares[part] @ self.rows(cuts[part], points) for part in parts), np.zeros(points.size)
        )

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        size = len(self.ratio.model.parameters)
        cuts: list[Cut | None] = [None] * len(records)
        fitting = [
            n
            for n, r in enumerate(records)
            if len(r.get("theta", ())) == len(r.get("nominal", ())) == size
        ]
        if fitting:
            rivals = Rivals.of(
                *(np.array([records[n][k] for n in fitting], float) for k in ("theta", "nominal"))
            )
            inside = self._admits(rivals) & self._nominals.contains(rivals.nominal)
            if inside.any():
                rivals, factors = self.ratio.aim(rivals[inside])
                for number, cut in zip(
                    np.array(fitting)[inside], _cuts(rivals, factors), strict=True
                ):
                    cuts[number] = cut if cut.factor < np.inf else None
        return cuts

    def _admits(self, rivals: Rivals) -> Array:
        """Which of the rivals lie in the region."""
        raise NotImplementedError

    def _baseline_at(self, nominal: Array, points: Points) -> Baseline:
        """The nominal response. That of a large table is kept for the next pass."""
        key, kept = nominal[0].tobytes(), self._baseline
        single = bool((nominal == nominal[0]).all())
        if single and kept is not None and kept[0] is points and kept[1] == key:
            return kept[2]
        base = Baseline.of(self.ratio.model, nominal, points)
        if single and (kept is None or 2 * points.size > kept[0].size):
            self._baseline = (points, key, base)
        return base

    def _widen(self, minima: Minima) -> bool:
        """On a continuous space, add the points where the lowest rivals differ most."""
        lowest = minima.rivals[:6]
        if not len(lowest) or not self._targets.growing:
            return False
        for number in range(len(lowest)):
            rival = lowest[number : number + 1]
            self._targets.add_peaks(
                lambda points, rival=rival: self.ratio.distances(rival, points)[0]
            )
        self.ratio.over = self._targets.over
        return True

    def _assessment(
        self, measure: Measure, minima: Minima, count: int, *, suspect: bool
    ) -> Assessment:
        """The lowest minimum as the value, or zero if it is `suspect` and within rounding."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        cuts: list[Cut] = list(_cuts(minima.rivals[:count], minima.factors[:count]))
        twin = minima.rivals[:1]
        if not (suspect and self.ratio.unresolved(twin, measure.points).all()):
            return Assessment(float(minima.values[0]), cuts)
        theta, nominal = (
            describe(dict(zip(self.ratio.model.parameters, values[0], strict=True)))
            for values in (twin.theta, twin.nominal)
        )
        reason = f"the parameter values ({theta}) and ({nominal}) cannot be told apart"
        blindness = Blindness(
            lambda points: ~self.ratio.unresolved(twin, points, 100)[0], reason, cuts[0]
        )
        return Assessment(0.0, cuts, blindness)


class FiniteRivalry(Rivalry):
    """A finite region, which is enumerated."""

    def __init__(
        self,
        model: Model,
        targets: Targets,
        K: float,
        region: Array,
        nominals: Nominals,
        context: Context,
    ) -> None:
        super().__init__(model, targets, K, nominals)
        self._region, self._candidates = Nominals.listed(region), context.points.size
        self._worst = None
        if nominals.rows is None:
            rng, costly = np.random.default_rng(context.seed), not model.function.cheap
            self._worst = WorstNominal(nominals, rng, context.clock, context.effort, costly=costly)
        else:
            self._pairs = self._paired(nominals.rows)
            if not np.isfinite(self._pairs[1]).any():
                raise InputError(
                    "The region has no value that differs from the nominal one. Add some."
                )
        self.exhaustive = self._worst is None and not targets.growing
        self.basis = "found by enumeration" if self.exhaustive else self.basis
        self._first = True

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        def least(nominals: Array) -> Array:
            return np.array(
                [self.ratio.values(measure, *self._paired(n[None])).min() for n in nominals]
            )

        if self._worst is not None:
            self._pairs = self._paired(self._worst.search(least, thorough=thorough))
        # A region that is small enough goes into the first LP whole.
        whole = self._first and len(self._pairs[0]) * min(self._candidates, 200) <= 300_000
        self._first = False
        minima = self._lowest(measure, len(self._pairs[0]) if whole else 50)
        if thorough and self._widen(minima):
            self._pairs = self.ratio.aim(self._pairs[0])
            minima = self._lowest(measure, 50)
        # A listed value that is the nominal one but for rounding is no twin of it.
        rival = minima.rivals[:1]
        apart = not np.allclose(rival.theta, rival.nominal, rtol=1e-6, atol=0)
        return self._assessment(measure, minima, len(minima.values), suspect=apart)

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        if value == 0 or not self.exhaustive:
            return Proof(None if value else 0.0)
        return Proof(min(value, float(self.ratio.least_values(measure, *self._pairs).min())))

    def _admits(self, rivals: Rivals) -> Array:
        return self._region.contains(rivals.theta)

    def _paired(self, nominals: Array) -> tuple[Rivals, Array]:
        region = self._region.rows
        assert region is not None
        rivals = Rivals.of(np.tile(region, (len(nominals), 1)), nominals.repeat(len(region), 0))
        rivals, factors = self.ratio.aim(rivals)
        sizes = np.maximum(abs(rivals.nominal), 1e-3 * np.ptp(region, axis=0))
        factors[(abs(rivals.theta - rivals.nominal) <= 1e-12 * sizes).all(1)] = np.inf
        return rivals, factors

    def _lowest(self, measure: Measure, count: int) -> Minima:
        rivals, factors = self._pairs
        values = self.ratio.values(measure, rivals, factors)
        order = smallest(values, count)
        order = order[factors[order] < np.inf]
        return Minima(rivals[order], factors[order], values[order])


class RegionRivalry(Rivalry):
    """A box or a ball: the least of a search away from θ⁰, and of the limit at θ⁰."""

    def __init__(
        self,
        model: Model,
        targets: Targets,
        K: float,
        chart: Chart,
        nominals: Nominals,
        context: Context,
    ) -> None:
        super().__init__(model, targets, K, nominals)
        self._chart, self._clock = chart, context.clock
        rng = np.random.default_rng(context.seed)
        self._search = Multistart(self.ratio, chart, nominals, rng, context.clock, context.effort)
        # The limit depends on the directions that stay in the region, so nominal values on
        # different faces of it have separate oracles.
        groups: dict[bytes, list[Array]] = {}
        for row in [] if nominals.rows is None else nominals.rows:
            groups.setdefault(self._cone(Nominals.listed(row[None])).signs.tobytes(), []).append(
                row
            )
        self._limits = [
            limit_oracle(model, replace(targets, peaks=None), self._cone(group), group, context)
            for group in [Nominals.listed(np.array(rows)) for rows in groups.values()] or [nominals]
        ]
        self.fewest_points = max(limit.fewest_points for limit in self._limits)
        self._rounds, self._limit_binds = 0, 0
        self._recent, self._limit = (0.0, 0.0), 0.0

    def assess(self, measure: Measure, *, thorough: bool) -> Assessment:
        before, last = self._recent
        if not thorough and abs(last - before) < 0.02 * last < self._limit - last:
            # The designs have settled and the limit is well above: the known minima only move.
            far = self._judge(measure, self._search.follow(measure), polished=False)
            if far.cuts:
                self._recent = last, far.value
                return far
        limits = [limit.assess(measure, thorough=thorough) for limit in self._limits]
        limit = min(limits, key=lambda assessment: assessment.value)
        hints = self._along(limit.cuts[:1], thorough)
        minima = self._search.search(measure, hints, limit.value, thorough=thorough)
        if thorough and self._widen(minima):
            minima = self._search.polish(measure, minima.rivals, thorough=True)
        far = self._judge(measure, minima, polished=thorough)
        self._recent, self._limit = (last, far.value), limit.value
        self._rounds += 1
        self._limit_binds += limit.value <= far.value * (1 + 1e-3)
        near = [cut for each in limits if each.value <= 2 * far.value for cut in each.cuts]
        if not far.cuts and not near:
            raise InputError(
                "No parameter value in the region changes what the criterion measures. Check g or over."
            )
        if far.value < limit.value * (1 - 1e-12) or far.value == 0:
            return far._replace(cuts=far.cuts + near)
        others = [cut for cut in near if cut not in limit.cuts]
        return limit._replace(cuts=limit.cuts + others + far.cuts)

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rows = np.empty((len(cuts), points.size))
        local = np.array([isinstance(cut, MatrixCut) for cut in cuts], dtype=bool)
        for chosen, source in ((local, self._limits[0].rows), (~local, super().rows)):
            if chosen.any():
                rows[chosen] = source([cuts[number] for number in np.flatnonzero(chosen)], points)
        return rows

    def restore(self, records: Sequence[Record]) -> list[Cut | None]:
        options = [super().restore(records), *(limit.restore(records) for limit in self._limits)]
        cuts = [next(filter(None, each), None) for each in zip(*options, strict=True)]
        if known := [cut for cut in reversed(cuts) if isinstance(cut, RivalCut)]:
            rivals, factors = self.ratio.aim(_rivals(known[:200])[0])
            self._search.remember(Minima(rivals, factors, np.zeros(len(rivals))))
        return cuts

    def shapes(self, points: Points) -> list[Shape]:
        if self._limit_binds < max(3, self._rounds / 2):
            return []
        return [shape for limit in self._limits for shape in limit.shapes(points)]

    def sharpen(self, cuts: Sequence[Cut], shares: Array) -> list[Cut]:
        """Cuts that bind round one minimum have their weighted mean near the optimal rival.

        Kelley's next cut would halve the bracket. Cuts drawn towards that mean shrink it faster.
        """
        far = [number for number, cut in enumerate(cuts) if isinstance(cut, RivalCut)]
        if len(far) < 2:
            return []
        rivals, shares = _rivals([cuts[number] for number in far])[0], shares[far]
        position = self._search.position(rivals)
        together = (abs(position[:, None] - position).max(2) < 0.25) * shares
        if self._nominals.rows is not None:
            together *= (rivals.nominal[:, None] == rivals.nominal).all(2)
        mean = together / together.sum(1, keepdims=True)
        crowded = np.flatnonzero(np.count_nonzero(together, axis=1) > 1)
        if not len(crowded):
            return []
        blend = np.concatenate(
            [(mean + pull * (np.eye(len(far)) - mean))[crowded] for pull in _PULLS]
        )
        crowded = np.tile(crowded, len(_PULLS))
        nominal = np.clip(blend @ rivals.nominal, self._nominals.low, self._nominals.high)
        if self._nominals.rows is not None:
            nominal = rivals.nominal[crowded]
        drawn = Rivals.of(self._chart.nearest(blend @ rivals.theta, nominal), nominal)
        drawn, factors = self.ratio.aim(drawn)
        usable = (factors < np.inf) & (self._search.away(drawn) > 1)
        return list(_cuts(drawn[usable], factors[usable]))

    def nearby(self, one: Cut, other: Cut) -> bool:
        if not (isinstance(one, RivalCut) and isinstance(other, RivalCut)):
            return super().nearby(one, other)
        position = self._search.position(_rivals([one, other])[0])
        return bool(np.ptp(position, axis=0).max() < 5e-3)

    def prove(self, measure: Measure, value: float, gap: float, budget: Budget) -> Proof:
        ratio, chart, nominals = self.ratio, self._chart, self._nominals
        if value == 0:
            return Proof(0.0)
        steady = ratio.model.steady and ratio.gauge.steady and chart.radius == np.inf
        if self._targets.growing or (nominals.rows is None and not steady):
            return Proof(None)
        lower = value * (1 - gap)
        for nominal in [None] if nominals.rows is None else nominals.rows:
            own = nominals if nominal is None else Nominals.listed(nominal[None])
            low, high = chart.bounds(own.low, own.high)
            if nominal is None:
                low, high = np.append(low, own.low), np.append(high, own.high)
            enclosure = Enclosure(ratio, measure, nominal, chart.radius, self._cone(own))
            lower, witness = prove(enclosure, low, high, lower, budget, self._clock)
            if witness is not None:
                theta, origin = np.split(witness, 2) if nominal is None else (witness, nominal)
                start = ratio.aim(Rivals.of(theta[None], origin[None]))[0]
                minima = self._search.polish(measure, start, thorough=True)
                self._search.remember(minima)
                found = self._judge(measure, minima, polished=True)
                return Proof(0.0, found if found.value < value * (1 - gap / 2) else None)
            if lower == 0:
                break
        return Proof(lower)

    def _admits(self, rivals: Rivals) -> Array:
        nearest = self._chart.nearest(rivals.theta, rivals.nominal)
        inside = (abs(nearest - rivals.theta) <= 1e-9 * self._search.zone).all(1)
        return np.asarray(inside & (self._search.away(rivals) > 1e-2))

    def _cone(self, nominals: Nominals) -> Cone:
        return Cone.at(
            nominals.low, nominals.high, *self._chart.bounds(nominals.low, nominals.high)
        )

    def _along(self, cuts: Sequence[Cut], thorough: bool) -> Rivals:
        """Starts along the direction in which the limit is weakest, out to the region's edge."""
        lengths = np.array([1, 0.3, 0.1, 1e-2, 1e-3] if thorough else [0.3])
        local = [cut for cut in cuts if isinstance(cut, MatrixCut)]
        shape = (len(local), len(self._search.width))
        nominal = np.reshape([cut.nodes[0] for cut in local], shape)
        directions = np.reshape([cut.tangents[0, :, 0] for cut in local], shape)
        return self._search.along(nominal, directions, lengths)

    def _judge(self, measure: Measure, minima: Minima, *, polished: bool) -> Assessment:
        """The assessment of some minima. A very low one is followed down, as it may be a twin."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        suspect = minima.values[0] <= 1e-8 * self._search.typical
        if suspect and not polished:
            deeper = self._search.polish(measure, minima.rivals[:1], thorough=True)
            minima = self._search.ranked(measure, deeper.rivals + minima.rivals)
        # So close to θ⁰ that the response has not yet moved, there is no telling.
        twin = minima.rivals[:1]
        apart = np.maximum(10 * self._search.zone, 1e-6 * abs(twin.nominal))
        suspect &= (abs(twin.theta - twin.nominal) > apart).any()
        if suspect:
            gauge, target = self.ratio.gauge, self.ratio.over.take(twin.target)
            reading = Baseline.of(gauge, twin.nominal, target)
            change, error = reading.change(gauge, gauge.values(twin.theta, target))
            suspect = squares(change.ravel()) > 1e8 * squares(error.ravel())
        return self._assessment(measure, minima, 8 * self._search.breadth, suspect=bool(suspect))


def limit_oracle(
    model: Model, targets: Targets, cone: Cone, nominals: Nominals, context: Context
) -> Information:
    """The limit of H at the nominal values, along the directions of a cone."""
    plain = cone.free.all() and not cone.signs.any()
    rule: Rule = Precision(spectral=True) if plain else ConePrecision(cone)
    targets = replace(targets, complete=targets.complete and bool(plain))
    return Information(model, rule, targets, nominals, context)


def _rivals(cuts: Sequence[Cut]) -> tuple[Rivals, Array]:
    far = [cut for cut in cuts if isinstance(cut, RivalCut)]
    theta, nominal = np.array([cut.theta for cut in far]), np.array([cut.nominal for cut in far])
    return Rivals.of(theta, nominal), np.array([cut.factor for cut in far])


def _cuts(rivals: Rivals, factors: Array) -> list[RivalCut]:
    return [
        RivalCut(theta=theta, nominal=nominal, factor=float(factor))
        for theta, nominal, factor in zip(rivals.theta, rivals.nominal, factors, strict=True)
    ]
