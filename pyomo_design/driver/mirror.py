"""The user's model as a mirror of a run: it shows the cuts and the design, and may be edited."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..criteria.oracle import Cut
from ..formulation.audit import Audit, Claim, Usage
from ..formulation.cuts import CutWriter, Sizes
from ..formulation.edits import added_rows
from ..formulation.problem import Point
from ..formulation.reading import Reading
from ..formulation.writing import assign, dual_suffix, write_duals, write_values
from .run import Run

_CLOSED = 1e-6  # a gap within which any cut may be what rules out a better exact design
_HEADROOM = 30  # times the highest t: what one whole run need add to a cut at most
_CEILING_CUTS = 8  # from which that highest t is found
_LEEWAY = 1e-9  # relative, by which a design may miss a row that a callback has added


class Values:
    """Remembers what variables held before a solve, to put that back if the solve fails."""

    def __init__(self) -> None:
        # Not one dict of pairs: so many tuples would set off the garbage collector.
        self._variables: dict[int, Any] = {}
        self._values: dict[int, float | None] = {}

    def note(self, variables: Sequence[Any]) -> None:
        self._variables |= {id(each): each for each in variables}
        self._values = {id(each): each.value for each in variables} | self._values

    def restore(self) -> None:
        assign(list(self._variables.values()), [self._values[key] for key in self._variables])


class Answer(NamedTuple):
    """What the audit saw."""

    reading: Reading  # of the model as it stands
    usage: dict[int, Usage]  # by the id of a constraint


class Mirror:
    """Writes one run into its model. Cuts are written only if the user can see them."""

    def __init__(self, reading: Reading, run: Run, before: Values, *, visible: bool) -> None:
        self._reading, self._run, self._before = reading, run, before
        self.latest = reading  # of the model as a callback left it
        self._writers = {
            number: CutWriter(attached, run.pools[number].oracle, run.restored[number])
            for number, attached in enumerate(reading.criteria)
            if visible and not attached.weighting.lazy
        }

    def show(self) -> None:
        """Bring the model up to date: the cuts so far, and the best design or else the latest."""
        self.write_cuts()
        self._write(self._shown())

    def reread(self) -> None:
        """Take note of what a callback has done to the model."""
        self.latest = Reading(self._reading.model)

    def outdated(self) -> bool:
        """Whether the run must start again, since the model is no longer the one that it solves.

        New constraints do not matter for as long as the design meets them.
        """
        if self.latest is self._reading:
            return False
        if (rows := added_rows(self._reading, self.latest)) is None:
            return True
        if not len(rows) or self._run.space is not None:
            return bool(len(rows))
        problem = self.latest.problem
        used = problem.activity(self._shown())[rows]
        excess = np.maximum(problem.row_low[rows] - used, used - problem.row_high[rows])
        return bool((excess > _LEEWAY * abs(used)).any())

    def write_cuts(self) -> None:
        for number, writer in self._writers.items():
            binding, pool = self._binding(number), self._run.pools[number]
            sizes = Sizes(pool.level, self._total(number), self._ceiling(writer, binding))
            writer.clean(sizes, binding)
            writer.add(sizes, binding, pool.by_age())

    def deliver(self, rel_gap: float) -> Answer:
        """Write the best design and the duals, and check the design against the model."""
        run, reading = self._run, self.latest
        if (best := run.best) is None:
            self._before.restore()
            return Answer(reading, {})
        self._write(best.point)
        size, layout = run.problem.points.size, reading.layout
        claims = [
            Claim(each, layout.study_of(each).amounts(best.point, size), score.value)
            for each, score in zip(reading.criteria, best.assessments, strict=True)
        ]
        audit = Audit(reading.model, reading.variables, claims, rel_gap)
        usage = audit.check(reading.objective, run.standing.value)
        if (suffix := dual_suffix(reading.model)) is not None:
            self._write_duals(suffix)
        return Answer(reading, usage)

    def _shown(self) -> Point:
        return self._run.latest if (best := self._run.best) is None else best.point

    def _write(self, point: Point) -> None:
        self._before.note(self._reading.variables)
        write_values(self._reading, self._run.problem, point, whole=self._run.best is not None)

    def _write_duals(self, suffix: Any) -> None:
        problem, relaxation = self._run.problem, self._run.relaxation
        suffix.clear()
        if relaxation is None or problem.discrete:
            return
        write_duals(suffix, self.latest.constraints, np.zeros(len(self.latest.constraints)))
        write_duals(suffix, self._reading.constraints, problem.sense * relaxation.prices + 0.0)
        for number, writer in self._writers.items():
            binding = relaxation.bindings[number]
            rows, duals = writer.duals(binding.cuts, binding.shares)
            write_duals(suffix, rows, problem.sense * duals + 0.0)

    def _binding(self, number: int) -> list[Cut]:
        """The cuts without which the model would not give the run's bound."""
        run, best = self._run, self._run.best
        cuts = [] if run.relaxation is None else list(run.relaxation.bindings[number].cuts)
        if run.problem.discrete and run.standing.gap <= _CLOSED:
            return cuts + run.pools[number].cuts
        return cuts if best is None else cuts + best.assessments[number].cuts[:1]

    def _total(self, number: int) -> float:
        """About what the amounts of a criterion sum to."""
        study = self._reading.layout.study_of(self._reading.criteria[number])
        if study.matrix is None:
            return self._run.total
        return float(study.amounts(self._shown(), self._reading.layout.size).sum()) or 1.0

    def _ceiling(self, writer: CutWriter, binding: list[Cut]) -> float:
        """With whole runs, no cut needs a coefficient by which one run lifts it far above any t."""
        problem = self._reading.problem
        step = float(problem.weights.step.min())
        if not (step and problem.plain and problem.capacity and binding):
            return np.inf
        top = problem.capacity.highest(*writer.rows(binding[:_CEILING_CUTS]))
        return _HEADROOM * top / step if top > 0 else np.inf
