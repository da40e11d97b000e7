"""The Pyomo model of a design problem, and the pieces that users add to it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from .. import checks, tables
from ..arrays import Array
from ..control import without_collection
from ..criteria.criterion import Criterion, check
from ..design import Design, as_measure
from ..errors import InputError
from ..points import Points
from ..responses.definition import argument_names
from .state import MAIN, State, Sum, candidates_of, state_of

_LAZY_FROM = 1000  # candidates


class _OnDemand(IndexedVar):  # type: ignore[misc]
    """A variable that looks complete, but makes each member when it is first used."""

    def __len__(self) -> int:
        return len(self.index_set())

    def __contains__(self, index: object) -> bool:
        return index in self.index_set()

    def made(self) -> dict[Any, Any]:
        return dict(self._data)


def build_model(
    criterion: Criterion,
    candidates: tables.Table,
    *,
    runs: int | None = None,
    previous: Design | None = None,
) -> pyo.ConcreteModel:
    """The model: maximise `t` over weights `w` that sum to one, where `cuts` will bound `t`.

    It has `points` (the table's index), `w[i]`, `t`, `total`, `objective`, `cuts`, and the table
    as `candidates`. `runs` adds integers `n[i] = runs·w[i]`. `previous` is an exact design that
    was already run; `t` is then the criterion of all the runs together.

        m = build_model(ExtendedE(drug, plausible), grid(time=np.arange(1, 121) / 5))
        m.mean_wait = pyo.Constraint(expr=weighted_sum(m, "time") <= 2)
    """
    return table_model(criterion, candidates, runs, previous, may_be_lazy=False)


@without_collection()
def table_model(
    criterion: Criterion,
    candidates: tables.Table,
    runs: int | None,
    previous: Design | None,
    *,
    may_be_lazy: bool,
) -> Any:
    """The model over a table. One that `may_be_lazy` is for `optimize` alone to solve."""
    check(criterion)
    raw = tables.unread_frame(candidates, "the candidates")
    lazy = may_be_lazy and len(raw) > _LAZY_FROM
    if not lazy:
        remedy = "Use optimize, which needs no variable for each."
        checks.within_limit(len(raw), checks.MAX_MODEL_CANDIDATES, "candidates in a model", remedy)
    filled, factors = tables.filled_rows(raw), criterion.regression.factors
    frame = tables.frame_without_blanks(raw, filled, "the candidates")
    frame = tables.with_columns(frame, factors, "the candidates")
    if not frame.index.is_unique or frame.index.to_frame().isna().any(axis=None):
        frame = frame.reset_index(drop=True)
    points = tables.as_points(frame, factors)
    state = State(points, raw.index, frame.index, filled, _runs(runs, previous), previous, lazy)
    model = pyo.ConcreteModel(name="design")
    model.candidates = frame
    if frame.index.equals(pd.RangeIndex(len(frame))):
        model.points = pyo.RangeSet(0, len(frame) - 1)
    else:
        model.points = pyo.Set(initialize=frame.index.tolist())
    variable = _OnDemand if lazy else pyo.Var
    model.w = variable(model.points, domain=pyo.NonNegativeReals, dense=not lazy)
    if runs is not None:
        model.n = variable(model.points, domain=pyo.NonNegativeIntegers, dense=not lazy)
        if not lazy:
            model.whole_runs = pyo.Constraint(
                model.points, rule=lambda m, *i: m.n[i] == state.runs * m.w[i]
            )
    return _finished(model, state, criterion)


def space_model(
    criterion: Criterion, points: Points, runs: int | None, previous: Design | None
) -> Any:
    """The model over a continuous space, which starts with the candidates `points`."""
    state = State(
        points, None, None, np.ones(0, dtype=bool), _runs(runs, previous), previous, lazy=True
    )
    return _finished(pyo.ConcreteModel(name="design"), state, criterion)


def add_criterion(m: pyo.ConcreteModel, name: str, criterion: Criterion) -> pyo.Block:
    """Add and return a Block with its own `t` and `cuts`, over the same weights.

    Constrain that `t` from below, or put it into the objective.

        d = add_criterion(m, "d", DOptimal(drug))
        m.precise = pyo.Constraint(expr=d.t >= 11)
    """
    state = state_of(m)
    check(criterion)
    if not isinstance(name, str) or not name or hasattr(m, name):
        raise InputError(f"The model cannot take a block called {name!r}. Choose an unused name.")
    new = [factor for factor in criterion.regression.factors if factor not in state.points.columns]
    if state.labels is None:
        checks.known_names(new, state.points.columns, "The criterion", "factors of the space")
    columns = {
        n: tables.as_array(tables.column(candidates_of(m), n, "the candidates")) for n in new
    }
    block = pyo.Block(concrete=True)
    _register(block, state, name, criterion)
    state.points = Points(state.points.columns | columns, state.points.size)
    m.add_component(name, block)
    return block


def weighted_sum(m: pyo.ConcreteModel, values: Any) -> Any:
    """The expression Σ values[i]·w[i].

    `values` is a column's name, an array, a Series (matched by its index), or a function whose
    arguments are columns.

        weighted_sum(m, lambda time: 10 + 2 * time) <= 25
    """
    state = state_of(m)
    entries: Sum
    if state.labels is None:
        entries = _on_space(values, state.points)
    else:
        entries = _on_table(values, candidates_of(m), state)
    if state.lazy:
        state.sums.append(entries)
        return m.weighted_sums.add()
    assert isinstance(entries, np.ndarray)
    return linear_expression(entries, list(m.w.values()))


@without_collection()
def linear_expression(coefficients: Array, variables: list[Any]) -> Any:
    """Σ coefficients·variables, built the fast way. It is an expression even if all are zero."""
    terms = zip(coefficients.tolist(), variables, strict=True)
    return LinearExpression(
        [MonomialTermExpression(t) for t in terms if t[0]]
        or [MonomialTermExpression((0.0, variables[0]))]
    )


def members(variable: Any) -> dict[Any, Any]:
    """The members of an indexed variable that exist, by index."""
    return variable.made() if isinstance(variable, _OnDemand) else dict(variable.items())


def _finished(model: Any, state: State, criterion: Criterion) -> Any:
    model._design_state = state
    _register(model, state, MAIN, criterion)
    if state.lazy:
        model.weighted_sums = pyo.VarList()
    ones = (lambda: 1.0) if state.labels is None else np.ones(state.points.size)
    model.total = pyo.Constraint(expr=weighted_sum(model, ones) == 1)
    model.objective = pyo.Objective(expr=model.t, sense=pyo.maximize)
    return model


def _register(block: Any, state: State, name: str, criterion: Criterion) -> None:
    if state.previous is not None:
        as_measure(state.previous, criterion.regression.factors, "previous")
    block.t = pyo.Var()
    block.cuts = pyo.ConstraintList()
    state.criteria[name], state.written[name] = criterion, {}


def _runs(runs: int | None, previous: Design | None) -> int | None:
    if previous is not None:
        checks.instance(previous, Design, "previous")
        if previous.counts is None:
            raise InputError("previous must be an exact design. Make it with Design.from_counts.")
        if runs is None:
            raise InputError("previous= needs runs=, the number of further runs.")
    return None if runs is None else checks.whole(runs, "runs")


def _on_table(values: Any, frame: pd.DataFrame, state: State) -> Array:
    assert state.labels is not None
    if isinstance(values, str):
        column = tables.column(frame, values, "the candidates")
        return tables.as_numbers(column, f"The column {values!r}")
    if callable(values):
        names = argument_names(values, "The function in weighted_sum")
        columns = {n: tables.as_array(tables.column(frame, n, "the candidates")) for n in names}
        return _called(values, Points(columns, len(frame)))
    renumbered = not state.labels.is_unique
    if renumbered and isinstance(values, pd.Series) and values.index.equals(frame.index):
        values = values.to_numpy()  # a column of m.candidates
    return tables.aligned(values, state.labels, state.filled, "values in weighted_sum")


def _on_space(values: Any, points: Points) -> Sum:
    if not isinstance(values, str) and not callable(values):
        raise InputError(
            "On a continuous space, weighted_sum takes a factor's name or a function of factors."
        )
    if isinstance(values, str):
        checks.known_names([values], points.columns, "weighted_sum", "factors")
        return lambda at: at.columns[values]
    names = argument_names(values, "The function in weighted_sum")
    checks.known_names(names, points.columns, "weighted_sum", "factors")
    return lambda at: _called(values, Points({name: at.columns[name] for name in names}, at.size))


def _called(function: Callable[..., Any], points: Points) -> Array:
    """The function on whole columns, or row by row if it only takes scalars."""
    with np.errstate(all="ignore"):
        try:
            result = function(**{name: column.copy() for name, column in points.columns.items()})
            values = np.broadcast_to(np.asarray(result, dtype=float), points.size)
        except (TypeError, ValueError, AttributeError):
            rows = (dict(zip(points.columns, key, strict=True)) for key in points.keys())  # noqa: SIM118
            values = np.array([function(**row) for row in rows], dtype=float)
    if values.shape != (points.size,) or not np.isfinite(values).all():
        raise InputError(
            "The function in weighted_sum must give one finite number for every candidate."
        )
    return values
