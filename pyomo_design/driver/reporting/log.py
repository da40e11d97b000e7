"""The record of a run: its history, the printed log, the callback and the checkpoint."""

import sys
from dataclasses import asdict, fields

import pandas as pd

from ...control import Clock
from ...errors import InputError
from ...formulation.problem import Problem
from ...results import Iteration, Result, Status
from ..options import Options
from ..run import Run
from .checkpoint import Checkpoint

_HEADER = "iteration           value           bound       gap   cuts  points  seconds"
_VISIBLE = 1e-8  # a relative change that the printed digits show


class Log:
    def __init__(
        self, problem: Problem, options: Options, clock: Clock, checkpoint: Checkpoint | None
    ) -> None:
        self._problem, self._options, self._checkpoint = problem, options, checkpoint
        self._clock = clock
        self._rows: list[Iteration] = []
        self.message = ""

    def open(self, solver: str, *, continuous: bool) -> None:
        problem = self._problem
        for term in problem.terms:
            kind, size = type(term.criterion).__name__, len(term.criterion.regression.parameters)
            self._print(f"criterion    {term.name}: {kind}, {size} parameter" + "s" * (size != 1))
        tables = [term.allocation.points for term in problem.terms]
        for points in [problem.points] if problem.plain else dict.fromkeys(tables):
            space = "a continuous space" if continuous else f"{points.size:,}"
            self._print(f"candidates   {space}, in {', '.join(points.columns)}")
        self._print(f"constraints  {len(problem.names):,}" + ", with integers" * problem.discrete)
        self._print(f"solver       {solver}, method {self._options.method}\n\n{_HEADER}")

    def __call__(self, run: Run) -> Status | None:
        """Record an iteration, and say if the run should stop."""
        if not self._options.max_iterations:  # One LP is solved all the same, for the bound.
            return Status.iteration_limit
        value, bound, gap = run.standing
        row = Iteration(
            iteration=len(self._rows) + 1,
            value=value,
            bound=bound,
            gap=gap,
            cuts=sum(len(pool.cuts) for pool in run.pools),
            candidates=len(run.working_set),
            seconds=self._clock.elapsed,
        )
        note = self._correction(value)
        self._rows.append(row)
        self._print(
            f"{row.iteration:>9} {value:>15.8g} {bound:>15.8g} {gap:>9.1e} {row.cuts:>6} "
            f"{row.candidates:>7} {row.seconds:>8.2f}{note}"
        )
        self.save(run)
        if self._options.callback is not None and self._options.callback(row):
            return Status.interrupted
        return Status.iteration_limit if len(self._rows) >= self._options.max_iterations else None

    def _correction(self, value: float) -> str:
        """A note for a value that is worse than the last one shown."""
        last = self._rows[-1].value if self._rows else value
        fallen = self._problem.sense * (last - value) > _VISIBLE * abs(last)
        return "  (a search corrected the value)" if fallen and self._problem.discrete else ""

    def save(self, run: Run, *, final: bool = False) -> None:
        """Write the checkpoint. A disk that fills up must not cost the run."""
        try:
            if self._checkpoint is not None:
                self._checkpoint.save(run, final=final)
                self.message = ""
        except InputError as error:
            self.message = f"the checkpoint is out of date: {error}"

    def history(self) -> pd.DataFrame:
        """Without the times, so that the same seed gives the same table."""
        columns = [each.name for each in fields(Iteration) if each.name != "seconds"]
        return pd.DataFrame([asdict(row) for row in self._rows], columns=columns)

    def close(self, result: Result, seconds: float) -> None:
        count = len(self._rows)
        self._print(
            f"\n{result.status} after {count} iteration{'s' * (count != 1)} and {seconds:.2f} s: "
            f"value {result.value:.8g}, bound {result.bound:.8g}, "
            + ("value proved" if result.proved else "value not proved")
            + self._correction(result.value)
        )
        if result.message:
            self._print(result.message)

    def _print(self, text: str) -> None:
        if self._options.tee:
            encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
