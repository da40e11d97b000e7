"""The best design so far: scoring designs, completing them, and making sure of the best one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..control import progress
from ..criteria.oracle import Assessment, Oracle, Proof
from ..formulation.problem import Point
from ..points import Measure
from ..search.proof import AUTO_BUDGET, Budget
from .master import Master
from .options import Options
from .scaling import spread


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

    def probe(self, point: Point) -> Solution | None:
        """Score a point, add its cuts, and keep it if it is feasible and the best so far."""
        master, pools = self.master, self.master.pools
        master.use(point)
        assessments = [self._assess(pool.oracle, point, thorough=False) for pool in pools]
        self._absorb(assessments)
        claims = [
            (point.others[p.term.column] - a.value) / p.level
            for p, a in zip(pools, assessments, strict=True)
        ]
        self.shortfall = max(claims, default=0.0)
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
                measure = self.master.problem.measure(best.point)
                pairs = list(zip(oracles, best.assessments, strict=True))
                proofs = [
                    attempt_proof(oracle, measure, known.value, self._options)
                    for oracle, known in pairs
                ]
                if any(proof.correction for proof in proofs):
                    self._revise(
                        best,
                        [
                            p.correction or known
                            for p, (_, known) in zip(proofs, pairs, strict=True)
                        ],
                    )
                else:
                    self.best = replace(best, lowers=[proof.lower for proof in proofs])
            else:
                return True
        return False

    def _assess(self, oracle: Oracle, point: Point, *, thorough: bool) -> Assessment:
        measure = self.master.problem.measure(point)
        if not measure.points.size:
            measure = Measure(self.master.points.take(slice(1)), np.zeros(1))
        return oracle.assess(measure, thorough=thorough)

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
        if best is None or all(pool.oracle.exhaustive for pool in pools):
            return
        weights, revised = spread(best.point, self.master.columns), list(best.assessments)
        for number, (pool, place) in enumerate(zip(pools, places, strict=True)):
            heights, known = pool.heights(weights)[place], revised[number]
            if not pool.oracle.exhaustive and heights.min(initial=np.inf) < known.value * (
                1 - 1e-11
            ):
                cut = pool.cuts[place][heights.argmin()]
                revised[number] = Assessment(float(heights.min()), [cut, *known.cuts])
        if any(new is not old for new, old in zip(revised, best.assessments, strict=True)):
            self.best = self._completed(best.point, revised)

    def _completed(self, point: Point, assessments: Sequence[Assessment]) -> Solution | None:
        """The point with each t at its criterion's value, if it can meet the constraints so."""
        problem = self.master.problem
        others = point.others.copy()
        others[problem.t_columns] = [each.value for each in assessments]
        point = point._replace(others=others)
        if not len(point.index):
            return None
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
        x, free, program = (
            scaled.variables(point),
            np.append(np.zeros(len(scaled.columns), bool), free),
            scaled.program,
        )
        matrix, held = (
            program.matrix[:, np.flatnonzero(free)],
            program.matrix @ np.where(free, 0, x),
        )
        rows = np.flatnonzero(np.diff(matrix.indptr))
        if not len(rows):
            return None
        optimum = master.solver.linear(
            type(program)(
                program.cost[free],
                matrix[rows],
                (program.row_low - held)[rows],
                (program.row_high - held)[rows],
                program.low[free],
                program.high[free],
                program.integer[free],
            )
        )
        if optimum is None:
            return None
        x[free] = optimum.x
        others = np.where(
            free, x * scaled.units, np.append(np.zeros(len(scaled.columns)), point.others)
        )
        return point._replace(others=others[len(scaled.columns) :])

    def _objective(self, point: Point) -> float | None:
        """The objective, or None if the point is infeasible. A floor may be missed by a hair."""
        problem = self.master.problem
        x = np.append(point.weights, point.others)
        low, high, step = (
            np.append(w[point.index], u)
            for w, u in zip(problem.weights, problem.others, strict=True)
        )
        missing = np.count_nonzero(problem.weights.low[problem.bounded] > 0) - np.count_nonzero(
            low[: len(point.index)] > 0
        )
        if missing or (np.maximum(low - x, x - high) > 1e-12 * abs(x)).any():
            return None
        if self.integer and not _whole(x[step > 0] / step[step > 0]):
            return None
        rows, places, entries = problem.entries(point.index)
        sizes = np.maximum(
            abs(x),
            np.append(np.full(len(point.index), 1e-3 * problem.mass), np.zeros(len(point.others))),
        )
        activity, size = (
            np.bincount(rows, terms, len(problem.mixing))
            for terms in (entries * x[places], abs(entries) * sizes[places])
        )
        leeway = 1e-8 * size + 0.2 * self._options.rel_gap * abs(problem.on_t) @ abs(
            point.others[problem.t_columns]
        )
        excess = np.maximum(problem.row_low - activity[:-1], activity[:-1] - problem.row_high)
        return float(activity[-1] + problem.offset) if (excess <= leeway[:-1]).all() else None


def attempt_proof(oracle: Oracle, measure: Measure, value: float, options: Options) -> Proof:
    if oracle.opaque or not options.prove:
        return Proof(None)
    limited = options.prove == "auto"
    with progress("proof", int(AUTO_BUDGET) if limited else None) as advance:
        budget = Budget(AUTO_BUDGET if limited else np.inf, advance)
        return oracle.prove(measure, value, 0.999 * options.proof_gap, budget)


def _whole(values: Array) -> bool:
    return bool((abs(values - values.round()) < 1e-9).all())
