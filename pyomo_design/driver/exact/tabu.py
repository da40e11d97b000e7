"""A walk from design to design by single runs, which may cross worse and infeasible ones."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...control import Clock
from ...criteria.oracle import Cut
from .forecasts import DEPTH, Cuts
from .information import Information
from .lattice import Lattice, Outlook

Forecast = Information | Cuts

_PATIENCE = 4  # idle moves for each giver, after which a walk ends
_LONGEST = 40  # the same for all its moves
_TRIES = 6  # moves that are scored truly, before the best of those is made
_RISE, _FALL = 1.7, 1.3  # of the price of a miss, after an infeasible and a feasible design
_GREEDY_STEPS = 100  # A larger design is filled by several runs at a time.
_NOISE = 0.3  # of the gain of a run, when a design is filled
_BETTER = 1e-10  # relatively

# The work of a step, of an entry in one of its tables, and of scoring a design truly.
_STEP, _ENTRY, _COMPUTED, _SEARCHED = 6e-5, 2.5e-9, 1.5e-3, 8e-3


class Tabu:
    """Walks on a lattice, with a forecast for each criterion.

    `learnt` has, for each criterion, the tight cuts of the designs that were scored truly.
    Those are the ones that promise a record, or all that a `wary` walk comes to.
    """

    def __init__(
        self,
        lattice: Lattice,
        forecasts: Sequence[Forecast],
        rng: np.random.Generator,
        clock: Clock,
        *,
        wary: bool,
    ) -> None:
        self.lattice, self.forecasts, self.work = lattice, forecasts, 0.0
        self.learnt: list[list[Cut]] = [[] for _ in forecasts]
        self._rng, self._clock, self._none = rng, clock, len(lattice.columns)
        self._unsure = {n: each for n, each in enumerate(forecasts) if isinstance(each, Cuts)}
        self._wary = wary
        self._scored: set[bytes] = set()
        self._depth = lattice.depth * 4 + sum(map(depth_of, forecasts))

    def fill(self, counts: Array, prices: Array, likely: float) -> Array:
        """Add runs greedily, by their gain for their price, until there are enough.

        `likely` is a guess of their number.
        """
        lattice, counts, givers = self.lattice, counts.copy(), np.array([self._none])
        runs = np.inf if lattice.runs is None else lattice.runs
        for _ in range(4 * _GREEDY_STEPS):
            if (missing := runs - counts.sum()) <= 0:
                break
            values, misses = (table[0] for table in self._look(counts, givers)[1])
            gains = (values - values[-1]) * self._rng.uniform(1 - _NOISE, 1, len(values))
            gains[:-1] /= prices
            allowed = counts < lattice.high
            allowed[-1] = lattice.runs is None
            if not allowed.any():
                break
            # Of the runs that make no row worse, one that mends some; or else the least harmful.
            least = misses[allowed].min()
            allowed &= misses <= least + 0.5 * max(misses[-1] - least, 0.0)
            taker = np.where(allowed, gains, -np.inf).argmax()
            if taker == self._none:
                break
            several = max(1, min(likely, missing) // (_GREEDY_STEPS / 4))
            counts[taker] += min(several, lattice.high[taker] - counts[taker])
        return counts

    def walk(
        self, counts: Array, record: float, most: float = np.inf
    ) -> tuple[Array | None, float]:
        """The best feasible counts on a walk from these, and their value.

        A design that promises to beat the `record` is scored truly, so that the promise holds.
        The walk ends once the `most` designs have been.
        """
        lattice, counts, none = self.lattice, counts.copy(), self._none
        best, top, nearest, idle, price = None, -np.inf, np.inf, 0, 0.0
        closed_until, kept_until = np.zeros((2, none + 1))
        for step in range(_LONGEST * (np.count_nonzero(counts) + 10)):
            givers = np.append(np.flatnonzero(counts > lattice.low), none)
            scores, outlook = self._look(counts, givers)
            if self._doubted(counts, outlook, (-1, -1), max(record, top)):
                outlook = self._learn(counts, counts, givers, scores)
            value, miss = outlook.values[-1, -1], outlook.misses[-1, -1]
            idle = 0 if miss < nearest else idle + 1
            nearest = min(nearest, miss)
            if not miss and value > top + _BETTER * abs(value):
                best, top, idle = counts.copy(), float(value), 0
            if idle > _PATIENCE * len(givers) or len(self._scored) > most or self._clock.expired:
                break
            price = price * (_RISE if miss else 1 / _FALL) or _spread(outlook.values)
            barred = (kept_until[givers] > step, closed_until > step)
            move = self._move(counts, givers, scores, outlook, barred, price, top, record)
            if move is None:
                break
            giver, taker = move
            counts = self._moved(counts, giver, taker)
            tenures = self._rng.integers(2, [4 + len(givers) // 2, 3 + len(givers) // 4])
            closed_until[giver], kept_until[taker] = step + tenures
            closed_until[none] = kept_until[none] = 0
        return best, top

    def _move(
        self,
        counts: Array,
        givers: Array,
        scores: list[Array],
        outlook: Outlook,
        barred: tuple[Array, Array],
        price: float,
        top: float,
        record: float,
    ) -> tuple[int, int] | None:
        """The best move at this `price` of a miss. A `barred` one must lead above `top`."""
        lattice, tried = self.lattice, list[tuple[int, int]]()
        while True:
            values, misses = outlook
            merits = values - price * misses if lattice.depth else values.copy()
            merits[:, counts >= lattice.high] = merits[np.arange(len(givers)), givers] = -np.inf
            if lattice.runs is not None:
                merits[-1] = merits[:, -1] = -np.inf
            move = divmod(int(merits.argmax()), merits.shape[1])
            if misses[move] or not values[move] > top + _BETTER * abs(values[move]):
                merits[barred[0]] = merits[:, barred[1]] = -np.inf
                move = divmod(int(merits.argmax()), merits.shape[1])
            if len(tried) == _TRIES:
                move = max(tried, key=merits.__getitem__)
            if not merits[move] > -np.inf:
                return None
            trial = self._moved(counts, givers[move[0]], move[1]) if self._unsure else counts
            if not self._doubted(trial, outlook, move, max(record, top)):
                return int(givers[move[0]]), move[1]
            outlook = self._learn(trial, counts, givers, scores)
            tried.append(move)

    def _moved(self, counts: Array, giver: int, taker: int) -> Array:
        counts = counts.copy()
        counts[giver] -= 1
        counts[taker] += 1
        counts[-1] = 0
        return counts

    def _look(self, counts: Array, givers: Array) -> tuple[list[Array], Outlook]:
        """Each criterion's forecast of the moves, and what follows for the problem."""
        tables = len(self.forecasts) + self.lattice.depth
        self.work += _STEP * (1 + tables / 2) + _ENTRY * self._depth * len(givers) * len(counts)
        scores = [forecast.after(counts, givers) for forecast in self.forecasts]
        return scores, self.lattice.after(counts, givers, scores)

    def _doubted(self, counts: Array, outlook: Outlook, move: tuple[int, int], top: float) -> bool:
        """Whether the design that a move leads to should be scored truly."""
        if not self._unsure or counts.tobytes() in self._scored:
            return False
        return self._wary or bool(outlook.values[move] > top and not outlook.misses[move])

    def _learn(self, trial: Array, counts: Array, givers: Array, scores: list[Array]) -> Outlook:
        """Cut at the design `trial`, and lower the `scores` of the moves from `counts`."""
        self._scored.add(trial.tobytes())
        for number, forecast in self._unsure.items():
            self.work += _COMPUTED if forecast.oracle.exhaustive else _SEARCHED
            cuts = forecast.learn(trial)
            self.learnt[number] += cuts[:1]
            if added := forecast.add(cuts):
                scores[number] = np.minimum(scores[number], forecast.after(counts, givers, added))
        return self.lattice.after(counts, givers, scores)


def depth_of(forecast: Forecast) -> float:
    """The work of forecasting one move, in entries of a table."""
    if isinstance(forecast, Cuts):
        return DEPTH / 3
    count, _, width, order = forecast.slopes.shape
    each = 4 + order / 20 if width == 1 else 40 * width + width**2 * order / 4
    return float(count * each * (1 if forecast.targets is None else 1.5))


def _spread(values: Array) -> float:
    """About what a move changes the objective by."""
    return float(np.median(abs(values - values[-1, -1]))) or 1.0
