"""The cutting-plane algorithm."""

from collections.abc import Callable

from ...control import Clock
from ...results import Status
from ..master.master import Master
from ..options import Options
from .bracket import Bracket
from .incumbent import Incumbent, Solution
from .placement import Placement
from .stopping import Stopping, counted
from .zero import settle_zeros


def cutting_planes(
    master: Master, incumbent: Incumbent, bracket: Bracket, placement: Placement, stopping: Stopping
) -> Status:
    """The algorithm of Pázman and Pronzato: close in on the optimum from both sides."""
    while True:
        # 1. Solve the LP. Every cut lies above its criterion, so the optimum is a bound.
        relaxation = master.relax()
        bracket.tighten(relaxation)

        # The paper cuts at the LP's solution. Other designs can be better places.
        for design in placement.designs(relaxation):
            # 2. Score the design: search for the parameter values that it tells apart worst.
            scores = master.score(design)
            # 3. Add their cuts, and keep the design if it is the best so far.
            cuts = master.add_cuts(scores)
            incumbent.offer(design, scores, cuts)
        settle_zeros(master, incumbent)

        # 4. Stop when value and bound meet, and the value stands up to a thorough search.
        if status := stopping.verdict(learnt=placement.learnt):
            return status


def best_design(
    master: Master,
    options: Options,
    clock: Clock,
    gap: float,
    iterations: int,
    hopeless: Callable[[float], bool],
) -> tuple[Solution | None, float]:
    """Solve a side problem to `gap`, unless its bound is `hopeless`. Give both ends.

    Raises InfeasibleError.
    """
    incumbent = Incumbent(master, options)
    bracket = Bracket(incumbent)

    def finished() -> bool:
        return bracket.closed(gap) or hopeless(bracket.bound)

    stopping = Stopping(bracket, clock, counted(iterations), finished, exhaustive=master.exhaustive)
    placement = Placement(master, incumbent, bracket, options.method, gap, clock)
    cutting_planes(master, incumbent, bracket, placement, stopping)
    return incumbent.best, bracket.bound
