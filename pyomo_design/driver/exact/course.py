"""Whether a bound that falls with the work is on course to meet the best design."""

import numpy as np


class Course:
    """The record of one way to lower the bound.

    It is given a `trial`. After that it must be set to close the gap within the `horizon`, if each
    doubling of its work gains as much as the last.
    """

    def __init__(self, bound: float, trial: float, horizon: float) -> None:
        self._works, self._bounds = [0.0], [bound]
        self._trial, self._horizon = trial, horizon

    @property
    def work(self) -> float:
        return self._works[-1]

    @property
    def bound(self) -> float:
        return self._bounds[-1]

    def note(self, work: float, bound: float) -> None:
        self._works.append(work)
        self._bounds.append(min(bound, self.bound))

    def promising(self, target: float) -> bool:
        """Whether more work is likely to bring the bound down to `target`."""
        if self.work < self._trial:
            return True
        gained = np.interp(self.work / 2, self._works, self._bounds) - self.bound
        return bool(self.bound - target < gained * np.log2(self._horizon / self.work))
