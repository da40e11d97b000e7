"""Checkpoints: the cuts and the best design of a run, saved so that another can resume it.

Nothing in the file is trusted. Each cut is rebuilt for the problem at hand, or dropped.
"""

import os
import time
from typing import Any

import numpy as np

from .. import files, tables
from ..errors import InputError
from ..formulation.problem import Problem
from ..points import Measure
from .loop import Loop
from .master import Master

_KIND = "checkpoint"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self._path = path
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

    def resume(self, master: Master) -> list[Measure]:
        """Rebuild the saved cuts into the pools, and give the saved design if there is one."""
        try:
            for pool in master.pools:
                pool.add(
                    list(
                        filter(
                            None, pool.oracle.restore(self._saved["cuts"].get(pool.term.name, []))
                        )
                    )
                )
            if (design := self._saved["design"]) is None:
                return []
            points = tables.read_points(
                design["points"], list(master.points.columns), "the checkpoint"
            )
            weights = abs(np.array(design["weights"], dtype=float)).reshape(points.size)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise InputError(
                f"{os.fspath(self._path)} is damaged ({error!r}). Delete it to start afresh."
            ) from error
        return [Measure(points, weights / weights.sum())]

    def save(self, loop: Loop, *, final: bool = False) -> None:
        """Save the run, unless saving has taken more than a fifth of the time so far."""
        started = time.monotonic()
        if started < self._next and not final:
            return
        best, design = loop.incumbent.best, self._saved["design"]
        if best is not None:
            columns = loop.master.problem.points.take(best.point.index).columns
            points = {
                k: v.astype(str).tolist() if v.dtype == object else v.tolist()
                for k, v in columns.items()
            }
            design = {"points": points, "weights": best.point.weights.tolist()}
        cuts = {pool.term.name: [cut.record() for cut in pool.cuts] for pool in loop.master.pools}
        files.write(self._path, _KIND, self._shape | {"cuts": cuts, "design": design})
        spent = time.monotonic() - started
        self._next = started + (5 * spent if spent > 0.05 else 0.0)
