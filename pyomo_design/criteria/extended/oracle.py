"""The oracles of the extended criteria: every rival parameter value gives a cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array, batches, smallest
from ...errors import InputError
from ...points import Measure, Points
from ...proof.branching import Budget
from ...responses.function import describe
from ...responses.standardized import Standardized
from ...search.multistart import Minima
from ...search.nominals import Nominals, WorstNominal
from ...search.ratio import Baseline, Ratio, Rivals
from ..oracle import Assessment, Context, Cut, Degeneracy, Oracle, Proof, Record
from ..targets import Targets


@dataclass(frozen=True, eq=False, kw_only=True)
class RivalCut(Cut):
    """h = ‖Δ‖²·factor, for the change Δ of the response from `nominal` to `theta`."""

    theta: Array
    nominal: Array
    factor: float

    def record(self) -> Record:
        return {"theta": self.theta.tolist(), "nominal": self.nominal.tolist()}


class ExtendedOracle(Oracle):
    """What a finite and a continuous region have in common."""

    def __init__(self, model: Standardized, targets: Targets, K: float, nominals: Nominals) -> None:
        self.ratio = Ratio(model, targets.quantity, targets.over, K)
        self.opaque = model.function.opaque or targets.opaque
        self.pairs = nominals.rows is None or len(nominals.rows) > 1
        self._targets, self._nominals = targets, nominals
        self._baseline: tuple[Points, bytes, Baseline] | None = None

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rivals, factors = rivals_of(cuts)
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
                    np.array(fitting)[inside], cuts_at(rivals, factors), strict=True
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
            self._targets.add_peaks(partial(self._distances, lowest[number : number + 1]))
        self.ratio.over = self._targets.over
        return True

    def _distances(self, rival: Rivals, points: Points) -> Array:
        return self.ratio.distances(rival, points).ravel()

    def _assessment(
        self, measure: Measure, minima: Minima, count: int, *, suspect: bool
    ) -> Assessment:
        """The lowest minimum as the value, or zero if it is `suspect` and within rounding."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        cuts: list[Cut] = list(cuts_at(minima.rivals[:count], minima.factors[:count]))
        twin = minima.rivals[:1]
        if not (suspect and self.ratio.unresolved(twin, measure.points).all()):
            return Assessment(float(minima.values[0]), cuts)
        theta, nominal = (
            describe(dict(zip(self.ratio.model.parameters, values[0], strict=True)))
            for values in (twin.theta, twin.nominal)
        )
        reason = f"the parameter values ({theta}) and ({nominal}) cannot be told apart"
        degeneracy = Degeneracy(
            lambda points: ~self.ratio.unresolved(twin, points, 100)[0], reason, cuts[0]
        )
        return Assessment(0.0, cuts, degeneracy)


class FiniteOracle(ExtendedOracle):
    """A finite region, which is enumerated."""

    def __init__(
        self,
        model: Standardized,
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


def rivals_of(cuts: Sequence[Cut]) -> tuple[Rivals, Array]:
    far = [cut for cut in cuts if isinstance(cut, RivalCut)]
    theta, nominal = np.array([cut.theta for cut in far]), np.array([cut.nominal for cut in far])
    return Rivals.of(theta, nominal), np.array([cut.factor for cut in far])


def cuts_at(rivals: Rivals, factors: Array) -> list[RivalCut]:
    return [
        RivalCut(theta=theta, nominal=nominal, factor=float(factor))
        for theta, nominal, factor in zip(rivals.theta, rivals.nominal, factors, strict=True)
    ]
