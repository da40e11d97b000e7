"""The local search for whole designs: walks from many starts, over the candidates that matter."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...arrays import Array, smallest, squares
from ...control import Clock
from ...design import apportion
from ...formulation.problem import Point, Problem
from ..cutting.incumbent import Incumbent
from ..master.master import Master
from .forecasts import DEPTH, Cuts
from .information import Information
from .lattice import Lattice
from .switches import links_of, most_switched_on
from .tabu import Forecast, Tabu, depth_of

_TABLE = 600_000  # entries in the tables of one step, which sets the length of a shortlist
_SHORTEST = 64  # candidates on a shortlist, besides those of the design
_NEIGHBOURLY = 6  # factors, beyond which the nearest candidates are not near
_SETUP, _PER_CANDIDATE = 4e-3, 4e-7  # the work of making one
_KICK = (0.15, 0.5)  # the least and most share of the best design's runs that a restart drops
_SLIGHT = 0.05  # a relative gain
_SAME = 1e-8  # the relative difference within which two walks end at the same value


class Search:
    """Walks on a `problem`, which has the criteria of the `master`.

    Each design that beats the record goes to `offer`. The record is its own, unless there is an
    `incumbent` to beat.

    Where the weights are continuous but have switches, it gives them coarse steps. Its designs
    then only suggest which switches to turn on.
    """

    def __init__(
        self,
        master: Master,
        problem: Problem,
        rng: np.random.Generator,
        clock: Clock,
        offer: Callable[[Point], object] = lambda point: None,
        incumbent: Incumbent | None = None,
    ) -> None:
        self._master, self._incumbent, self._offer = master, incumbent, offer
        self._problem, self._rng, self._clock = problem, rng, clock
        self._links, self._usable = links_of(problem), np.flatnonzero(problem.weights.high > 0)
        self._steps, self._whole = problem.weights.step, problem.weights.step[self._usable].all()
        self.applies = bool(problem.terms and len(self._usable))
        self.applies &= bool(self._whole or len(self._links.weights))
        if self.applies and not self._whole:
            parts = min(most_switched_on(problem), 3 * problem.most_parameters)
            self._steps = np.where(self._steps > 0, self._steps, master.total / max(parts, 1))
        self.work = self.improved_at = 0.0
        self.repeats = 0  # how many walks have come to the record since it was set
        self.ends: dict[float, Point] = {}  # of the walks, by value
        self._best: Point | None = None
        self._value, self._restarts = -np.inf, 0
        self._promise: Array | None = None
        self._tabu: Tabu | None = None  # on all the candidates, if they are few
        self._held = np.clip(0.0, problem.others.low, problem.others.high)

    def restart(self, until: float = np.inf) -> None:
        """Walk from a random design, or from a part of the best one.

        Once the work is beyond `until`, a slight gain earns no new shortlist.
        """
        self._restarts += 1
        rng, runs = self._rng, self._likely_runs
        if self._best is not None and self._restarts % 3 == 0:
            best = self._best
            counts = (best.weights / self._steps[best.index]).round().astype(int)
            counts = rng.binomial(counts, 1 - rng.uniform(*_KICK))
            index = best.index
        else:
            size = 1 + rng.integers(max(1, min(int(runs / 2), self._problem.most_parameters)))
            index, counts = np.unique(rng.choice(self._usable, size), return_counts=True)
        self._descend(self._point(index, counts), fill=True, until=until)

    def favour(self, reduced: Array) -> None:
        """From now on, put the candidates with the best reduced costs on each shortlist."""
        self._promise = reduced[: self._problem.points.size]

    def round(self, optimum: Point) -> None:
        """Walk from a fractional design."""
        self._hold(np.where(self._problem.others.step > 0, optimum.others.round(), optimum.others))
        counts = optimum.weights / self._steps[optimum.index]
        if total := int(counts.sum() + 1e-6):
            self._descend(self._point(optimum.index, apportion(counts, total)), fill=True)

    def improve(self, point: Point) -> None:
        """Walk from a design, and from now on hold the user's other variables as it has them."""
        self._hold(point.others)
        known = point.index < self._problem.points.size  # A continuous space gains points.
        self._descend(Point(point.index[known], point.weights[known], point.others), fill=False)

    def cut_near(self, point: Point, record: float, most: int) -> float:
        """Cut at designs that the pools rate above the `record`, to spare a MILP for each.

        They lie on the working set, on a walk from `point`. Give the work.
        """
        master, problem = self._master, self._problem
        columns = np.intersect1d(master.columns, self._usable)
        self._hold(point.others)
        forecasts = [
            Cuts(oracle, term.allocation.take(columns), self._steps[columns])
            for oracle, term in zip(master.oracles, problem.terms, strict=True)
        ]
        for forecast, pool in zip(forecasts, master.pools, strict=True):
            forecast.add(pool.cuts)
        tabu = Tabu(self._lattice(columns), forecasts, self._rng, self._clock, wary=False)
        best, value = tabu.walk(self._completed(tabu, point, fill=False), record, most)
        for pool, cuts in zip(master.pools, tabu.learnt, strict=True):
            pool.add(cuts)
        if best is not None and value > record + _SAME * abs(value):
            self._note(tabu.lattice.point(best), value)
        return _SETUP + tabu.work

    def _hold(self, others: Array) -> None:
        whole = self._problem.others.step > 0
        whole[self._links.switches] = False
        if (others != self._held)[whole].any() or (
            self._best is None and len(others) > len(self._problem.terms)
        ):
            self._held, self._tabu = others, None

    @property
    def _likely_runs(self) -> float:
        return float(self._master.total / np.median(self._steps[self._usable[:1000]]))

    @property
    def _record(self) -> float:
        return self._incumbent.value if self._incumbent and self._whole else self._value

    def _point(self, index: Array, counts: Array) -> Point:
        index, counts = index[counts > 0], counts[counts > 0]
        return Point(index, counts * self._steps[index], self._held)

    def _descend(self, point: Point, *, fill: bool, until: float = np.inf) -> None:
        """Walk on for as long as a new shortlist leads to a better design."""
        end, value = None, -np.inf
        while True:
            tabu = self._around(point)
            found, reached = self._walk(tabu, point, fill=fill)
            if found is None or reached <= value + _SAME * abs(reached):
                break
            point = end = found
            enough = self.work > until and reached - value < _SLIGHT * abs(reached)
            value, fill = reached, False
            if tabu is self._tabu or enough or self._clock.expired:
                break
        if end is not None:
            self._note(end, value)

    def _walk(self, tabu: Tabu, point: Point, *, fill: bool) -> tuple[Point | None, float]:
        lattice, before = tabu.lattice, tabu.work
        pairs = list(zip(self._master.pools, tabu.forecasts, tabu.learnt, strict=True))
        for pool, forecast, _ in pairs:
            if isinstance(forecast, Cuts):
                forecast.add(pool.by_age()[: 2 * DEPTH])
        try:
            best, value = tabu.walk(self._completed(tabu, point, fill=fill), self._record)
        except np.linalg.LinAlgError:  # Rounding has outweighed the ridge at a singular design.
            best, value = None, -np.inf
        self.work += tabu.work - before
        for pool, _, cuts in pairs:
            if not pool.oracle.exhaustive:
                pool.add(cuts)
            cuts.clear()
        return None if best is None else lattice.point(best), value

    def _completed(self, tabu: Tabu, point: Point, *, fill: bool) -> Array:
        """The nearest counts, with as many runs as a row demands, or with `fill` allows."""
        lattice, capacity = tabu.lattice, self._problem.capacity
        counts = lattice.counts(point)
        while lattice.runs is not None and counts.sum() > max(lattice.runs, lattice.low.sum()):
            counts[(counts - lattice.low).argmax()] -= 1
        if not fill and lattice.runs is None:
            return counts
        prices = lattice.steps * (capacity.prices[lattice.columns] if capacity else 1.0)
        return tabu.fill(counts, prices, self._likely_runs)

    def _note(self, end: Point, value: float) -> None:
        record, margin = self._record, _SAME * abs(value)
        self.ends.setdefault(float(f"{value:.8g}"), end)
        if value > record + margin:
            self._offer(end)
            self._value = max(self._value, value)
        if self._record > record + margin:
            self.improved_at, self.repeats = self.work, 0
        elif value > self._record - margin:
            self.repeats += 1
        if self._best is None or value > self._record - margin:
            self._best = end

    def _around(self, point: Point) -> Tabu:
        """A walker on all the candidates, or on a shortlist for this design."""
        if self._tabu is not None:
            return self._tabu
        givers = min(self._likely_runs, len(self._usable), 10 * self._problem.most_parameters)
        length = max(_SHORTEST, int(_TABLE / self._depth / (1 + givers)))
        if len(self._usable) <= length:
            self._tabu = self._walker(self._usable)
            return self._tabu
        return self._walker(self._shortlist(point, max(_SHORTEST, length // 2)))

    def _shortlist(self, point: Point, length: int) -> Array:
        """The design, its neighbours, where its cuts are steepest, the LP's choice, and luck."""
        problem, usable, part = self._problem, self._usable, length // 4
        self.work += _PER_CANDIDATE * len(usable) * len(problem.terms)
        chosen = [point.index, np.flatnonzero(problem.weights.low > 0)]
        chosen.append(self._rng.choice(usable, part * (1 + (self._promise is None))))
        if self._promise is not None:
            chosen.append(usable[smallest(-self._promise[usable], part)])
        for oracle, term in zip(self._master.oracles, problem.terms, strict=True):
            if cuts := oracle.assess(term.measure(point), thorough=False).cuts[:3]:
                gains = term.allocation.per_weight(partial(oracle.mix, cuts, np.ones(len(cuts))))
                gains = gains / (problem.capacity.prices if problem.capacity else 1.0)
                chosen.append(usable[smallest(-gains[usable], part // len(problem.terms))])
        cube = problem.points.coordinates
        if cube.shape[1] <= _NEIGHBOURLY:
            each = 2 + part // max(1, len(point.index))
            chosen += [smallest(squares(cube - at), each) for at in cube[point.index[:part]]]
        columns = np.unique(np.concatenate(chosen))
        return np.asarray(columns[problem.weights.high[columns] > 0])

    def _walker(self, columns: Array) -> Tabu:
        self.work += _SETUP
        forecasts = self._forecasts(columns)
        # A tangent says little about other designs, and costs little. A rival value says much.
        wary = any(isinstance(each, Cuts) and each.oracle.exhaustive for each in forecasts)
        return Tabu(self._lattice(columns), forecasts, self._rng, self._clock, wary=wary)

    def _lattice(self, columns: Array) -> Lattice:
        steps, levels = self._steps[columns], np.array([pool.level for pool in self._master.pools])
        return Lattice(self._problem, columns, steps, self._links, self._held, levels)

    def _forecasts(self, columns: Array) -> list[Forecast]:
        forecasts: list[Forecast] = []
        for number, term in enumerate(self._problem.terms):
            oracle, whole = self._master.oracles[number], self._formulas[number]
            allocation, steps = term.allocation.take(columns), self._steps[columns]
            if whole is None:
                formula = Information.of(oracle, allocation, steps, self._master.total)
                forecasts.append(formula or Cuts(oracle, allocation, steps))
            else:
                forecasts.append(whole.take(columns))
        return forecasts

    @cached_property
    def _depth(self) -> float:
        return sum(map(depth_of, self._forecasts(self._usable[:1])))

    @cached_property
    def _formulas(self) -> list[Information | None]:
        """Each criterion's formula on all the candidates, if there is one and it fits."""
        pairs = zip(self._master.oracles, self._problem.terms, strict=True)
        return [
            Information.of(oracle, term.allocation, self._steps, self._master.total)
            for oracle, term in pairs
        ]
