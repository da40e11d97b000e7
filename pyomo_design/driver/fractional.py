"""The phase of fractional weights: cutting planes, and then a tidy design."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..errors import InfeasibleError
from ..results import Status
from .continuous.space import Space
from .continuous.tidying import tidy_up
from .cutting.bracket import Bracket
from .cutting.incumbent import Incumbent
from .cutting.loop import best_design, cutting_planes
from .cutting.placement import Placement
from .cutting.stopping import Report, Stopping
from .master.master import Master
from .options import Options

# On a continuous space a point is only placed to the square root of the gap, and merging costs a
# little. So the loop aims at a gap this much smaller, down to the least.
_FINER_GAP, _LEAST_GAP = 100, 1e-9
_MANY_FACTORS, _ON_GRID = 4, (1e-3, 30)  # from which the grid goes first; its gap and iterations


class Fractional:
    """Solves the problem as if nothing had to be whole. With `tidy`, it simplifies the design."""

    message = ""

    def __init__(
        self, master: Master, options: Options, clock: Clock, space: Space | None, *, tidy: bool
    ) -> None:
        self._master, self._options, self._clock, self._space = master, options, clock, space
        self.incumbent = Incumbent(master, options)
        self.bracket = Bracket(self.incumbent, options.abs_gap)
        self._tidying = tidy
        self._tidy: Array | None = None  # the support of the design that was tidied last

    def solve(self, report: Report) -> Status:
        bracket, gap, rel_gap = self.bracket, self._options.rel_gap, self._options.rel_gap
        if self._space is not None and self._tidying:
            gap = min(gap, max(gap / _FINER_GAP, _LEAST_GAP))
        self.solve_on_grid()
        gaps = [np.inf] * 3

        def finished() -> bool:
            gaps.append(bracket.gap)
            # Within the user's gap, three iterations that do not halve it are enough.
            crawling = gaps[-4] / 2 < bracket.gap <= rel_gap / 2
            return (bracket.closed(gap) or crawling) and self._confirmed()

        status = self.close_in(gap, finished, report)
        return Status.optimal if status is Status.stalled and self._confirmed() else status

    def find_design(self) -> None:
        """Make up for what a stop came before: an LP, or a feasible design."""
        self.find_bound(lambda: self.incumbent.best is not None)

    def find_bound(self, found: Callable[[], bool]) -> None:
        """Go on unseen until there is an LP, and a design has been `found`."""
        if self.bracket.relaxation is None or not found():
            self.close_in(self._options.rel_gap, found, lambda: None)

    def close_in(self, gap: float, finished: Callable[[], bool], report: Report) -> Status:
        """Run the loop, aiming at `gap`."""
        master, incumbent, bracket, clock = self._master, self.incumbent, self.bracket, self._clock
        placement = Placement(master, incumbent, bracket, self._options.method, gap, clock)
        stopping = Stopping(bracket, clock, report, finished, exhaustive=master.exhaustive)
        return cutting_planes(master, incumbent, bracket, placement, stopping)

    def solve_on_grid(self) -> None:
        """Where each search of a continuous space is costly, come near the optimum without one."""
        master, options, space = self._master, self._options, self._space
        if space is None or len(space.names) < _MANY_FACTORS or self._clock.expired:
            return
        with master.on_known_points(), suppress(InfeasibleError):
            best, _ = best_design(master, options, self._clock, *_ON_GRID, lambda bound: False)
            if best is not None:
                self.incumbent.probe(best.point)

    def tidy_up(self, gap: float) -> None:
        incumbent, options = self.incumbent, self._options
        tidy_up(self._master, incumbent, self.bracket, self._space, options, self._clock, gap)
        self._tidy = None if (best := incumbent.best) is None else best.point.index

    def _confirmed(self) -> bool:
        """Whether the gap stays closed under a thorough search and the proof."""
        best, closed = self.incumbent.best, partial(self.bracket.closed, self._options.rel_gap)
        if self._tidying and best is not None and best.point.index is not self._tidy and closed():
            self.tidy_up(self._options.rel_gap)
        return self.incumbent.confirm(closed, prove=True)
