"""Which design to return from a run that stops early."""

from collections import deque
from dataclasses import replace

from ...control import Clock
from .incumbent import Incumbent, Solution


class Finalists:
    """The last few designs that were the best in their time.

    They were scored by light searches, so the latest may lead only by a minimum that was missed.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent = incumbent
        self._recent: deque[Solution] = deque(maxlen=3)

    def note(self) -> None:
        """Take note of the best design of the moment."""
        if (best := self._incumbent.best) is not None:
            if self._recent and self._recent[-1].point.weights is best.point.weights:
                self._recent.pop()
            self._recent.append(best)

    def clear(self) -> None:
        self._recent.clear()

    def choose(self, clock: Clock, *, hurried: bool = False) -> None:
        """Search thoroughly each one that may be the best, and leave the winner as incumbent.

        With `hurried`, the time limit may have cut short what passes for a thorough search.
        """
        self.note()
        winner, latest = None, self._incumbent.best
        for rival in reversed(self._recent):
            if winner is None:
                winner = self._searched(rival, again=hurried or rival is not latest)
            elif rival.value > winner.value and not clock.expired:
                try:
                    found = self._searched(rival, again=True)
                    if found is not None and found.value > winner.value and not clock.expired:
                        winner = found
                finally:
                    self._incumbent.best = winner

    def _searched(self, solution: Solution, *, again: bool) -> Solution | None:
        incumbent = self._incumbent
        incumbent.best = replace(solution, searched=solution.searched and not again)
        incumbent.confirm(lambda: True, prove=False)
        if incumbent.best is not None:  # What has been proved of the design still holds.
            incumbent.best = replace(incumbent.best, lowers=solution.lowers)
        return incumbent.best
