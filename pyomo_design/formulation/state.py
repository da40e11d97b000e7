"""What a block remembers besides its Pyomo components, and how such blocks are found."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .. import tables
from ..arrays import Array
from ..criteria.criterion import Criterion
from ..criteria.oracle import Record
from ..design import Design, as_measure
from ..errors import InputError
from ..points import Measure, Points

MAIN = "t"
"""The name of a criterion that sits on the solved model itself, as `build_model` puts it."""

REPEATABLE = pyo.SortComponents.ORDERED_INDICES
"""Pyomo takes a pandas Index for a set without order, whose members come in the order of hashes."""

Sum = Array | Callable[[Points], Array]
"""The values in a weighted sum: one for each candidate, or on a continuous space a function."""


@dataclass(eq=False)
class Weighting:
    """A table of candidates and a weight for each. The block that holds it is its *home*.

    The weights are those `given` by the user, or else the home's own variable `w`. A `lazy` home
    makes w[i] only when it is asked for, and stands in a variable of `_weighted_sums` for each
    entry of `sums`. On a continuous space `labels` and `rows` are None.
    """

    points: Points
    labels: "pd.Index[Any] | None"  # the index of the user's table, which may repeat a label
    rows: "pd.Index[Any] | None"  # the index of the home's `candidates`
    filled: Array  # which rows of the user's table are candidates
    previous: Design | None = None
    given: list[Any] | None = None
    runs: int | None = None
    lazy: bool = False
    sums: list[Sum] = field(default_factory=list)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Weighting":
        return replace(self, given=deepcopy(self.given, memo), sums=list(self.sums))

    def earlier(self) -> tuple[float, Measure | None]:
        """The factor on the weights, and the previous runs in the same unit.

        With `runs` the weights are shares, so both become shares of all the runs together.
        """
        if self.previous is None or (counts := self.previous.counts) is None:
            return 1.0, None
        points = as_measure(self.previous, tuple(self.points.columns), "previous").points
        if self.runs is None:
            return 1.0, Measure(points, counts.astype(float))
        total = self.runs + int(counts.sum())
        return self.runs / total, Measure(points, counts / total)


class Written(NamedTuple):
    """A row of `cuts` that is ours, and a few of its numbers to tell if it is stale."""

    expression: Any  # by which it is told from a row that the user has put in its place
    record: Record
    sample: Array
    scale: float  # by which it was divided
    ceiling: float  # to which its coefficients were clipped, or infinity
    coarse: bool  # whether its small coefficients were rounded up by much


@dataclass(eq=False)
class CriterionState:
    """A block's criterion, and the cuts that were `written` for it, by their index in `cuts`."""

    criterion: Criterion
    written: dict[int, Written] = field(default_factory=dict)
    last_seen: tuple[bytes, int] = (b"", 0)  # the values that `add_cuts` last cut off, how often
    memory: dict[str, Any] = field(default_factory=dict)  # of one solve, for the next

    def __deepcopy__(self, memo: dict[int, Any]) -> "CriterionState":
        written = {
            index: row._replace(expression=deepcopy(row.expression, memo))
            for index, row in self.written.items()
        }
        return replace(self, written=written, memory={})


@dataclass(frozen=True, eq=False)
class Attached:
    """A criterion in a model: the `block` with its `t` and `cuts`, and its weights' `home`."""

    name: str
    block: Any
    home: Any

    @property
    def state(self) -> CriterionState:
        state: CriterionState = self.block._design_criterion
        return state

    @property
    def criterion(self) -> Criterion:
        return self.state.criterion

    @property
    def weighting(self) -> Weighting:
        return weighting_of(self.home)

    @property
    def cuts(self) -> Any:
        cuts = self.block.component("cuts")
        if not isinstance(cuts, pyo.ConstraintList):
            raise InputError(
                f"The ConstraintList `cuts` of {self.name!r} is gone. Use cuts.clear() to empty it."
            )
        return cuts

    @property
    def runs(self) -> float:
        """The runs among which the criterion's known information is shared."""
        weighting = self.weighting
        return 1.0 if weighting.runs is None else weighting.runs / weighting.earlier()[0]

    def written(self) -> dict[int, Written]:
        """Our cuts that are still active in the model as we wrote them."""
        return written_in(self.block) if self.cuts.active else {}


def written_in(block: Any) -> dict[int, Written]:
    cuts = block.component("cuts")
    return {
        index: row
        for index, row in block._design_criterion.written.items()
        if cuts is not None
        and index in cuts
        and cuts[index].active
        and cuts[index].expr is row.expression
    }


def holds_criterion(block: Any) -> bool:
    return isinstance(getattr(block, "_design_criterion", None), CriterionState)


def is_home(block: Any) -> bool:
    return isinstance(getattr(block, "_design_weighting", None), Weighting)


def weighting_of(home: Any) -> Weighting:
    if not is_home(home):
        raise InputError(
            "Expected a model from build_model or a CriterionBlock, but got a "
            f"{type(home).__name__}."
        )
    weighting: Weighting = home._design_weighting
    return weighting


def home_of(block: Any) -> Any:
    """The block itself, or for one from `add_criterion` the block that it was added to."""
    return block.parent_block() if holds_criterion(block) and not is_home(block) else block


def attached_in(model: Any) -> Iterator[Attached]:
    """The active criteria in a model, from the top down."""
    for block in model.block_data_objects(active=True, sort=REPEATABLE):
        if holds_criterion(block) and block.component("t") is not None:
            name = MAIN if block is model else block.getname(True, relative_to=model)
            yield Attached(name, block, home_of(block))


def candidates_of(home: Any) -> pd.DataFrame:
    """The home's table. It may gain columns, but the weights belong to its rows as they were."""
    weighting, frame = weighting_of(home), getattr(home, "candidates", None)
    if (
        isinstance(frame, pd.DataFrame)
        and frame.index.equals(weighting.rows)
        and all(
            np.array_equal(tables.as_array(tables.column(frame, name, "m.candidates")), values)
            for name, values in weighting.points.columns.items()
        )
    ):
        return frame
    raise InputError(
        "m.candidates has gained, lost or reordered rows, or a factor in it has changed. "
        "Build a new model from it, or undo the change."
    )


def weights_of(home: Any) -> list[Any]:
    """The weight of each candidate, for a home that is not lazy."""
    weighting = weighting_of(home)
    if weighting.given is not None:
        return weighting.given
    assert weighting.rows is not None
    # Pyomo's `values()` and `w[i]` take ten times as long as its own dictionary.
    return list(map(own_variable(home, "w")._data.__getitem__, weighting.rows.tolist()))


def amounts_of(home: Any) -> Array:
    """The present value of each weight. A solver leaves none in a variable that no row holds."""
    values = [pyo.value(each, exception=False) or 0.0 for each in weights_of(home)]
    return np.maximum(values, 0.0)


def own_variable(home: Any, name: str) -> Any:
    """The `w` or the `n` of a model from `build_model`."""
    variable = home.component(name)
    if not isinstance(variable, pyo.Var) or len(variable) != weighting_of(home).points.size:
        raise InputError(f"The model has lost its variable {name}. Build it again.")
    return variable
