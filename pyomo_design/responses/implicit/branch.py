"""The choice among the roots of a nonlinear block.

A root within the bounds comes first. Among such roots it is the one on the branch through the
*anchor*, a case that was solved once from the model's own values. Every case starts from there,
never from an earlier call, so its result does not depend on what else was asked.
"""

from dataclasses import dataclass, replace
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
_CHECKS = (0.25, 0.5, 0.75, 1.0)
_CHECKS_OF_ONE = tuple(np.arange(1, 13) / 12)
# Further starts: as shares of the range between two bounds, or else as distances.
_SHARES = np.array([0.5, 0.02, 0.98, 0.25, 0.75, 1e-4, 1 - 1e-4, 0.1, 0.9, 1e-8, 0.4, 0.6])
_DISTANCES = np.array([1, -1, 30, -30, 0.03, -0.03, 1e3, -1e3, 1e-5, -1e-5, 1e6, -1e6])
_FEW_STARTS = 3  # for a block of several equations that has a root already, outside its bounds
_SLACK = 1e-13  # of the anchor's values: the rounding of the givens can move a root this far


class Anchor(NamedTuple):
    """A solved case, as columns, and the sign of its Jacobian's determinant."""

    givens: Array
    root: Array
    sign: float


@dataclass(frozen=True, eq=False)
class Branch:
    """Solves a nonlinear stage. `low` and `high` are columns, and so is each of the `guesses`."""

    stage: Stage
    low: Array
    high: Array
    guesses: Array
    anchor: Anchor | None = None

    def through(self, givens: Array, root: Array) -> "Branch":
        """The branch on which this solved case lies."""
        return replace(self, anchor=Anchor(givens, root, self.stage.signs(givens, root).item()))

    def solve(self, givens: Array) -> Array:
        """A regular root for each case, or NaN."""
        roots = np.full((len(self.low), givens.shape[1]), np.nan)
        defined, starts = np.isfinite(givens).all(0), self.guesses
        if self.anchor is not None:
            roots[:, defined] = self._follow(self.anchor, givens[:, defined])
            starts = np.c_[self.anchor.root, starts]
        roots, within = self._judged(givens, roots)
        if (within | ~defined).all():
            return roots
        spread = self._spread()
        for more in (starts, spread[:, :_FEW_STARTS], spread[:, _FEW_STARTS:]):
            self._search(givens, roots, within, defined & ~within, more, bounded=True)
            if len(roots) > 1 and more is not starts:
                defined &= np.isnan(roots[0])
        for more in (starts, spread):
            self._search(givens, roots, within, defined & np.isnan(roots[0]), more, bounded=False)
        return roots

    def _follow(self, anchor: Anchor, givens: Array) -> Array:
        """The roots at the end of a path from the anchor's givens, or NaN where it breaks off.

        The first step tries the whole way. A step counts if Newton's method settles quickly, and
        no fold lies between its two roots: the determinant keeps its sign along a branch.
        """
        count = givens.shape[1]
        roots = anchor.root.repeat(count, 1)
        earlier, live = roots.copy(), np.arange(count)
        reached, steps, last_steps = np.zeros(count), np.ones(count), np.ones(count)
        for _ in range(_PATH_ROUNDS):
            if not len(live):
                break
            ends = np.minimum(reached[live] + steps[live], 1.0)
            here, there = (
                _between(anchor.givens, givens[:, live], t) for t in (reached[live], ends)
            )
            lengths = ends - reached[live]
            starts = _between(earlier[:, live], roots[:, live], 1 + lengths / last_steps[live])
            found = newton(self.stage, there, starts)
            good = self._joined(anchor.sign, (here, there), (roots[:, live], found))
            moved = live[good]
            earlier[:, moved], roots[:, moved] = roots[:, moved], found[:, good]
            reached[moved], last_steps[moved] = ends[good], lengths[good]
            steps[live] = lengths * np.where(good, _GROW, _SHRINK)
            live = live[(reached[live] < 1) & (steps[live] > _SHORTEST_STEP)]
        return np.where(reached == 1, roots, np.nan)

    def _joined(
        self, sign: float, givens: tuple[Array, Array], roots: tuple[Array, Array]
    ) -> Array:
        """Whether the determinant has this sign all the way from one root to the other."""
        joined = np.asarray(np.isfinite(roots[1]).all(0))
        shares = np.array(_CHECKS_OF_ONE if len(self.low) == 1 else _CHECKS)[:, None]
        where = [
            _between(a[:, None, joined], b[:, None, joined], shares) for a, b in (givens, roots)
        ]
        signs = self.stage.signs(*(x.reshape(len(x), len(shares) * joined.sum()) for x in where))
        joined[joined] = (signs.reshape(len(shares), -1) == sign).all(0)
        return joined

    def _judged(self, givens: Array, roots: Array) -> tuple[Array, Array]:
        """The roots without the singular ones, and which of them lie within the bounds."""
        slack = errors(self.stage, givens, roots)
        if self.anchor is not None:
            slack += _SLACK * abs(self.anchor.root)
        within = ((roots >= self.low - slack) & (roots <= self.high + slack)).all(0)
        return np.where(np.isnan(slack).any(0), np.nan, roots), np.asarray(within)

    def _search(
        self,
        givens: Array,
        roots: Array,
        within: Array,
        wanted: Array,
        starts: Array,
        bounded: bool,
    ) -> None:
        """Improve the `wanted` among `roots` and `within`, by damped steps from each start."""
        count, everyone = starts.shape[1], np.flatnonzero(wanted)
        low, high = (self.low, self.high) if bounded else (np.array(-np.inf), np.array(np.inf))
        for part in batches(len(everyone), count * self.stage.footprint, 1 << 22):
            cases = everyone[part]
            each = givens[:, cases].repeat(count, 1)
            found = damped(self.stage, each, np.tile(starts, len(cases)), low, high)
            found, inside = self._judged(each, found)
            ranks = 4 * inside + 2 * np.isfinite(found[0])
            if self.anchor is not None:
                ranks += self.stage.signs(each, found) == self.anchor.sign
            best = ranks.reshape(-1, count).argmax(1) + count * np.arange(len(cases))
            better = inside[best] | np.isnan(roots[0, cases])
            roots[:, cases[better]], within[cases] = found[:, best[better]], inside[best]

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
