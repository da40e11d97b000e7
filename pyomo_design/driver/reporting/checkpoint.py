"""Checkpoints: the cuts and the best design of a run, saved so that another can resume it.

Nothing in the file is trusted. Each cut is rebuilt for the problem at hand, or dropped.
"""

import os
import time
from typing import Any

import numpy as np

from ... import files, tables
from ...errors import InputError
from ...formulation.problem import Problem
from ...points import Measure
from ..run import Run
from ..starts import allowed

_KIND = "checkpoint"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self._path, self._factors = path, list(problem.points.columns)
        self._shape = {
            "factors": sorted(problem.points.columns),
            "parameters": {
                term.name: list(term.criterion.regression.parameters) for term in problem.terms
            },
        }
        self._saved: dict[str, Any] = {"cuts": {}, "design": None}
        self._next = 0.0
        if os.path.exists(path):
            self._saved = files.read(path, [_KIND])
            if any(self._saved.get(key) != value for key, value in self._shape.items()):
                raise InputError(
                    f"{os.fspath(path)} is the checkpoint of another problem, with other factors, "
                    "parameters or criteria. Choose another path, or delete the file."
                )
        else:
            # A path that cannot be written is better refused now than an hour from now.
            files.write(path, _KIND, self._shape | self._saved)

    def resume(self, run: Run) -> list[Measure]:
        """Rebuild the saved cuts into the pools. Give the saved design, if it fits the problem."""
        try:
            for pool in run.pools:
                cuts = pool.oracle.restore(self._saved["cuts"].get(pool.name, []))
                pool.add([cut for cut in cuts if cut is not None])
            design = self._design(self._factors)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(
                f"{os.fspath(self._path)} is damaged ({error!r}). Delete it to start afresh."
            ) from error
        return [design] if design and allowed(run.problem, design.points, run.space) else []

    def save(self, run: Run, *, final: bool = False) -> None:
        """Save the run, unless saving has taken more than a fifth of the time so far."""
        started = time.monotonic()
        if started < self._next and not final:
            return
        problem, best, design = run.problem, run.best, self._saved["design"]
        if best is not None and len(best.point.index):
            points = problem.points.take(best.point.index).columns
            design = {"points": points, "weights": best.point.weights}
        cuts = {pool.name: [cut.record() for cut in pool.cuts] for pool in run.pools}
        files.write(self._path, _KIND, self._shape | {"cuts": cuts, "design": design}, _plain)
        spent = time.monotonic() - started
        self._next = started + (5 * spent if spent > 0.05 else 0.0)

    def _design(self, factors: list[str]) -> Measure | None:
        if (design := self._saved["design"]) is None:
            return None
        points = tables.read_points(design["points"], factors, "the checkpoint")
        weights = np.array(design["weights"], dtype=float).reshape(points.size)
        if not (weights.min() > 0 and weights.sum() < np.inf):
            raise ValueError("a weight is not a positive number")
        return Measure(points, weights)


def _plain(value: object) -> object:
    """What JSON takes in place of an array, or of a level such as a date."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
