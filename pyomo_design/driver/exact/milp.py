"""The cuts in a sequence of MILPs for the named solver, over the candidates that can matter."""

import numpy as np

from ...arrays import Array, smallest
from ...control import Clock
from ...criteria.oracle import Degeneracy
from ...errors import InfeasibleError
from ...formulation.problem import Point, Problem
from ...solvers.program import Answer, Program
from ..cutting.incumbent import Incumbent, Solution
from ..master.master import Master, Relaxation
from ..master.pool import Pool
from ..master.scaling import Scaled
from ..options import Options
from .grouping import solve_grouped
from .milp_program import TAME, add_tame_cuts, bearable, excluding
from .rest import optimize_the_rest

_WIDTH, _WIDER = 48, 4  # candidates in the first MILP, and the factor from one width to the next
_WIDEST_OF_A_BOX = 500
_ALLOWANCE, _LONGER = 1.0, 3.0  # the work of the first MILP, and its factor after one is stopped
_TIME_SHARE = 0.7  # of the time that is left, which one MILP may take
_PATIENCE = 3  # MILPs in a row that teach nothing
# The work of a MILP and of an entry in it, and the same for each of its nodes.
_CALL, _ENTRY, _NODE, _NODE_ENTRY = 0.03, 5e-6, 1e-4, 6e-8


