"""The phase of whole runs: search for a design, bound it by fractional ones, then branch."""

from functools import partial

import numpy as np

from ...control import Clock, progress
from ...results import Status
from ..continuous.space import Space
from ..cutting.bracket import WholeBracket
from ..cutting.incumbent import Incumbent
from ..cutting.stopping import Report, Stopping
from ..fractional import Fractional
from ..master.master import Master
from ..options import Options
from .switches import too_few_runs
from .whole_runs import Memory, WholeRuns

_ROUNDED_GAP = 1e-5  # of fractional weights that only lead to whole ones
_CLUSTER_GAP = 1e-4  # within which clusters are merged before they are rounded
_FAR = 0.1  # of a whole design from a fractional one, relatively


class Exact:
    """Solves a problem with integers. Its `message` says why the gap is open, or the value zero."""

    def __init__(
        self,
        master: Master,
        relaxed: Fractional,
        options: Options,
        clock: Clock,
        space: Space | None,
        memory: Memory | None,
    ) -> None:
        self._master, self._relaxed, self._space = master, relaxed, space
        self._rel_gap, self._clock, self.message = options.rel_gap, clock, ""
        self._fractional, self._outer = relaxed.incumbent, relaxed.bracket
        self.incumbent = incumbent = Incumbent(master, options, integer=True)
        self.bracket = WholeBracket(incumbent, relaxed.bracket, options.abs_gap)
        self._whole = WholeRuns(master, incumbent, self.bracket, options, clock, space, memory)
        self._stop: Status | None = None  # that the report has asked for

    def solve(self, report: Report) -> Status:
        def heeded() -> Status | None:
            self._stop = report()
            return self._stop

        self._whole.search_first()
        self._relaxed.solve_on_grid()
        self._spare_the_response()
        status = self._relaxed.close_in(self._rel_gap / 2, self._bounded, heeded)
        if status is Status.optimal and self._confirmed():
            return status
        status = self._stop or status
        if status in (Status.time_limit, Status.interrupted) or not self._begin_branching():
            return status
        if status in (Status.optimal, Status.stalled):
            return self._branch(report)
        if not self._found():
            self._whole.step()
        return status

    def find_design(self) -> None:
        """Make up for what a stop came before: an LP, or a whole design."""
        if not self._found():
            self._whole.search_first()
        self._relaxed.find_bound(lambda: self._found() or self._fractional.best is not None)
        if not self._found() and self._begin_branching():
            while not (self._found() or self._clock.expired) and self._whole.step():
                pass

    def _found(self) -> bool:
        return self.incumbent.best is not None

    def _spare_the_response(self) -> None:
        """A bound far above the whole designs holds even if a brief search misses a peak."""
        master, value = self._master, self._fractional.value
        far = self._found() and value - self.incumbent.value > _FAR * abs(value)
        if self._space is not None and far and any(oracle.opaque for oracle in master.oracles):
            master.discover_by(partial(self._space.discover, brief=True))

    def _bounded(self) -> bool:
        """Whether the fractional weights have told all that is of use."""
        bracket, rel_gap = self.bracket, self._rel_gap
        gap = rel_gap / 2 if bracket.gap <= 10 * _ROUNDED_GAP else max(rel_gap, _ROUNDED_GAP)
        if self._space is not None and bracket.gap < np.inf:
            gap = max(gap, bracket.gap**2 / 10)  # A wide gap needs few digits.
        return bracket.closed(rel_gap) or self._outer.closed(gap)

    def _confirmed(self) -> bool:
        """Whether the gap stays closed under a thorough search and the proof."""
        return self.incumbent.confirm(partial(self.bracket.closed, self._rel_gap), prove=True)

    def _begin_branching(self) -> bool:
        """Say whether whole runs can take steps. Without a bound they cannot."""
        master, outer, whole = self._master, self._outer, self._whole
        if whole.begun or (relaxation := outer.relaxation) is None:
            return whole.begun
        if self._space is not None and outer.closed(_CLUSTER_GAP):
            self._relaxed.tidy_up(_CLUSTER_GAP)
        optimum = (self._fractional.best or relaxation).point
        self.message = too_few_runs(master)
        if self.message:
            outer.tighten(master.relax())
        whole.begin(optimum, outer.relaxation or relaxation)
        return True

    def _branch(self, report: Report) -> Status:
        """Take steps until the gap closes, or no step is worth its work."""
        bracket, clock, exhaustive = self.bracket, self._clock, self._master.exhaustive
        stopping = Stopping(
            bracket, clock, report, self._confirmed, exhaustive=exhaustive, patience=np.inf
        )
        with progress("whole runs", None) as advance:
            while self._whole.step():
                if status := stopping.verdict(learnt=True):
                    return status
                advance(1)
        self.message = self._whole.reason
        return Status.stalled
