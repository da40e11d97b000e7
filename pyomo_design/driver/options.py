"""The options of a solve."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

from .. import checks
from ..design import Design
from ..errors import InputError
from ..results import Iteration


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

    def __post_init__(self) -> None:
        checks.not_negative(self.rel_gap, "rel_gap")
        checks.not_negative(self.abs_gap, "abs_gap")
        checks.whole(self.max_iterations, "max_iterations", least=0)
        checks.whole(self.seed, "seed", least=0)
        checks.positive(self.effort, "effort")
        checks.known_names([self.method], ("auto", "kelley", "level"), "method", "methods")
        if self.time_limit is not None and self.time_limit != float("inf"):
            checks.not_negative(self.time_limit, "time_limit")
        if self.prove not in ("auto", True, False):
            raise InputError(f'prove must be "auto", True or False, not {self.prove!r}.')
        if checks.positive(self.proof_gap, "proof_gap") >= 1:
            raise InputError(f"proof_gap is a relative distance below 1, not {self.proof_gap}.")
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function of one argument, the iteration.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor.")
        for value, kinds, what in (
            (self.start, Design, "start"),
            (self.checkpoint, (str, os.PathLike), "checkpoint"),
            (self.solver_options, Mapping, "solver_options"),
        ):
            if value is not None:
                checks.instance(value, kinds, what)

    @property
    def accuracy(self) -> float:
        """The relative error that an LP's answer may have."""
        return min(max(self.rel_gap / 50, 1e-11), 1e-7)
