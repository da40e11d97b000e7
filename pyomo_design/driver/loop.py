"""The cutting-plane loop."""

from collections.abc import Callable

import numpy as np

from ..control import Clock
from ..errors import InputError
from ..results import Status
from .incumbent import Incumbent
from .master import Master, Relaxation
from .options import Options
from .placement import at_centre, on_level

_PATIENCE = 4  # iterations without progress, after which the run has stalled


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
        idle = 0
        while True:
            before = self.bound, self.value
            moved = step()
            done = finished()
            stop = self._report(self)
            if self.clock.expired and not (done and self._certain()):
                return Status.time_limit
            if done:
                return Status.optimal
            if stop is not None:
                return stop
            changed = not np.allclose(before, (self.bound, self.value), rtol=1e-10, atol=0)
            idle = 0 if moved or changed else idle + 1
            if idle >= _PATIENCE:
                return Status.stalled

    def step(self, rel_gap: float) -> bool:
        """Bound by the LP; then score a design and cut there, unless the gap has closed."""
        master, incumbent = self.master, self.incumbent
        relaxation = master.relax()
        if relaxation.bound <= self.bound:
            self.bound, self.relaxation = relaxation.bound, relaxation
            self._noise = 1e-13 * relaxation.lagrangian.size
        if self.closed(rel_gap):
            return False
        elsewhere = None
        if (
            self.options.method == "level"
            and incumbent.best is not None
            and not relaxation.unbounded
        ):
            elsewhere = on_level(master, relaxation, incumbent.best)
        master.admit(
            relaxation, np.zeros(0) if incumbent.best is None else incumbent.best.point.index
        )
        if elsewhere is not None:
            incumbent.probe(elsewhere)
        elif (
            self.options.method == "auto"
            and not relaxation.unbounded
            and self._centred(relaxation, rel_gap)
        ):
            return True
        else:
            solution = incumbent.probe(relaxation.point)
            if (
                relaxation.unbounded
                and solution is not None
                and incumbent.shortfall
                < 1e-3
                * abs(solution.point.others).max(initial=1)
                / min(relaxation.scaled.levels, default=1)
            ):
                raise InputError(
                    "The model is unbounded: its objective can grow without end. Keep m.total "
                    "active, or add a budget that limits the weights and your own variables."
                )
        return bool(len(relaxation.entering)) or incumbent.shortfall > master.solver.accuracy

    def _centred(self, relaxation: Relaxation, rel_gap: float) -> bool:
        """Cut in better places than the LP's solution. Say whether those are enough."""
        master, before = self.master, self.value
        for pool, binding in zip(master.pools, relaxation.lagrangian.bindings, strict=True):
            if binding.shares.any():
                pool.add(pool.oracle.sharpen(binding.cuts, binding.shares))
        promised = None
        for point, promised in at_centre(master, self.clock):
            solution = self.incumbent.probe(point)
            exact = all(pool.oracle.exhaustive for pool in master.pools)
            if solution is not None and solution.value > promised - 0.2 * rel_gap * abs(promised):
                break
            if not exact and self.incumbent.shortfall > 1e-4:
                break
        if promised is None:
            return False
        margin = 0.1 * rel_gap * abs(promised)
        return (
            bool(len(relaxation.entering))
            or self.value > before + margin
            or (promised < relaxation.value - margin and self.incumbent.shortfall > rel_gap)
        )

    def _certain(self) -> bool:
        """Whether the best value cannot have suffered from the time limit."""
        return all(pool.oracle.exhaustive for pool in self.master.pools)
