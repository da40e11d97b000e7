"""A continuous design space: a first grid, the search for better points, and merging."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from ... import checks
from ...arrays import Array, smallest
from ...control import Clock
from ...errors import InputError
from ...formulation.problem import Point, Problem
from ...points import Points
from ...regions import Box
from ...search import sampling
from ...search.compass import compass
from .edges import along_edges


class Space:
    """A box of factors.

    Each axis has `levels` that are even across the range and also crowd geometrically towards
    its ends and towards zero. Distances are counted in those levels, so that 0.001 and 0.002
    are as far apart as 1,000 and 2,000.
    """

    def __init__(self, box: Box, factors: Sequence[str], seed: int) -> None:
        for name in factors:
            if name not in box.bounds:
                raise InputError(
                    f"The space is missing the factor {name!r}. It has "
                    f"{checks.listed(box.bounds)}: rename one, or add a range."
                )
        self.names = list(box.bounds)
        self.low, self.high = np.array(list(box.bounds.values())).T
        size = int(np.count_nonzero(self.high > self.low))
        checks.within_limit(
            size, checks.MAX_CONTINUOUS_FACTORS, "continuous factors", "Use a table."
        )
        self._levels = [_levels(low, high) for low, high in box.bounds.values()]
        self._grid = np.unique(self._first_grid(size, np.random.default_rng(seed)), axis=0)
        ranks = self._ranks(self._grid)
        slack = 0.0 if size <= 4 else 2.0  # In many factors, the very nearest take long to find.
        nearest = KDTree(ranks).query(ranks, min(len(ranks), 2 * size + 1), eps=slack)[1]
        self._neighbours = np.reshape(nearest, (len(ranks), -1))
        self._stride = (
            1.5 if size <= 1 else len(max(self._levels, key=len)) / len(self._grid) ** (1 / size)
        )
        self.points = self.as_points(self._grid)

    def contains(self, points: Points) -> bool:
        z = self.values(points)
        return z.dtype.kind == "f" and bool(((z >= self.low) & (z <= self.high)).all())

    def peaks(
        self,
        function: Callable[[Points], Array],
        starts: Array | None = None,
        *,
        problem: Problem | None = None,
        brief: bool = False,
    ) -> Points:
        """The highest local maxima of a function: up from the grid's own, and from `starts`.

        They are runs that the `problem` allows. A `brief` search is rough, and has few starts.
        """
        values = function(self.points)
        if problem is not None:
            values = np.where(problem.weights.high[: len(values)] > 0, values, -np.inf)
        tops = np.flatnonzero((values >= values[self._neighbours].max(1)) & (values != -np.inf))
        z = self._grid[tops[smallest(-values[tops], (1 if brief else 12) * len(self.names))]]
        z = z if starts is None else np.concatenate([z, starts])
        begun = z[np.unique((self._ranks(z) * 4).round(), axis=0, return_index=True)[1]]
        z = self._climbed(function, begun, brief=brief)
        if problem is not None and (strayed := ~problem.possible(self.as_points(z))).any():

            def allowed(points: Points) -> Array:
                return np.where(problem.possible(points), function(points), -np.inf)

            z[strayed] = self._climbed(allowed, begun[strayed], brief=brief)
            for number in np.flatnonzero(strayed & (not brief)):
                z[number] = along_edges(
                    lambda trials: function(self.as_points(trials)),
                    lambda trials: problem.margins(self.as_points(trials)),
                    z[number],
                    self.units(z[number]),
                    (self.low, self.high),
                )
        return self.as_points(
            z[np.unique((self._ranks(z) * 1e4).round(), axis=0, return_index=True)[1]]
        )

    def discover(
        self,
        problem: Problem,
        function: Callable[[Points], Array],
        point: Point,
        *,
        brief: bool = False,
    ) -> Points:
        """New candidates: the peaks of `function`, and the centres of the design's clusters."""
        centres = self.merged(problem, function, point)
        new = self.peaks(function, self.values(centres), problem=problem, brief=brief).join(centres)
        known = set(problem.points.take(slice(self.points.size, None)).keys())
        fresh = [number for number, key in enumerate(new.keys()) if key not in known]
        return new.take(np.array(fresh, dtype=int))

    def merged(self, problem: Problem, function: Callable[[Points], Array], point: Point) -> Points:
        """One point for each cluster of the design."""
        return self.as_points(np.unique(self._centres(problem, point, function), axis=0))

    def solved(self, points: Points, defect: Callable[[Points], Array]) -> Points:
        """Points nearby at which `defect` vanishes, as far as Newton's method gets."""
        z = self.values(points)
        free = (z > self.low) & (z < self.high)
        steps = 1e-4 * (self._at(self._ranks(z) + 1) - self._at(self._ranks(z) - 1))
        for attempt in range(6):
            residual = defect(self.as_points(z))
            # Once under way it goes to the last bit, where a derivative may have to be exactly 0.
            if not (free.any() and abs(residual).max(initial=0) > (0 if attempt else 1e-12)):
                break
            nudges = np.eye(z.size)[free.ravel()].reshape(-1, *z.shape) * steps
            slopes = np.array([defect(self.as_points(z + nudge)) - residual for nudge in nudges])
            move = np.tensordot(np.linalg.lstsq(slopes.T, residual, rcond=1e-5)[0], nudges, 1)
            z = np.clip(z - move, self.low, self.high)
        return self.as_points(z)

    def snapped(self, points: Points) -> Points | None:
        """The points with each level that is next to zero or to an end on it, if any is."""
        z = self.values(points)
        moved, reach = z, 3e-4 * (self.high - self.low)
        for anchor in (np.clip(0, self.low, self.high), self.low, self.high):
            moved = np.where(abs(z - anchor) < reach, anchor, moved)
        return None if (moved == z).all() else self.as_points(np.unique(moved, axis=0))

    def _climbed(self, function: Callable[[Points], Array], z: Array, *, brief: bool) -> Array:
        ranks = self._ranks(z)
        steps = np.maximum(self._at(ranks + self._stride) - z, z - self._at(ranks - self._stride))
        return compass(
            lambda trials: -function(self.as_points(trials)),
            z,
            steps,
            self.low,
            self.high,
            precision=1e-2 if brief else 1e-5,
            reach=1 if brief else 6 if len(self.names) == 1 else 3,
            clock=Clock(),  # The bound rests on this search, so no time limit may cut it short.
        )[0]

    def _centres(
        self, problem: Problem, point: Point, function: Callable[[Points], Array]
    ) -> Array:
        """For each support point, the weighted mean of those on the same hill of `function`."""
        z = self.values(problem.points.take(point.index))
        ranks, group = self._ranks(z), np.arange(len(z))
        # Near in levels or near in value: round zero, the levels can be far apart in one cluster.
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        scaled = (ranks / (0.05 * max(map(len, self._levels))), z / (0.01 * width))
        near = [KDTree(each).query_pairs(1, p=np.inf, output_type="ndarray") for each in scaled]
        pairs = np.unique(np.concatenate(near), axis=0)
        if 0 < len(pairs) <= 5000:
            one, other = z[pairs.T]
            shares = np.array([0, 0.3, 0.5, 0.8, 1])[:, None, None]
            path = function(
                self.as_points((one + shares * (other - one)).reshape(-1, z.shape[1]))
            ).reshape(5, -1)
            depth = 1e-7 * np.median(abs(function(self.points.take(slice(None, None, 20)))))
            joined = (path[1:-1].min(0) >= path[[0, -1]].min(0) - depth) | (
                abs(np.subtract(*ranks[pairs.T])).max(1) < 0.1
            )
            for a, b in pairs[joined]:
                group[group == group[b]] = group[a]
        centres = np.empty_like(z)
        for members in (np.flatnonzero(group == label) for label in np.unique(group)):
            weights, heaviest = point.weights[members], z[members[point.weights[members].argmax()]]
            centres[members] = heaviest + weights @ (z[members] - heaviest) / weights.sum()
        return np.asarray(np.clip(centres, self.low, self.high))

    def units(self, z: Array) -> Array:
        """For each coordinate, a distance over which the response is likely to change."""
        quarter = np.where(self.high > self.low, (self.high - self.low) / 4, 1.0)
        return np.where((self.low >= 0) & (z > 0), np.minimum(z, quarter), quarter)

    def _first_grid(self, size: int, rng: np.random.Generator) -> Array:
        if size <= 1:
            return np.array(list(itertools.product(*self._levels)))
        count = max(3, int(2000 ** (1 / size)) | 1)
        even = [
            np.unique(np.linspace(low, high, count))
            for low, high in zip(self.low, self.high, strict=True)
        ]
        if count**size <= 20_000:
            lattice = np.array(list(itertools.product(*even)))
        else:
            lattice = np.transpose([rng.choice(levels, 10_000) for levels in even])
        unit = sampling.with_faces(2048, len(self.names), rng)
        return np.concatenate(
            [lattice, self._at(unit * [len(levels) - 1 for levels in self._levels])]
        )

    def _ranks(self, z: Array) -> Array:
        return np.transpose(
            [
                np.interp(x, levels, np.arange(len(levels)))
                for x, levels in zip(z.T, self._levels, strict=True)
            ]
        )

    def _at(self, ranks: Array) -> Array:
        return np.transpose(
            [
                np.interp(r, np.arange(len(levels)), levels)
                for r, levels in zip(ranks.T, self._levels, strict=True)
            ]
        )

    def as_points(self, z: Array) -> Points:
        return Points(dict(zip(self.names, np.ascontiguousarray(z.T), strict=True)), len(z))

    def values(self, points: Points) -> Array:
        return np.transpose([points.columns[name] for name in self.names])


def check_reachable(problem: Problem) -> None:
    """Whole runs are chosen among fixed points, which meet an equation only by chance."""
    if not problem.weights.step.any():
        return
    for row in np.flatnonzero(problem.row_low == problem.row_high):
        values = problem.priced(np.arange(len(problem.mixing)) == row)
        if len(np.unique(values)) > 50 and not problem.on_others[[row]].nnz:
            raise InputError(
                f"With runs= on a continuous space, the equation {problem.names[row]!r} cannot be "
                "met exactly. Make it an inequality or a range, or use a grid."
            )


def _levels(low: float, high: float) -> Array:
    """Even levels, and geometric ones from where those become too coarse."""
    offsets = (high - low) * np.geomspace(1e-10, 0.04, 120)
    # Beside an end that is far from zero, tiny distances are unlikely to matter.
    parts = [np.linspace(low, high, 241)]
    for anchor in {low, high, float(np.clip(0, low, high))}:
        near = offsets[offsets >= 1e-3 * abs(anchor)]
        parts += [anchor + near, anchor - near, np.array([anchor])]
    levels = np.unique(np.concatenate(parts))
    return np.asarray(levels[(levels >= low) & (levels <= high)])
