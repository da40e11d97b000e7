"""The oracles of the extended criteria: every rival parameter value gives a cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Array, batches, smallest, squares
from ...errors import InputError
from ...points import Measure, Points
from ...proof.branching import Budget
from ...search.misfit import Misfit, Rivals
from ...search.multistart import Minima
from ...search.nominals import Nominals, WorstNominal
from ..oracle import Assessment, Context, Cut, Degeneracy, Oracle, Proof, Record
from ..targets import Targets


@dataclass(frozen=True, eq=False, kw_only=True)
class RivalCut(Cut):
    """h = ‖Δ‖²·factor, for the change Δ of the response from `nominal` to `theta`.

    The intercept is what the known information holds against `theta`, times the same factor.
    """

    theta: Array
    nominal: Array
    factor: float

    def record(self) -> Record:
        return {"theta": self.theta.tolist(), "nominal": self.nominal.tolist()}


class ExtendedOracle(Oracle):
    """What a finite and a continuous region have in common.

    The `targets` are those of the ratio's denominator, if it has one.
    """

    def __init__(self, ratio: Misfit, nominals: Nominals, targets: Targets | None) -> None:
        self.ratio, self.parameters = ratio, ratio.model.parameters
        self.opaque = ratio.opaque
        self._growing = targets if targets is not None and targets.growing else None
        self.pairs = nominals.rows is None or len(nominals.rows) > 1
        self._nominals = nominals

    def rows(self, cuts: Sequence[Cut], points: Points) -> Array:
        rivals, factors = rivals_of(cuts)
        rows = np.empty((len(cuts), points.size))
        for part in batches(len(cuts), points.size, 1 << 20):
            base = self.ratio.baseline(rivals.nominal[part], points)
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
        size = len(self.parameters)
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
                    np.array(fitting)[inside], self._cuts_at(rivals, factors), strict=True
                ):
                    cuts[number] = cut if cut.factor < np.inf else None
        return cuts

    def _cuts_at(self, rivals: Rivals, factors: Array) -> list[RivalCut]:
        intercepts = squares(self.ratio.earlier(rivals)) * factors
        columns = (rivals.theta, rivals.nominal, factors.tolist(), intercepts.tolist())
        return [
            RivalCut(theta=theta, nominal=nominal, factor=factor, intercept=intercept)
            for theta, nominal, factor, intercept in zip(*columns, strict=True)
        ]

    def _admits(self, rivals: Rivals) -> Array:
        """Which of the rivals lie in the region."""
        raise NotImplementedError

    def _widen(self, minima: Minima) -> bool:
        """On a continuous space, add the points where the lowest rivals differ most."""
        lowest = minima.rivals[:6]
        if not len(lowest) or self._growing is None:
            return False
        for number in range(len(lowest)):
            self._growing.add_peaks(partial(self._distances, lowest[number : number + 1]))
        self.ratio.over = self._growing.over
        return True

    def _distances(self, rival: Rivals, points: Points) -> Array:
        return self.ratio.distances(rival, points).ravel()

    def _assessment(
        self, measure: Measure, minima: Minima, count: int, *, suspect: bool
    ) -> Assessment:
        """The lowest minimum as the value, or zero if it is `suspect` and within rounding."""
        if not len(minima.values):
            return Assessment(np.inf, [])
        cuts: list[Cut] = list(self._cuts_at(minima.rivals[:count], minima.factors[:count]))
        twin = minima.rivals[:1]
        if not (suspect and self.ratio.unresolved(twin, measure.points).all()):
            return Assessment(float(minima.values[0]), cuts)
        reason = self.ratio.confusion(twin)
        degeneracy = Degeneracy(
            lambda points: ~self.ratio.unresolved(twin, points, 100)[0], reason, cuts[0]
        )
        return Assessment(0.0, cuts, degeneracy)


class FiniteOracle(ExtendedOracle):
    """A finite region, which is enumerated."""

    def __init__(
        self,
        ratio: Misfit,
        region: Array,
        nominals: Nominals,
        context: Context,
        targets: Targets | None = None,
    ) -> None:
        super().__init__(ratio, nominals, targets)
        self._region, self._candidates = Nominals.listed(region), context.points.size
        self._worst = None
        if nominals.rows is None:
            rng, costly = np.random.default_rng(context.seed), not ratio.model.function.cheap
            self._worst = WorstNominal(nominals, rng, context.clock, context.effort, costly=costly)
        else:
            self._pairs = self._paired(nominals.rows)
            if not np.isfinite(self._pairs[1]).any():
                raise InputError(
                    "The region has no value that differs from the nominal one. Add some."
                )
        self.exhaustive = self._worst is None and self._growing is None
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
        apart = bool((self.ratio.away(rival, 1e-6 * abs(rival.nominal) + 1e-300) > 1).all())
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
        factors[self.ratio.away(rivals, 1e-12 * sizes + 1e-300) <= 1] = np.inf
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
