"""What a model remembers besides its Pyomo components."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from ..arrays import Array
from ..criteria.criterion import Criterion
from ..criteria.oracle import Record
from ..design import Design
from ..errors import InputError
from ..points import Points

MAIN = "t"
"""The name of the criterion that a model was built for."""

Sum = Array | Callable[[Points], Array]
"""The values in a weighted sum: one for each candidate, or on a continuous space a function."""


class Written(NamedTuple):
    """A row of `cuts`: what it was made from, and a few of its numbers to tell if it is stale."""

    record: Record
    sample: Array
    ceiling: float  # to which its coefficients were clipped, or infinity
    coarse: bool  # whether its small coefficients were rounded up by much


@dataclass(eq=False)
class State:
    """It refers to components by name only, so that a clone of the model gets its own.

    A `lazy` model makes w[i] only when it is asked for, and stands in a variable of
    `weighted_sums` for each entry of `sums`. On a continuous space `labels` is None.
    """

    points: Points
    labels: "pd.Index[Any] | None"  # the index of the user's table, which may repeat a label
    filled: Array  # which of its rows are candidates
    runs: int | None
    previous: Design | None
    lazy: bool
    criteria: dict[str, Criterion] = field(default_factory=dict)
    sums: list[Sum] = field(default_factory=list)
    written: dict[str, dict[int, Written]] = field(default_factory=dict)
    support: Array | None = None  # of the last solution

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        written = {name: dict(rows) for name, rows in self.written.items()}
        return replace(self, criteria=dict(self.criteria), sums=list(self.sums), written=written)


def state_of(model: Any) -> State:
    state = getattr(model, "_design_state", None)
    if not isinstance(state, State):
        raise InputError(f"Expected a model from build_model, but got a {type(model).__name__}.")
    return state


def blocks(model: Any) -> dict[str, Any]:
    """The block with the `t` and the `cuts` of each criterion that is still active."""
    found = {n: model if n == MAIN else model.component(n) for n in state_of(model).criteria}
    active = {name: block for name, block in found.items() if block is not None and block.active}
    return {name: block for name, block in active.items() if block.component("t") is not None}