class Milps:
    """Each step lowers the `bound`, or scores a design that the MILP overrated and cuts there.

    With `complete` false the candidates only stand for a continuous space, so a MILP over them
    bounds nothing.
    """

    def __init__(
        self,
        master: Master,
        incumbent: Incumbent,
        relaxation: Relaxation,
        support: Array,
        options: Options,
        clock: Clock,
        *,
        complete: bool,
    ) -> None:
        self._master, self._incumbent, self._relaxation = master, incumbent, relaxation
        self._options, self._clock, self._complete = options, clock, complete
        self._support, self._width, self._ceiling = support, _WIDTH, TAME
        self._zeros: dict[tuple[Pool, bytes], Degeneracy] = {}  # by criterion and support
        self._tried: set[bytes] = set()  # choices of the integers
        self._excluded: list[tuple[Array, float]] = []  # such choices, each with its bound
        self._columns, self._idle = support[:0], 0
        self.allowance, self.work, self.bound = _ALLOWANCE, 0.0, np.inf
        self.latest: Point | None = None  # the last MILP's solution

    @property
    def exhausted(self) -> bool:
        """Whether another MILP would say the same."""
        return self._idle >= _PATIENCE

    @property
    def _lifting(self) -> bool:
        """Whether the best design scores zero, and only one that does not can beat it."""
        problem, best = self._master.problem, self._incumbent.best
        alone = len(problem.terms) == 1 and problem.only_criteria
        return alone and best is not None and best.assessments[0].degeneracy is not None

    def step(self) -> None:
        """Raises InfeasibleError."""
        master, incumbent, gap = self._master, self._incumbent, self._options.rel_gap
        beyond = self._choose_columns()
        every_cut = [np.arange(len(pool.cuts)) for pool in master.pools]
        scaled = master.scaled(every_cut, ceiling=np.inf, integer=True)
        answer = self._solve(scaled)
        within = answer.bound * scaled.cost_unit + master.problem.offset
        if answer.x is None and not answer.stopped:
            within = incumbent.value if self._lifting else -np.inf
        within = max([within, *(bound for _, bound in self._excluded)])
        self.bound = max(within, beyond) if self._complete else np.inf
        if self.bound == -np.inf and incumbent.best is None:
            raise InfeasibleError("No design meets the constraints.")
        self.latest = None if answer.x is None else scaled.point(answer.x)
        learnt = self._learn(scaled, answer, within)
        open_within = within > incumbent.value + gap * abs(within)
        if answer.stopped and not learnt:
            self.allowance *= _LONGER
        elif not (learnt and open_within):
            learnt = self._widen(beyond)
        self._idle = 0 if learnt or answer.stopped else self._idle + 1

    def _learn(self, scaled: Scaled, answer: Answer, within: float) -> bool:
        """Score the MILP's solution. Say whether the next MILP will have to find another."""
        master, incumbent, program = self._master, self._incumbent, scaled.program
        if answer.x is None:
            return False
        point, choice = scaled.point(answer.x), answer.x[program.integer] + 0.0
        trial = incumbent.probe(point)
        zero = self._note_zeros(trial.solution)
        if within <= incumbent.value + self._options.rel_gap * abs(within) < np.inf:
            return False
        add_tame_cuts(master, point)
        bound = -np.inf if trial.solution is None else trial.solution.value
        if not program.integer[: len(scaled.columns)].all() and not self._clock.expired:
            bound = optimize_the_rest(master, incumbent, point, self._options, self._clock)
        key = scaled.columns.tobytes() + choice.tobytes()
        if key not in self._tried:
            self._tried.add(key)
            return zero or trial.cut_off or bound < within
        if answer.stopped or self._clock.expired:
            return zero
        # The cuts that would rule it out are too steep, or it leans on the solver's tolerance.
        spans = (program.high - program.low)[program.integer]
        if bound < within and len(spans) and spans.max() <= 1:
            self._excluded.append((choice, bound))
            return True
        steeper = self._ceiling < master.solver.steepest
        self._ceiling = min(100 * self._ceiling, master.solver.steepest)
        return zero or steeper or trial.cut_off

    def _widen(self, beyond: float) -> bool:
        """Take more candidates into the next MILP, if they can matter."""
        value, bound = self._incumbent.value, self._relaxation.bound
        # On a continuous space, a poor design may only lack candidates far from the fractional one.
        poor = bound - value > 0.1 * abs(bound) and self._width < _WIDEST_OF_A_BOX
        if (self._complete or value == -np.inf or poor) and beyond > value:
            self._width *= _WIDER
            return True
        return False

    def _note_zeros(self, solution: Solution | None) -> bool:
        """Remember why a design scored zero, if the MILP thought otherwise, and say if so."""
        master, count = self._master, len(self._zeros)
        overrated = self._lifting or self._incumbent.trial.shortfall > master.solver.accuracy
        if solution and overrated and master.problem.capacity and master.problem.weights.step.all():
            for pool, found in zip(master.pools, solution.assessments, strict=True):
                if found.degeneracy is not None:
                    self._zeros.setdefault((pool, solution.point.index.tobytes()), found.degeneracy)
        return len(self._zeros) > count

    def _with_zeros(self, scaled: Scaled, program: Program) -> Program:
        """The program, in which t is zero unless a run lies where each known zero is lifted.

        Cuts alone do not say so, since a determinant has no tangent at a singular design.
        """
        master, size = self._master, len(scaled.columns)
        if (capacity := master.problem.capacity) is None:
            return program
        rows = np.zeros((len(self._zeros), len(scaled.units)))
        for row, ((pool, _), degeneracy) in zip(rows, self._zeros.items(), strict=True):
            top = capacity.highest(pool.matrix, pool.constants, scaled.columns) / pool.level
            row[:size] = pool.allocation.reaching(degeneracy.informative) * max(1.0, top)
            row[size + pool.column] = -1.0
        if self._lifting:  # Then a solver's tolerance cannot leave the bound a hair above zero.
            return program.constrained(1.0 * (rows > 0), np.ones(len(rows)))
        return program.constrained(rows, np.zeros(len(rows)))

    def _solve(self, scaled: Scaled) -> Answer:
        """The MILP's answer, within its allowance."""
        master, best, start = self._master, self._incumbent.best, None
        program = self._with_zeros(scaled, bearable(master, scaled, self._ceiling))
        program = excluding(program, [choice for choice, _ in self._excluded])
        if program.plainly_infeasible:
            return Answer(None)
        if best is not None:
            start = scaled.variables(best.point)
            start[program.integer] = start[program.integer].round()
            if program.violation(start) > 1e-9:  # as when it meets a floor only to the tolerance
                start = None
            elif program.cost.any():
                known = float(program.cost @ start)
                cutoff = known - 1e-5 * max(1.0, abs(known))
                program = program.constrained(program.cost[None], np.array([cutoff]))
        per_node = _NODE + _NODE_ENTRY * program.matrix.nnz
        seconds = _TIME_SHARE * self._clock.left
        if not master.solver.limits_nodes:
            seconds = min(seconds, 2 * self.allowance)
        nodes = int(min(self.allowance / per_node, 1e9)) + 1
        answer = solve_grouped(master.solver, scaled, program, start, seconds, nodes)
        self.work += _CALL + _ENTRY * program.matrix.nnz
        self.work += self.allowance if answer.stopped else min(nodes, answer.nodes) * per_node
        return answer

    def _choose_columns(self) -> float:
        """Set the working set to the most promising candidates, and bound all the others."""
        master, incumbent, weights = self._master, self._incumbent, self._master.problem.weights
        potential = potentials(master.problem, self._relaxation)
        reduced = np.pad(
            self._relaxation.reduced, (0, len(potential) - len(self._relaxation.reduced))
        )
        chosen = smallest(np.where(weights.high > 0, -reduced, np.inf), self._width)
        if not self._complete and self._width > _WIDTH:
            chosen = np.append(chosen[:_WIDTH], master.problem.points.scattered(self._width // 2))
        needed = [chosen[potential[chosen] > incumbent.value], self._support]
        needed.append(np.flatnonzero(weights.low > 0))
        if incumbent.best is not None:
            needed.append(incumbent.best.point.index)
        chosen = np.unique(np.concatenate(needed)).astype(int)
        master.move(np.isin(master.columns, chosen), np.setdiff1d(chosen, master.columns))
        if not np.array_equal(master.columns, self._columns):
            self._columns, self._excluded = master.columns, []
        return float(np.delete(potential, chosen).max(initial=-np.inf))


def potentials(problem: Problem, relaxation: Relaxation) -> Array:
    """For each candidate, a bound on the designs that have a run there."""
    reduced = np.pad(relaxation.reduced, (0, problem.points.size - len(relaxation.reduced)))
    slack = max(relaxation.bound - relaxation.value, 0.0)
    loss = np.minimum(reduced * problem.weights.step + slack, 0.0)
    return np.where(problem.weights.high > 0, relaxation.bound + loss, -np.inf)
