"""What a model remembers besides its Pyomo components."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import tables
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
    `weighted_sums` for each entry of `sums`. On a continuous space `labels` and `rows` are None.
    """

    points: Points
    labels: "pd.Index[Any] | None"  # the index of the user's table, which may repeat a label
    rows: "pd.Index[Any] | None"  # the index of m.candidates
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


def candidates_of(model: Any) -> pd.DataFrame:
    """The model's table. It may gain columns, but the weights belong to its rows as they were."""
    state, frame = state_of(model), getattr(model, "candidates", None)
    if (
        isinstance(frame, pd.DataFrame)
        and frame.index.equals(state.rows)
        and all(
            np.array_equal(tables.as_array(tables.column(frame, name, "m.candidates")), values)
            for name, values in state.points.columns.items()
        )
    ):
        return frame
    raise InputError(
        "m.candidates has gained, lost or reordered rows, or a factor in it has changed. "
        "Build a new model from it, or undo the change."
    )


def blocks(model: Any) -> dict[str, Any]:
    """The block with the `t` and the `cuts` of each criterion that is still active."""
    found = {n: model if n == MAIN else model.component(n) for n in state_of(model).criteria}
    active = {name: block for name, block in found.items() if block is not None and block.active}
    return {name: block for name, block in active.items() if block.component("t") is not None}
