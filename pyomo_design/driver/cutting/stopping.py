"""When a loop ends: done, out of time, told to, or getting nowhere."""

from collections.abc import Callable

import numpy as np

from ...control import Clock
from ...results import Status
from .bracket import Bracket

Report = Callable[[], Status | None]
"""Hears of each iteration, and can end the run by giving a status."""

_PATIENCE = 4  # iterations without progress, after which the run has stalled
_LONG_PATIENCE = 100  # the same, while new cuts or candidates still come in


class Stopping:
    """The stopping rule of one loop. It is done once it is `finished`.

    With `exhaustive`, no search is involved that the time limit could have cut short.
    """

    def __init__(
        self,
        bracket: Bracket,
        clock: Clock,
        report: Report,
        finished: Callable[[], bool],
        *,
        exhaustive: bool,
        patience: float = _LONG_PATIENCE,
    ) -> None:
        self._bracket, self._clock, self._report, self._finished = bracket, clock, report, finished
        self._exhaustive, self._patience = exhaustive, patience
        self._before = bracket.bound, bracket.value
        self._idle = self._unchanged = 0

    def verdict(self, *, learnt: bool) -> Status | None:
        """The status to end with, or None. `learnt` says that cuts or candidates came in."""
        done = self._finished()
        stop = self._report()
        if self._clock.expired and not (done and self._exhaustive):
            return Status.time_limit
        if done:
            return Status.optimal
        if stop is not None:
            return stop
        now = self._bracket.bound, self._bracket.value
        changed = not np.allclose(self._before, now, rtol=1e-10, atol=0)
        self._before = now
        self._idle = 0 if learnt or changed else self._idle + 1
        self._unchanged = 0 if changed else self._unchanged + 1
        stalled = self._idle >= _PATIENCE or self._unchanged >= self._patience
        return Status.stalled if stalled else None


def counted(limit: int) -> Report:
    """A report that only counts iterations."""
    left = iter(range(limit - 1))
    return lambda: Status.iteration_limit if next(left, None) is None else None
