"""Whole runs on a continuous space: exchange single coordinates, then polish them all."""

import numpy as np

from ...control import Clock
from ...formulation.problem import Point
from ...points import Points
from ..continuous.polish import polish
from ..continuous.space import Space
from ..cutting.incumbent import Incumbent
from ..master.master import Master
from .search import Search

_LEVELS = 5  # to which each coordinate may jump
_MOST_POINTS = 3000  # among which one exchange chooses
_EXCHANGES = 12  # in a row, at most
_BETTER = 1e-4  # relatively. Smaller gains are left to the polish.


class Refiner:
    """Leads designs to local optima, which it offers to the incumbent."""

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        space: Space,
        rng: np.random.Generator,
        clock: Clock,
    ) -> None:
        self._master, self._incumbent, self._space = master, incumbent, space
        self._rng, self._clock = rng, clock

    def refine(self, point: Point) -> None:
        """Start from a design, which may be fractional or infeasible."""
        master, value, end = self._master, -np.inf, None
        points, weights = master.problem.points.take(point.index), point.weights
        for _ in range(_EXCHANGES):
            problem = master.problem.at(self._with_variations(points))
            search = Search(master, problem, self._rng, self._clock)
            if search.applies:
                search.round(Point(np.arange(points.size), weights, point.others))
            if not search.ends or (reached := max(search.ends)) <= value + _BETTER * abs(reached):
                break
            value, end = reached, search.ends[reached]
            points, weights = problem.points.take(end.index), end.weights
            if self._clock.expired:
                break
        if end is not None:
            moved = Point(master.extend(points), weights, end.others)
            polish(master, self._incumbent, self._space, moved, self._clock)

    def _with_variations(self, points: Points) -> Points:
        """The points, and then others that differ from one of them in one coordinate."""
        space, z = self._space, self._space.values(points)
        axes = np.eye(z.shape[1], dtype=bool)[:, None, None]
        varied = np.where(axes, np.linspace(space.low, space.high, _LEVELS)[:, None], z)
        varied = np.unique(varied.reshape(-1, z.shape[1]), axis=0)
        varied = varied[~(varied[:, None] == z).all(2).any(1)]
        return points.join(space.as_points(self._rng.permutation(varied)[:_MOST_POINTS]))
