"""`build_model`: a ready Pyomo model round one criterion."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar

from .. import checks, tables
from ..control import without_collection
from ..criteria.criterion import Criterion, check
from ..design import Design, exact_design
from ..errors import InputError
from ..points import Points
from .block import attach, read_candidates
from .state import Weighting
from .sums import weighted_sum

LAZY_ABOVE = 1000
"""The candidates beyond which `optimize` makes a variable only for the weights that are named."""


class OnDemand(IndexedVar):  # type: ignore[misc]
    """A variable that looks complete, but makes each member when it is first used."""

    def __len__(self) -> int:
        return len(self.index_set())

    def __contains__(self, index: object) -> bool:
        return index in self.index_set()

    def made(self) -> dict[int, Any]:
        """The members that exist, by their position."""
        return {self.index_set().ord(label) - 1: member for label, member in self._data.items()}


def build_model(
    criterion: Criterion,
    candidates: tables.Table,
    *,
    runs: int | None = None,
    previous: Design | tables.Table | None = None,
) -> pyo.ConcreteModel:
    """The model: maximise `t` over weights `w` that sum to one, where `cuts` will bound `t`.

    It has `points` (the table's index), `w[i]`, `t`, `total`, `objective`, `cuts`, and the table
    as `candidates`. `runs` adds integers `n[i] = runs·w[i]`. `previous` is an exact design or a
    table of runs that were already made; `t` is then the criterion of all the runs together.

        m = build_model(ExtendedE(drug, plausible), grid(time=np.arange(1, 121) / 5))
        m.mean_wait = pyo.Constraint(expr=weighted_sum(m, "time") <= 2)
    """
    return table_model(criterion, candidates, runs, previous, lazy_above=np.inf)


@without_collection()
def table_model(
    criterion: Criterion,
    candidates: tables.Table,
    runs: int | None,
    previous: Design | tables.Table | None,
    *,
    lazy_above: float,
) -> Any:
    """The model over a table. One with more rows than `lazy_above` is for `optimize` alone."""
    check(criterion)
    never_lazy = lazy_above == np.inf
    frame, weighting = read_candidates(criterion, candidates, previous, variables=never_lazy)
    weighting.runs, weighting.lazy = _runs(runs, previous), len(frame) > lazy_above
    model = pyo.ConcreteModel(name="design")
    model.candidates = frame
    if frame.index.equals(pd.RangeIndex(len(frame))):
        model.points = pyo.RangeSet(0, len(frame) - 1)
    else:
        model.points = pyo.Set(initialize=frame.index.tolist())
    variable, dense = (OnDemand, False) if weighting.lazy else (pyo.Var, True)
    model.w = variable(model.points, domain=pyo.NonNegativeReals, dense=dense)
    if runs is not None:
        model.n = variable(model.points, domain=pyo.NonNegativeIntegers, dense=dense)
        if dense:
            links = {i: model.n[i] == weighting.runs * model.w[i] for i in model.points}
            model.whole_runs = pyo.Constraint(model.points, rule=links)
    return _finished(model, weighting, criterion)


def space_model(
    criterion: Criterion, points: Points, runs: int | None, previous: Design | tables.Table | None
) -> Any:
    """The model over a continuous space, which starts with the candidates `points`."""
    factors = criterion.regression.factors
    earlier = None if previous is None else exact_design(previous, factors, "previous")
    weighting = Weighting(
        points, None, None, np.ones(0, dtype=bool), earlier, runs=_runs(runs, previous), lazy=True
    )
    return _finished(pyo.ConcreteModel(name="design"), weighting, criterion)


def _finished(model: Any, weighting: Weighting, criterion: Criterion) -> Any:
    model._design_weighting = weighting
    attach(model, criterion, weighting)
    if weighting.lazy:
        model._weighted_sums = pyo.VarList()
    ones = (lambda: 1.0) if weighting.labels is None else np.ones(weighting.points.size)
    model.total = pyo.Constraint(expr=weighted_sum(model, ones) == 1)
    model.objective = pyo.Objective(expr=model.t, sense=pyo.maximize)
    return model


def _runs(runs: int | None, previous: object) -> int | None:
    if previous is not None and runs is None:
        raise InputError("previous= needs runs=, the number of further runs.")
    return None if runs is None else checks.whole(runs, "runs")
