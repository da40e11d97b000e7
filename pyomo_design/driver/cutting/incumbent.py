"""The best design so far: scoring designs, completing them, and making sure of the best one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...criteria.oracle import Assessment, Oracle, Proof
from ...formulation.problem import Point
from ...points import Measure
from ...proof.branching import proof_budget
from ...solvers.program import Program
from ..master.master import Master
from ..master.scaling import spread
from ..options import Options


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point, in which each t is its criterion's value, and the objective there."""

    point: Point
    value: float
    assessments: Sequence[Assessment]
    searched: bool = False  # thoroughly
    lowers: Sequence[float | None] | None = None  # None until proofs have been tried


class Incumbent:
    """Keeps the `best` solution. With `integer`, only one that is whole where it must be."""

    def __init__(self, master: Master, options: Options) -> None:
        self.master, self._options = master, options
        self.best: Solution | None = None
        self.integer = False
        self.shortfall = 0.0
        """By how much, relatively, the last point's t exceeded its criterion."""
        self.cut_off = False
        """Whether a new cut rules that point out."""

    def probe(self, point: Point) -> Solution | None:
        """Score a point, add its cuts, and keep it if it is feasible and the best so far."""
        master, pools = self.master, self.master.pools
        master.use(point)
        assessments = [self._assess(pool.oracle, point, thorough=False) for pool in pools]
        known = sum(len(pool.cuts) for pool in pools)
        self._absorb(assessments)
        learnt = sum(len(pool.cuts) for pool in pools) > known
        excess = point.others[master.problem.t_columns] - [each.value for each in assessments]
        self.shortfall = float(max(excess / [pool.level for pool in pools], default=0.0))
        self.cut_off = learnt and self.shortfall > master.solver.accuracy
        solution = self._completed(point, assessments)
        if solution is not None and (self.best is None or solution.value > self.best.value):
            self.best = solution
        return solution

    def confirm(self, wanted: Callable[[], bool], *, prove: bool) -> bool:
        """Search the best design thoroughly and try to prove it, for as long as it is `wanted`.

        Either can lower its value. Say whether it is still wanted in the end.
        """
        oracles = [pool.oracle for pool in self.master.pools]
        while (best := self.best) is not None and wanted():
            if not best.searched:
                found = [
                    known if oracle.exhaustive else self._assess(oracle, best.point, thorough=True)
                    for oracle, known in zip(oracles, best.assessments, strict=True)
                ]
                self._revise(best, found)
            elif prove and best.lowers is None:
                self._prove(best)
            else:
                return True
        return False

    def _assess(self, oracle: Oracle, point: Point, *, thorough: bool) -> Assessment:
        return oracle.assess(self._measure(point), thorough=thorough)

    def _measure(self, point: Point) -> Measure:
        """What the criteria are applied to. They need a point even where there is no weight."""
        measure = self.master.problem.measure(point)
        if measure.points.size:
            return measure
        return Measure(self.master.points.take(slice(1)), np.zeros(1))

    def _prove(self, best: Solution) -> None:
        measure = self._measure(best.point)
        proofs = [
            attempt_proof(pool.oracle, measure, known.value, self._options)
            for pool, known in zip(self.master.pools, best.assessments, strict=True)
        ]
        if any(proof.correction for proof in proofs):
            pairs = zip(proofs, best.assessments, strict=True)
            self._revise(best, [proof.correction or known for proof, known in pairs])
        else:
            self.best = replace(best, lowers=[proof.lower for proof in proofs])

    def _revise(self, best: Solution, found: Sequence[Assessment]) -> None:
        for pool, new, old in zip(self.master.pools, found, best.assessments, strict=True):
            if new is not old:
                pool.add(new.cuts)
        lower = [
            new if new.value <= old.value * (1 + 1e-9) else old
            for new, old in zip(found, best.assessments, strict=True)
        ]
        revised = self._completed(best.point, lower)
        self.best = None if revised is None else replace(revised, searched=True)

    def _absorb(self, assessments: Sequence[Assessment]) -> None:
        """Add cuts. One that shows the best design to be worse than was thought corrects it."""
        pools, best = self.master.pools, self.best
        places = [pool.add(each.cuts) for pool, each in zip(pools, assessments, strict=True)]
        if best is None or self.master.exhaustive:
            return
        weights, revised = spread(best.point, self.master.columns), list(best.assessments)
        for number, (pool, place) in enumerate(zip(pools, places, strict=True)):
            heights, known = pool.heights(weights)[place], revised[number]
            lower = heights.min(initial=np.inf) < known.value * (1 - 1e-11)
            if lower and not pool.oracle.exhaustive:
                cut = pool.cuts[place][heights.argmin()]
                revised[number] = Assessment(float(heights.min()), [cut, *known.cuts])
        if any(new is not old for new, old in zip(revised, best.assessments, strict=True)):
            self.best = self._completed(best.point, revised)

    def _completed(self, point: Point, assessments: Sequence[Assessment]) -> Solution | None:
        """The point with each t at its criterion's value, if it can meet the constraints so."""
        problem = self.master.problem
        others = point.others.copy()
        others[problem.t_columns] = [each.value for each in assessments]
        point = replace(point, others=others)
        for candidate in (self._with_best_others(point), point):
            if candidate is not None and (value := self._objective(candidate)) is not None:
                return Solution(candidate, value, assessments)
        return None

    def _with_best_others(self, point: Point) -> Point | None:
        """The user's continuous variables, such as a least efficiency, must follow the t's."""
        master, problem = self.master, self.master.problem
        free = problem.others.step == 0
        free[problem.t_columns] = False
        if not (free.any() and problem.terms):
            return None
        scaled = master.scaled([np.zeros(0, dtype=int)] * len(master.pools))
        program, size = scaled.program, len(scaled.columns)
        columns, x = size + np.flatnonzero(free), scaled.variables(point)
        x[columns] = 0.0
        matrix, held = program.matrix[:, columns], program.matrix @ x
        rows = np.flatnonzero(np.diff(matrix.indptr))
        if not len(rows):
            return None
        rest = Program(
            cost=program.cost[columns],
            matrix=matrix[rows],
            row_low=(program.row_low - held)[rows],
            row_high=(program.row_high - held)[rows],
            low=program.low[columns],
            high=program.high[columns],
            integer=program.integer[columns],
        )
        if (optimum := master.solver.linear(rest)) is None:
            return None
        others = point.others.copy()
        others[free] = np.clip(optimum.x, rest.low, rest.high) * scaled.units[columns]
        return replace(point, others=others)

    def _objective(self, point: Point) -> float | None:
        """The objective, or None if the point is infeasible. A floor may be missed by a hair."""
        problem, count = self.master.problem, len(point.index)
        x, (low, high, step) = np.append(point.weights, point.others), problem.columns(point.index)
        required = np.count_nonzero(problem.weights.low[problem.bounded] > 0)
        if np.count_nonzero(low[:count] > 0) < required:
            return None
        if (np.maximum(low - x, x - high) > 1e-9 * abs(x)).any():
            return None
        if self.integer and not _whole(x[step > 0] / step[step > 0]):
            return None
        rows, places, entries = problem.entries(point.index)
        sizes = abs(x)
        sizes[:count] = np.maximum(sizes[:count], 1e-3 * problem.mass)
        activity = np.bincount(rows, entries * x[places], len(problem.mixing))
        leeway = 1e-8 * np.bincount(rows, abs(entries) * sizes[places], len(problem.mixing))
        leeway += 0.2 * self._options.rel_gap * abs(problem.on_t) @ sizes[count + problem.t_columns]
        excess = np.maximum(problem.row_low - activity[:-1], activity[:-1] - problem.row_high)
        return float(activity[-1] + problem.offset) if (excess <= leeway[:-1]).all() else None


def attempt_proof(oracle: Oracle, measure: Measure, value: float, options: Options) -> Proof:
    if oracle.opaque or not options.prove:
        return Proof(None)
    with proof_budget(limited=options.prove == "auto") as budget:
        return oracle.prove(measure, value, 0.999 * options.proof_gap, budget)


def _whole(values: Array) -> bool:
    return bool((abs(values - values.round()) < 1e-9).all())
