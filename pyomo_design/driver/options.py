"""The options of a solve."""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .. import checks
from ..design import Design
from ..errors import InputError
from ..results import Iteration, Result

_MAX_EFFORT = 1000  # Beyond it, the starts of one search would exhaust the memory.


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `solve`."""

    rel_gap: float = 1e-6
    abs_gap: float = 0.0
    time_limit: float | None = None
    max_iterations: int = 2000
    method: Literal["auto", "kelley", "level"] = "auto"
    prove: Literal["auto"] | bool = "auto"
    proof_gap: float = 1e-4
    start: Design | None = None
    seed: int = 0
    effort: float = 1.0
    tee: bool = False
    callback: Callable[[Iteration], object] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    executor: Executor | None = None
    solver_options: Mapping[str, Any] | None = None
    solver_log: bool = False

    def __post_init__(self) -> None:
        endless = isinstance(self.time_limit, float) and self.time_limit == math.inf
        limit = None if endless else self.time_limit
        numbers = {
            "rel_gap": checks.not_negative(self.rel_gap, "rel_gap"),
            "abs_gap": checks.not_negative(self.abs_gap, "abs_gap"),
            "time_limit": None if limit is None else checks.not_negative(limit, "time_limit"),
            "max_iterations": checks.whole(self.max_iterations, "max_iterations", least=0),
            "proof_gap": checks.positive(self.proof_gap, "proof_gap"),
            "seed": checks.whole(self.seed, "seed", least=0),
            "effort": checks.positive(self.effort, "effort"),
        }
        for name, number in numbers.items():
            object.__setattr__(self, name, number)
        if self.proof_gap >= 1:
            raise InputError(f"proof_gap is a relative distance below 1, not {self.proof_gap}.")
        if self.effort > _MAX_EFFORT:
            raise InputError(f"effort can be at most {_MAX_EFFORT}, not {self.effort:g}.")
        checks.known_names([str(self.method)], ("auto", "kelley", "level"), "method", "methods")
        if not np.isscalar(self.prove) or self.prove not in ("auto", True, False):
            raise InputError(f'prove must be "auto", True or False, not {self.prove!r}.')
        for name, switch in (("tee", self.tee), ("solver_log", self.solver_log)):
            if not np.isscalar(switch) or switch not in (True, False):
                raise InputError(f"{name} must be True or False, not {switch!r}.")
        self._check_objects()

    def _check_objects(self) -> None:
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function of one argument, the iteration.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor.")
        if isinstance(self.start, Result):
            raise InputError("start must be a Design. For a Result, pass result.design.")
        for value, kinds, what in (
            (self.start, Design, "start"),
            (self.checkpoint, (str, os.PathLike), "checkpoint"),
            (self.solver_options, Mapping, "solver_options"),
        ):
            if value is not None:
                checks.instance(value, kinds, what)
        for name in self.solver_options or {}:
            checks.instance(name, str, "Each name in solver_options")

    @property
    def accuracy(self) -> float:
        """The relative error that an LP's answer may have."""
        return min(max(self.rel_gap / 50, 1e-11), 1e-7)
