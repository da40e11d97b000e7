"""Reading a Pyomo model into a Problem. The model is left as it was."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..arrays import Array
from ..control import without_collection
from ..errors import InputError
from . import scope
from .convexity import check_convex
from .layout import Layout
from .linear import Form, Range, columns_of, linear_form, ranged, unfixed
from .problem import Columns, Point, Problem, Term, evaluated
from .state import Attached, Sum, is_home, own_variable, weighting_of
from .sums import present
from .ties import find_ties, without


class Row(NamedTuple):
    """low ≤ entries·(the variables in `columns`) ≤ high. The `source` is a constraint or a name."""

    source: Any
    low: float
    high: float
    columns: Array
    entries: Array


class Tied(NamedTuple):
    """An integer that equals factor·(the weight in `column`) + shift."""

    variable: Any
    column: int
    factor: float
    shift: float


class Reading:
    """A model as a `problem`, and what leads back from that to the model.

    `others` lists the variables besides the weights by column, each `t` first. `constraints` has
    for each row its constraint, or None. `stand_ins` are a lazy model's weighted sums.
    """

    @without_collection()
    def __init__(self, model: Any) -> None:
        self.model, self.criteria = model, scope.criteria_of(model)
        scope.check_components(model)
        self.objective = scope.objective_of(model)
        self.layout = layout = Layout(self.criteria)
        self.lazy = is_home(model) and weighting_of(model).lazy
        self.stand_ins = list(model._weighted_sums.values()) if self.lazy else []
        self.others = [each.block.t for each in self.criteria]
        self.tied: list[Tied] = []
        self._strangers = scope.Strangers(model)
        # Columns are numbered: the weights, the stand-ins, the other variables.
        self._first_other = layout.size + len(self.stand_ins)
        self._column = dict(zip(map(id, layout.variables), layout.positions, strict=True))
        for column, variable in enumerate(self.stand_ins + self.others, layout.size):
            self._column[id(variable)] = column
        self._check_weights()
        problem, sources = self._untied(*self._read())
        self.constraints = [None if isinstance(each, str) else each for each in sources]
        self.ruled_out, self.problem = self._described(problem, sources)
        scope.check_surroundings(model, self.variables)
        check_convex(self.problem)

    @property
    def variables(self) -> list[Any]:
        """All those that a solution gives a value."""
        tied = [each.variable for each in self.tied]
        return [*self.layout.variables, *self.stand_ins, *self.others, *tied]

    def present_point(self) -> Point:
        """The values that the variables hold, with 0 for none."""
        weights, high = np.zeros(self.layout.size), self.problem.weights.high
        weights[self.layout.positions] = _values(self.layout.variables)
        for variable, column, factor, shift in self.tied:
            if not weights[column] and variable.value is not None:
                weights[column] = (variable.value - shift) / factor
        index = np.flatnonzero((weights > 0) & (weights < np.inf) & (high > 0))
        return Point(index, weights[index], _values(self.others))

    def _check_weights(self) -> None:
        variables = self.layout.variables
        for variable in {id(each.parent_component()): each for each in variables}.values():
            if reason := self._strangers.of_component(variable):
                raise InputError(f"A criterion's weights use {variable.name}{reason}")

    def _read(self) -> tuple[Problem, list[Any]]:
        """The problem without its terms and names, and the source of each row."""
        constraints = scope.constraints_of(self.model, self.criteria)
        ranges, counts = list(map(ranged, constraints)), self._lazy_counts()
        pairs = list(zip(constraints, ranges, strict=True))
        # A fixed weight or t stays a column, so that a conflict can be traced to it.
        with unfixed([*self.layout.variables, *self.others, *counts.values()]):
            forms = [linear_form(row.body, partial(_named, each)) for each, row in pairs]
            aim = linear_form(self.objective.expr, partial(_named, self.objective))
        rows = [self._constraint(*pair, form) for pair, form in zip(pairs, forms, strict=True)]
        offset, *objective = self._linear(self.objective, self.objective.expr, aim)
        rows += self._links(counts)
        others = columns_of(self.others)
        rows += self._bounds_on_t(others)
        sense = 1 if self.objective.sense == pyo.maximize else -1
        last = Row("", -np.inf, np.inf, objective[0], sense * objective[1])
        matrix = _matrix([*rows, last], self._first_other + len(self.others))
        size, sums = self.layout.size, self._sums()
        problem = Problem(
            points=self.layout.points,
            terms=[],
            names=[],
            row_low=np.array([row.low for row in rows]),
            row_high=np.array([row.high for row in rows]),
            direct=matrix[:, :size],
            mixing=matrix[:, size : self._first_other].toarray(),
            sums=sums,
            sum_values=evaluated(sums, self.layout.points),
            on_others=matrix[:, self._first_other :],
            weights=self.layout.columns,
            others=others,
            offset=sense * offset,
            sense=sense,
        )
        return problem, [row.source for row in rows]

    def _constraint(self, constraint: Any, row: Range, form: Form | None) -> Row:
        constant, columns, entries = self._linear(constraint, row.body, form)
        return Row(constraint, row.low - constant, row.high - constant, columns, entries)

    def _linear(self, source: Any, body: Any, form: Form | None) -> tuple[float, Array, Array]:
        """The constant, the columns and the coefficients of an expression that was read as `form`.

        A product with a fixed weight is linear only on a second reading, with the weight fixed.
        """
        what = partial(_named, source)
        if (form := form or linear_form(body, what)) is None:
            raise InputError(
                f"{what()} is nonlinear, and solve takes only linear or mixed-integer models. "
                f"Rewrite it linearly, {scope.OPEN_LOOP}."
            )
        entries = np.array(form.coefficients, dtype=float)
        if not np.isfinite(entries.sum() + form.constant):
            raise InputError(f"{what()} has a coefficient that is NaN or infinite. Check its data.")
        return float(form.constant), self._columns(form.variables, what), entries

    def _columns(self, variables: Sequence[Any], what: Callable[[], str]) -> Array:
        """The column of each variable. One that is new joins the `others`."""
        keys = list(map(id, variables))
        for key, variable in zip(keys, variables, strict=True):
            if key not in self._column:
                if reason := self._strangers.reason(variable):
                    raise InputError(f"{what()} uses {variable.name}{reason}")
                self._column[key] = self._first_other + len(self.others)
                self.others.append(variable)
        return np.array([self._column[key] for key in keys], dtype=int)

    def _lazy_counts(self) -> dict[int, Any]:
        """The members of a lazy `n` that were made."""
        weighting = weighting_of(self.model) if self.lazy else None
        if weighting is None or weighting.runs is None or weighting.labels is None:
            return {}
        return dict(own_variable(self.model, "n").made())

    def _links(self, counts: dict[int, Any]) -> list[Row]:
        """The equations that the model implies, but does not hold as constraints."""
        rows = []
        for name, column, form in self.layout.links:
            columns = np.append(self._columns(form.variables, name.capitalize), column)
            entries = np.append(form.coefficients, -1.0)
            rows.append(Row(name, -form.constant, -form.constant, columns, entries))
        if counts:
            entries = np.array([1.0, -float(weighting_of(self.model).runs or 0)])
            pairs = np.c_[self._columns(list(counts.values()), lambda: "n"), list(counts)]
            rows += [Row("whole_runs", 0.0, 0.0, pair, entries) for pair in pairs]
        return rows

    def _bounds_on_t(self, others: Columns) -> list[Row]:
        """Move the bounds of each t into a row, since they are floors and caps like any other."""
        rows = []
        for column, t in enumerate(self.others[: len(self.criteria)]):
            low, high = others.low[column], others.high[column]
            if others.step[column]:
                raise InputError(f"{t.name} must stay a continuous variable.")
            if low > -np.inf or high < np.inf:
                place = np.array([self._first_other + column])
                rows.append(Row(_bound_on(t), low, high, place, np.ones(1)))
            others.low[column], others.high[column] = -np.inf, np.inf
        return rows

    def _sums(self) -> list[Sum]:
        sums = [present(each) for each in weighting_of(self.model).sums] if self.lazy else []
        size = self.layout.size
        return [each if callable(each) else np.pad(each, (0, size - len(each))) for each in sums]

    def _untied(self, problem: Problem, sources: list[Any]) -> tuple[Problem, list[Any]]:
        """The problem without the integers that are tied to weights, and its rows' sources."""
        while problem.others.step.any() and len((ties := find_ties(problem)).rows):
            problem = without(problem, ties)
            variables = [self.others[column] for column in ties.others]
            numbers = (part.tolist() for part in (ties.weights, ties.factors, ties.shifts))
            self.tied += map(Tied, variables, *numbers)
            self.others, sources = _dropped(self.others, ties.others), _dropped(sources, ties.rows)
        return problem, sources

    def _described(self, problem: Problem, sources: list[Any]) -> tuple[int, Problem]:
        """The count of runs that are ruled out, and the whole problem."""
        names = [each if isinstance(each, str) else each.name for each in sources]
        homes = [study.home for study in self.layout.studies if study.weighting.given is None]
        totals = [home.component("total") for home in homes]
        to_one = np.flatnonzero((problem.row_low == 1) & (problem.row_high == 1)).tolist()
        summing = [row for row in to_one if any(sources[row] is total for total in totals)]
        links = {link.name for link in self.layout.links} | {"whole_runs"}
        implied = [n for n, each in enumerate(sources) if isinstance(each, str) and each in links]
        banned, count = self.layout.ruled_out()
        high = problem.weights.high.copy()
        high[banned] = 0.0
        return count, replace(
            problem,
            terms=[self._term(each, n, sources, problem) for n, each in enumerate(self.criteria)],
            names=names,
            weights=problem.weights._replace(high=high),
            structural=summing + implied,
            sums_to_one=bool(summing),
            ruled_out=banned,
            bound_names=self._bound_names,
        )

    def _term(self, attached: Attached, column: int, sources: list[Any], problem: Problem) -> Term:
        t, cuts = attached.block.t, attached.cuts
        bound = _bound_on(t) if t.has_ub() and not t.fixed else None

        def caps_t(source: Any) -> bool:
            return source == bound if isinstance(source, str) else source.parent_component() is cuts

        with_t = problem.on_others[:-1, [column]].nonzero()[0].tolist()
        caps = [row for row in with_t if caps_t(sources[row])]
        return Term(
            attached.name,
            attached.criterion,
            column,
            self.layout.allocation(attached),
            records=[row.record for row in attached.written().values()],
            runs=attached.runs,
            caps=tuple(caps),
            bounded=bound is not None,
        )

    def _bound_names(self) -> dict[int, str]:
        """What to call each weight's bounds, where they are tighter than a domain's."""
        pairs = [(each.column, each.variable) for each in self.tied]
        pairs += zip(self.layout.positions, self.layout.variables, strict=True)
        return {
            column: f"the fixed value of {each.name}" if each.fixed else _bound_on(each)
            for column, each in pairs
            if each.fixed or each.bounds != each.domain.bounds()
        }


def _named(component: Any) -> str:
    kind = "objective" if component.ctype is pyo.Objective else "constraint"
    return f"The {kind} {component.name!r}"


def _bound_on(variable: Any) -> str:
    return f"the bound on {variable.name}"


def _values(variables: list[Any]) -> Array:
    return np.asarray(np.nan_to_num(np.array([each.value for each in variables], dtype=float)))


def _dropped(items: list[Any], places: Array) -> list[Any]:
    gone = set(places.tolist())
    return [item for place, item in enumerate(items) if place not in gone]


def _matrix(rows: list[Row], width: int) -> sparse.csc_array:
    columns = np.concatenate([row.columns for row in rows])
    entries = np.concatenate([row.entries for row in rows])
    numbers = np.arange(len(rows)).repeat([len(row.columns) for row in rows])
    matrix = sparse.csc_array((entries, (numbers, columns)), shape=(len(rows), width))
    matrix.eliminate_zeros()
    return matrix
