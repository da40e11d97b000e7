"""The choice among the roots of a nonlinear block.

A root within the bounds comes first. Among such roots it is the one on the branch through an
*origin*, a case that is solved already.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, batches
from ..function import slant
from .newton import damped, errors, newton
from .stage import Stage

_PATH_ROUNDS = 200
_SHORTEST_STEP = 1e-5  # of the whole path. Where steps get this short, the branch ends in a fold.
_SHRINK, _GROW = 0.25, 2.0
# Where between two roots a fold is looked for. A single equation can afford more places.
_CHECKS, _CHECKS_OF_ONE = np.linspace(0, 1, 4)[:, None], np.linspace(0, 1, 13)[:, None]
# Further starts: as shares of the range between two bounds, or else as distances.
_SHARES = np.array([0.5, 0.02, 0.98, 0.25, 0.75, 1e-4, 1 - 1e-4, 0.1, 0.9, 1e-8, 0.4, 0.6])
_DISTANCES = np.array([1, -1, 30, -30, 0.03, -0.03, 1e3, -1e3, 1e-5, -1e-5, 1e6, -1e6])
# A block of several equations that has a root, outside its bounds, seldom has one within them.
_FEW_STARTS, _FEW_TRIALS = 3, 25
_TRIALS = 150  # Each step towards a root under exp() gains only a factor of e.
_SLACK = 1e-13  # of the origin's values: the rounding of the givens can move a root this far


class Cases(NamedTuple):
    """The givens of a block and its roots, with a column for each case. NaN is not yet solved."""

    givens: Array
    roots: Array

    def take(self, index: Array) -> "Cases":
        return Cases(self.givens[:, index], self.roots[:, index])


@dataclass(frozen=True, eq=False)
class Branch:
    """Solves a nonlinear stage. `low` and `high` are columns, and so is each of the `guesses`."""

    stage: Stage
    low: Array
    high: Array
    guesses: Array

    def solve(self, givens: Array, origins: Cases, lost: Array) -> Array:
        """A regular root for each case, or NaN. Each case has its own origin.

        A case that is `lost` has broken a bound before, and stays on its branch wherever it leads.
        """
        defined = np.isfinite(givens).all(0)
        roots = np.where(defined, origins.roots, np.nan)
        moved = (givens != origins.givens).any(0)
        if len(cases := np.flatnonzero(moved & np.isfinite(roots[0]))):
            roots[:, cases] = self._follow(origins.take(cases), givens[:, cases])
        within = ((roots >= self.low) & (roots <= self.high)).all(0)
        settled = np.where(moved & ~lost, within, np.isfinite(roots[0]))
        if len(cases := np.flatnonzero(defined & ~settled)):
            roots[:, cases] = self._search(Cases(givens, roots).take(cases), origins.take(cases))
        return roots

    def _follow(self, origins: Cases, givens: Array) -> Array:
        """The roots at the end of a path from the origins' givens, or NaN where it breaks off.

        The first step tries the whole way. A step counts if Newton's method settles quickly, and
        neither a fold nor a pole lies between its two roots.
        """
        found = newton(self.stage, givens, origins.roots)
        arrived = self._joined(origins, Cases(givens, found))
        if arrived.all():
            return found
        roots = np.where(arrived, found, origins.roots)
        earlier, live = roots.copy(), np.flatnonzero(~arrived)
        reached, steps, last_steps = 1.0 * arrived, np.full(len(arrived), _SHRINK), 1.0 * ~arrived
        for _ in range(_PATH_ROUNDS):
            ends = np.minimum(reached[live] + steps[live], 1.0)
            here, there = (
                _between(origins.givens[:, live], givens[:, live], t) for t in (reached[live], ends)
            )
            lengths = ends - reached[live]
            starts = _between(earlier[:, live], roots[:, live], 1 + lengths / last_steps[live])
            found = newton(self.stage, there, starts)
            good = self._joined(Cases(here, roots[:, live]), Cases(there, found))
            moved = live[good]
            earlier[:, moved], roots[:, moved] = roots[:, moved], found[:, good]
            reached[moved], last_steps[moved] = ends[good], lengths[good]
            steps[live] = lengths * np.where(good, _GROW, _SHRINK)
            live = live[(reached[live] < 1) & (steps[live] > _SHORTEST_STEP)]
            if not len(live):
                break
        return np.where(reached == 1, roots, np.nan)

    def _joined(self, starts: Cases, ends: Cases) -> Array:
        """Whether the stage's signs stay the same all the way from one root to the other."""
        joined = np.asarray(np.isfinite(ends.roots).all(0))
        if not joined.any():
            return joined
        shares = _CHECKS_OF_ONE if len(self.low) == 1 else _CHECKS
        first, last = (np.concatenate(each)[:, None, joined] for each in (starts, ends))
        where = _between(first, last, shares).reshape(len(first), -1)
        signs = self.stage.signs(where[: len(starts.givens)], where[len(starts.givens) :])
        totals = signs.reshape(len(signs), len(shares), -1).sum(1)
        joined[joined] = (abs(totals) == len(shares)).all(0)
        return joined

    def _search(self, cases: Cases, origins: Cases) -> Array:
        """Roots for cases whose path broke off or left the bounds, from more and more starts."""
        roots, within = self._judged(cases, origins)
        fixed = np.c_[self.guesses, self._spread()]
        starts = np.dstack([origins.roots, fixed[:, None].repeat(len(within), 1)])
        few = 1 + self.guesses.shape[1] + _FEW_STARTS
        hasty = np.isfinite(roots[0]) & (len(roots) > 1)
        for among, columns, trials, bounded in [
            (hasty, slice(few), _FEW_TRIALS, True),
            (~hasty, slice(few - _FEW_STARTS), _TRIALS, True),
            (~hasty, slice(few - _FEW_STARTS, None), _TRIALS, True),
            (~hasty, slice(None), _TRIALS, False),
        ]:
            wanted = np.flatnonzero(among & (~within if bounded else np.isnan(roots[0])))
            footprint = starts.shape[2] * self.stage.footprint
            for some in (wanted[part] for part in batches(len(wanted), footprint, 1 << 22)):
                found, inside = self._best(
                    Cases(cases.givens[:, some], starts[:, some, columns]),
                    origins.take(some),
                    trials,
                    bounded,
                )
                better = inside | np.isnan(roots[0, some])
                roots[:, some[better]], within[some] = found[:, better], inside
        return roots

    def _best(
        self, starts: Cases, origins: Cases, trials: int, bounded: bool
    ) -> tuple[Array, Array]:
        """The best root that damped steps reach from several starts a case, on a third axis."""
        size, count, each = starts.roots.shape
        bounds = (self.low, self.high) if bounded else (np.array(-np.inf), np.array(np.inf))
        givens = starts.givens.repeat(each, 1)
        found = damped(self.stage, givens, starts.roots.reshape(size, -1), bounds, trials)
        found, inside = self._judged(
            Cases(givens, found), origins.take(np.arange(count).repeat(each))
        )
        alike = self.stage.signs(givens, found) == self.stage.signs(*origins).repeat(each, 1)
        ranks = 4 * inside + 2 * np.isfinite(found[0]) + alike.mean(0)
        best = ranks.reshape(count, each).argmax(1) + each * np.arange(count)
        return found[:, best], inside[best]

    def _judged(self, cases: Cases, origins: Cases) -> tuple[Array, Array]:
        """The roots without the singular ones, and which of them lie within the bounds."""
        slack = errors(self.stage, *cases) + _SLACK * np.nan_to_num(abs(origins.roots))
        within = ((cases.roots >= self.low - slack) & (cases.roots <= self.high + slack)).all(0)
        return np.where(np.isnan(slack).any(0), np.nan, cases.roots), np.asarray(within)

    def _spread(self) -> Array:
        """Starts at many scales within the bounds. They are uneven, to break any symmetry."""
        low, high, guess = self.low, self.high, self.guesses[:, :1]
        uneven = slant(len(guess))[:, None] ** 0.1
        away = _DISTANCES * uneven * np.where(_DISTANCES > 0, 1.0, 0.2)
        away = away * np.where(abs(_DISTANCES) == 1, np.maximum(abs(guess), 1), 1.0)
        starts: Array = np.select(
            [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
            [low + (high - low) * _SHARES**uneven, low + abs(away), high - abs(away)],
            away,
        )
        return starts


def _between(a: Array, b: Array, share: Array) -> Array:
    """From a to b: in equal ratios where they have one sign, since they may be decades apart."""
    ratio = b / a
    alike = (ratio > 0) & (ratio < np.inf)
    moved = np.where(alike, a * np.where(alike, ratio, 1.0) ** share, a + share * (b - a))
    return np.asarray(np.where(share == 1, b, moved))
