"""Whole runs on a continuous space: moving all the points of a design at once."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...arrays import Array, smallest
from ...control import Clock
from ...criteria.oracle import Cut
from ...formulation.allocation import cut_rows
from ...formulation.problem import Point
from ...points import Points
from ..cutting.incumbent import Incumbent, Solution
from ..master.master import Master
from .space import Space

_ROUNDS, _ITERATIONS = 12, 100  # of new cuts, and of SLSQP in each
_MOST_MOVING = 150  # coordinates, those with the steepest slopes. SLSQP takes their cube.
_MOST_CUTS = 60  # for each criterion, the latest
_NUDGE, _SAME = 1e-4, 1e-5  # in units: for a derivative, and within which two levels are one
_MARGIN = 1e-10  # that each inequality keeps, since SLSQP misses them by a hair
_STILL = (3, 1e-6)  # iterations, and units: so many that move less end a round
_SETTLED = 1e-7  # the relative gain of a round, below which there is no other
_EDGE_ROUNDS = 4  # in which the model's limits that a move has broken join the program
_RETREATS = 12  # halvings of a move that ends where the model allows no run


class _Linearised(NamedTuple):
    """Inequalities that must not be negative, and their derivatives."""

    values: Array
    slopes: Array


def polish(master: Master, incumbent: Incumbent, space: Space, point: Point, clock: Clock) -> None:
    """Offer the local optimum near a feasible design. Its counts and integers stay."""
    best = incumbent.probe(point).solution
    if best is None or not len(point.index):
        return
    cuts = [list(found.cuts) for found in best.assessments]
    for _ in range(_ROUNDS):
        if clock.expired:
            return
        moved, promised = _Movement(master, space, best, cuts).optimum()
        found, margin = incumbent.probe(moved).solution, _SETTLED * abs(best.value)
        kinked = not master.exhaustive or any(len(each.cuts) > 1 for each in best.assessments)
        if promised < best.value + margin or not kinked:
            return
        for own, pool in zip(cuts, master.pools, strict=True):
            own += [cut for cut in pool.cuts[-_MOST_CUTS // 4 :] if cut not in own]
        if found is not None and found.value > best.value:
            best = found


class _Movement:
    """The program in the coordinates of a design's points and the continuous other variables.

    A criterion that needs a search is represented by its `cuts` alone. By the envelope theorem, the
    slope of any other is that of its tight cut.
    """

    def __init__(
        self, master: Master, space: Space, start: Solution, cuts: list[list[Cut]]
    ) -> None:
        self._master, self._space, self._start, self._cuts = master, space, start.point, cuts
        problem, others = master.problem, start.point.others
        self._z = space.values(problem.points.take(start.point.index))
        self._units = space.units(self._z)
        self._free = np.flatnonzero(problem.others.step == 0)
        self._sizes = np.where(others != 0, abs(others), 1.0)[self._free]
        self._on_others = problem.on_others.toarray()
        self._origin = np.append(self._z / self._units, others[self._free] / self._sizes)
        self._edges = np.zeros(0, int)  # the model's margins that the points must keep
        self._last: tuple[bytes, _Linearised] | None = None

    def optimum(self) -> tuple[Point, float]:
        """The best design nearby, and the objective that it promises."""
        problem = self._master.problem
        for _ in range(_EDGE_ROUNDS):
            x = self._solved()
            promised = float(self._at(x).values[-1] + problem.offset)
            margins = problem.margins(self._space.as_points(self._split(x)[0]))
            edges = np.union1d(self._edges, np.nonzero(margins < 0)[1])
            if len(edges) == len(self._edges):
                break
            self._edges, self._last = edges, None
        return self._point(x), promised

    def _solved(self) -> Array:
        others, space, origin = self._master.problem.others, self._space, self._origin
        low = np.append(space.low / self._units, others.low[self._free] / self._sizes)
        high = np.append(space.high / self._units, others.high[self._free] / self._sizes)
        first = self._at(origin)
        scales = np.maximum(abs(first.slopes).max(1), 1e-300)
        useful = np.flatnonzero(np.isfinite(first.values[:-1]) & first.slopes[:-1].any(1))
        steepness = (abs(first.slopes) / scales[:, None]).sum(0) * (low < high)
        steepness[(origin <= low) | (origin >= high)] *= 0.01
        steepness[self._z.size :] = np.inf
        moving = smallest(-steepness, _MOST_MOVING + len(self._free))
        moving = moving[(low < high)[moving]]

        def scaled(part: Array) -> _Linearised:
            x = origin.copy()
            x[moving] = np.clip(part, low[moving], high[moving])
            values, slopes = self._at(x)
            return _Linearised(values / scales, slopes[:, moving] / scales[:, None])

        x = origin.copy()
        x[moving] = _maximum(scaled, useful, origin[moving], low[moving], high[moving])
        return np.asarray(x)

    def _split(self, x: Array) -> tuple[Array, Array]:
        """The coordinates, and all the other variables."""
        others, z = self._start.others.copy(), x[: self._z.size].reshape(self._z.shape)
        others[self._free] = x[z.size :] * self._sizes
        return np.clip(z * self._units, self._space.low, self._space.high), others

    def _point(self, x: Array) -> Point:
        """The design, with round levels where it is next to them, and only possible runs."""
        master, space, (z, others) = self._master, self._space, self._split(x)
        for anchor in (np.clip(0, space.low, space.high), space.low, space.high):
            z = np.where(abs(z - anchor) < _SAME * self._units, anchor, z)
        for _ in range(_RETREATS):
            if (possible := master.problem.possible(space.as_points(z))).all():
                break
            z = np.where(possible[:, None], z, (z + self._z) / 2)
        twins = (abs(z[:, None] - z) <= 10 * _SAME * self._units).all(2).argmax(1)
        kept, group = np.unique(twins, return_inverse=True)
        weights = np.bincount(group, self._start.weights)
        return Point(master.extend(space.as_points(z[kept])), weights, others)

    def _margins(self, stencil: Points) -> list[tuple[Array, Array, Array]]:
        """A row for each of the `_edges` and each point, in which only that point counts."""
        if not len(self._edges):
            return []
        margins, own = self._master.problem.margins(stencil).T[self._edges], np.eye(len(self._z))
        rows = margins[:, None] * np.tile(own, stencil.size // len(own))
        count = len(margins) * len(own)
        return [
            (rows.reshape(count, -1), np.zeros((count, len(self._start.others))), np.zeros(count))
        ]

    def _at(self, x: Array) -> _Linearised:
        """The margins, both sides of each row, each cut less its t, and last the objective."""
        if self._last is not None and self._last[0] == x.tobytes():
            return self._last[1]
        problem, space, (z, others) = self._master.problem, self._space, self._split(x)
        nudges = _NUDGE * np.eye(z.shape[1])[:, None] * self._units
        stencil = np.clip(np.concatenate([z[None], z + nudges, z - nudges]), space.low, space.high)
        points, weights = space.as_points(stencil.reshape(-1, z.shape[1])), self._start.weights
        rows, on_others = problem.priced(np.eye(len(problem.mixing)), points), self._on_others
        parts = [
            *self._margins(points),
            (rows[:-1], on_others[:-1], -problem.row_low),
            (-rows[:-1], -on_others[:-1], problem.row_high),
        ]
        for pool, term, cuts in zip(self._master.pools, problem.terms, self._cuts, strict=True):
            cuts = cuts[-_MOST_CUTS:]
            if pool.oracle.exhaustive and cuts:
                measure = term.allocation.at(space.as_points(z)).measure(weights)
                tight = pool.oracle.assess(measure, thorough=False).cuts[:1] or cuts[:1]
                cuts = tight + (cuts if len(cuts) > 1 else [])
            block, constants = cut_rows(pool.oracle, cuts, term.allocation.at(points))
            on_t = -np.eye(len(others))[[term.column] * len(cuts)]
            parts.append((block, on_t, constants))
        parts.append((rows[-1:], on_others[-1:], np.zeros(1)))
        block, on_others, constants = map(np.concatenate, zip(*parts, strict=True))
        block = block.reshape(len(block), len(stencil), len(z)) * weights
        ahead, behind = np.split(block[:, 1:], 2, axis=1)
        spans = np.einsum("ana->an", np.subtract(*np.split(stencil[1:], 2))) / self._units.T
        slopes = ((ahead - behind) / np.where(spans > 0, spans, 1.0)).mT.reshape(len(block), -1)
        values = block[:, 0].sum(1) + on_others @ others + constants
        found = _Linearised(values, np.c_[slopes, on_others[:, self._free] * self._sizes])
        self._last = x.tobytes(), found
        return found


def _maximum(
    at: Callable[[Array], _Linearised], useful: Array, start: Array, low: Array, high: Array
) -> Array:
    """Where the last of some functions peaks, while the `useful` ones are not negative."""
    path = [start]

    def loss(x: Array) -> float:
        return -float(at(x).values[-1])

    def slope(x: Array) -> Array:
        return np.asarray(-at(x).slopes[-1])

    def note(xk: Array) -> None:
        # Once its slopes are only rounding, SLSQP spends each iteration on a vain line search.
        path.append(np.array(xk))
        if len(path) > _STILL[0] and np.ptp(path[-_STILL[0] - 1 :], axis=0).max() < _STILL[1]:
            raise StopIteration

    rows: Any = {
        "type": "ineq",
        "fun": lambda x: at(x).values[useful] - _MARGIN,
        "jac": lambda x: at(x).slopes[useful],
    }
    with suppress(StopIteration):  # Older SciPy lets it through.
        result = minimize(
            loss,
            start,
            jac=slope,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints=rows,
            callback=note,
            options={"maxiter": _ITERATIONS, "ftol": 1e-11},
        )
        path.append(result.x)
    return np.asarray(np.clip(path[-1], low, high)) if np.isfinite(path[-1]).all() else start
