"""The cutting-plane loop."""

from collections.abc import Callable

import numpy as np

from ...control import Clock
from ...errors import InputError
from ...results import Status
from ..master.master import Master, Relaxation
from ..options import Options
from .incumbent import Incumbent, Solution
from .placement import at_centre, on_level

_PATIENCE = 4  # iterations without progress, after which the run has stalled
_LONG_PATIENCE = 100  # the same, while new cuts or candidates still come in


class Loop:
    """A master that bounds the optimum from above, and an incumbent that approaches from below.

    `report` hears of each iteration, and can end the run by giving a status.
    """

    def __init__(
        self,
        master: Master,
        options: Options,
        clock: Clock,
        report: Callable[["Loop"], Status | None],
    ) -> None:
        self.master, self.options, self.clock, self._report = master, options, clock, report
        self.incumbent = Incumbent(master, options)
        self.bound = np.inf
        self.relaxation: Relaxation | None = None  # the one that gave the bound
        self._noise = 0.0

    @property
    def value(self) -> float:
        return -np.inf if self.incumbent.best is None else self.incumbent.best.value

    @property
    def gap(self) -> float:
        """The relative distance between the best value and the bound."""
        distance = self.bound - self.value
        if distance == np.inf:
            return np.inf
        return 0.0 if distance <= self._noise else distance / max(abs(self.bound), abs(self.value))

    def closed(self, rel_gap: float) -> bool:
        return self.gap <= rel_gap or self.bound - self.value <= self.options.abs_gap

    def run(self, step: Callable[[], bool], finished: Callable[[], bool]) -> Status:
        """Take steps, each of which says whether it got anywhere, until the run is `finished`."""
        idle = unchanged = 0
        while True:
            before = self.bound, self.value
            moved = step()
            done = finished()
            stop = self._report(self)
            # A search that the time limit cut short may have left the value too high.
            if self.clock.expired and not (done and self.master.exhaustive):
                return Status.time_limit
            if done:
                return Status.optimal
            if stop is not None:
                return stop
            changed = not np.allclose(before, (self.bound, self.value), rtol=1e-10, atol=0)
            idle = 0 if moved or changed else idle + 1
            # A MILP's bound stays put until the last of many tied designs is cut off.
            unchanged = 0 if changed or self.incumbent.integer else unchanged + 1
            if idle >= _PATIENCE or unchanged >= _LONG_PATIENCE:
                return Status.stalled

    def step(self, rel_gap: float) -> bool:
        """Bound by the LP; then score a design and cut there, unless the gap has closed."""
        master, incumbent = self.master, self.incumbent
        relaxation, best = master.relax(), incumbent.best
        if relaxation.bound <= self.bound:
            self.bound, self.relaxation = relaxation.bound, relaxation
            self._noise = 1e-13 * relaxation.lagrangian.size
        if self.closed(rel_gap):
            return False
        method = "kelley" if relaxation.unbounded else self.options.method
        point = relaxation.point
        if method == "level" and best is not None:
            point = on_level(master, relaxation, best) or point
        master.admit(relaxation, np.zeros(0) if best is None else best.point.index)
        if method == "auto" and self._cut_at_centre(relaxation, rel_gap):
            return True
        solution = incumbent.probe(point)
        if relaxation.unbounded and solution is not None:
            _check_bounded(relaxation, solution)
        return bool(len(relaxation.entering)) or incumbent.cut_off

    def _cut_at_centre(self, relaxation: Relaxation, rel_gap: float) -> bool:
        """Cut in better places than the LP's solution. Say whether those are enough."""
        master, incumbent, before = self.master, self.incumbent, self.value
        for pool, binding in zip(master.pools, relaxation.lagrangian.bindings, strict=True):
            if binding.shares.any():
                pool.add(pool.oracle.sharpen(binding.cuts, binding.shares))
        points, promised = at_centre(master, self.clock)
        if not points:
            return False
        margin = 0.1 * rel_gap * abs(promised)
        for point in points:
            solution = incumbent.probe(point)
            as_promised = solution is not None and solution.value > promised - 2 * margin
            new_rival = not master.exhaustive and incumbent.shortfall > 1e-4
            if as_promised or new_rival:
                break
        improved = self.value > before + margin
        tightened = promised < relaxation.value - margin and incumbent.shortfall > rel_gap
        return improved or tightened or bool(len(relaxation.entering))


Report = Callable[[Loop], Status | None]
"""Hears of each iteration, and can end the run by giving a status."""


def counted(limit: int) -> Report:
    """A report that only counts iterations."""
    left = iter(range(limit - 1))
    return lambda loop: Status.iteration_limit if next(left, None) is None else None


def _check_bounded(relaxation: Relaxation, far: Solution) -> None:
    """An LP may be unbounded only for want of cuts. Not so if the criteria bear out its ray."""
    offset = relaxation.lagrangian.problem.offset
    if far.value - offset >= (relaxation.value - offset) / 2:
        raise InputError(
            "The model is unbounded: its objective can grow without end. Keep m.total "
            "active, or add a budget that limits the weights and your own variables."
        )
