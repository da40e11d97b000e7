"""Reading a Pyomo model into a Problem. The model is left as it was."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from .. import checks
from ..arrays import Array
from ..control import without_collection
from ..design import as_measure
from ..errors import InputError
from ..points import Measure
from .allocation import Allocation
from .convexity import check_convex
from .model import members
from .problem import Columns, Problem, Term, evaluated
from .state import State, blocks, state_of

_Terms = tuple[float, Sequence[float], Sequence[Any]]  # a constant, coefficients and variables
_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


class Weights(NamedTuple):
    """The members of w or n that exist, their candidates, and their value for a weight of one."""

    variables: list[Any]
    positions: Array
    unit: float


class Reader:
    """A model as a `problem`. `others` lists its variables besides the weights, by column.

    Each n[i] is read as runs·w[i], which makes w[i] a multiple of 1 / runs.
    """

    @without_collection()
    def __init__(self, model: Any) -> None:
        self.model, self.state, self.blocks = model, state_of(model), blocks(model)
        state, self._size = self.state, self.state.points.size
        self.others = [block.t for block in self.blocks.values()]
        link = model.component("whole_runs")
        linked = state.runs is not None and (state.lazy or _all_active(link, self._size))
        self.weights = [self._members("w", 1.0)]
        self._runs = float(state.runs or 0) if linked else 0.0
        if linked:
            self.weights.append(self._members("n", self._runs))
        stand_ins = list(model.weighted_sums.values()) if state.lazy else []
        # Columns are numbered: the weights, the stand-ins for sums, the other variables.
        self._first_other = self._size + len(stand_ins)
        self._column = {id(v): self._size + n for n, v in enumerate(stand_ins + self.others)}
        for variables, positions, _ in self.weights:
            self._column.update(zip(map(id, variables), positions.tolist(), strict=True))
        self._counts = set(map(id, self.weights[1].variables)) if linked else set()
        self.problem = self._read(link if linked else None)
        check_convex(self.problem)

    def _members(self, name: str, unit: float) -> Weights:
        if self.state.labels is None:
            return Weights([], np.zeros(0, dtype=int), unit)
        if self.model.component(name) is None:
            raise InputError(f"The model has lost its variable {name}. Build it again.")
        found, positions = members(self.model.component(name)), np.arange(self._size)
        if self.state.lazy:
            positions = np.array([self.model.points.ord(i) - 1 for i in found], dtype=int)
        return Weights(list(found.values()), positions, unit)

    def _read(self, link: Any) -> Problem:
        model, state = self.model, self.state
        _check_components(model)
        objective = _objective(model)
        constraints = list(self._constraints(link))
        ours = [*self.others, *(v for variables, _, _ in self.weights for v in variables)]
        names, bounds, rows = [], [], []
        with _unfixed(ours):
            for constraint in constraints:
                what = f"The constraint {constraint.name!r}"
                constant, *row = self._linear(constraint.body, what)
                names.append(constraint.name)
                bounds.append(_range(constraint, what) - constant)
                rows.append(row)
            offset, *aim = self._linear(objective.expr, f"The objective {objective.name!r}")
        others = _columns(self.others)
        # A bound on a t is read as a row, since it is a floor like any other.
        for column, variable in enumerate(self.others[: len(self.blocks)]):
            if max(others.low[column], -others.high[column]) > -np.inf:
                names.append(f"the bound on {variable.name}")
                bounds.append(np.array([others.low[column], others.high[column]]))
                rows.append([np.array([self._first_other + column]), np.ones(1)])
            if others.step[column]:
                raise InputError(f"{variable.name} must stay a continuous variable.")
            others.low[column], others.high[column] = -np.inf, np.inf
        sense = 1 if objective.sense == pyo.maximize else -1
        matrix = _matrix([*rows, [aim[0], sense * aim[1]]], self._first_other + len(self.others))
        total = model.component("total")
        return Problem(
            points=state.points,
            terms=[self._term(name, column) for column, name in enumerate(self.blocks)],
            names=names,
            row_low=np.array([low for low, _ in bounds]),
            row_high=np.array([high for _, high in bounds]),
            direct=matrix[:, : self._size],
            mixing=matrix[:, self._size : self._first_other].toarray(),
            sums=list(state.sums),
            sum_values=evaluated(state.sums, state.points),
            on_others=matrix[:, self._first_other :],
            weights=self._weight_columns(),
            others=others,
            offset=sense * offset,
            sense=sense,
            structural=[row for row, constraint in enumerate(constraints) if constraint is total],
            weight_name=self._weight_name,
        )

    def _term(self, name: str, column: int) -> Term:
        records = [row.record for row in self.written(name).values()]
        share, previous = _previous(self.state)
        allocation = Allocation(self.state.points, None, share, previous)
        return Term(
            name,
            self.state.criteria[name],
            column,
            allocation,
            records,
            (self.state.runs or 1) / share,
        )

    def written(self, name: str) -> dict[int, Any]:
        """The cuts of earlier solves that are still active in the model, by their index."""
        cuts = self.blocks[name].component("cuts")
        if not isinstance(cuts, pyo.ConstraintList):
            raise InputError(
                f"The ConstraintList `cuts` of {name!r} is gone. Use cuts.clear() to empty it."
            )
        rows = self.state.written[name]
        return {i: row for i, row in rows.items() if i in cuts and cuts[i].active}

    def _constraints(self, link: Any) -> Iterator[Any]:
        ours = {id(block.cuts[i]) for n, block in self.blocks.items() for i in self.written(n)}
        for component in self.model.component_objects(pyo.Constraint, active=True):
            if component is not link:
                yield from (c for c in component.values() if c.active and id(c) not in ours)

    def _linear(self, expression: Any, what: str) -> tuple[float, Array, Array]:
        """The constant, the columns and the coefficients of a linear expression."""
        constant, numbers, variables = _plain_terms(expression) or _terms(expression, what)
        keys, coefficients = list(map(id, variables)), np.array(numbers, dtype=float)
        if not np.isfinite(coefficients.sum() + constant):
            raise InputError(f"{what} has a coefficient that is NaN or infinite. Check its data.")
        for key, variable in zip(keys, variables, strict=True):
            if key not in self._column:
                self._check_own(variable, what)
                self._column[key] = self._first_other + len(self.others)
                self.others.append(variable)
        if self._counts:
            coefficients[[key in self._counts for key in keys]] *= self._runs
        columns = np.array([self._column[key] for key in keys], dtype=int)
        return float(constant), columns, coefficients

    def _check_own(self, variable: Any, what: str) -> None:
        """A t or a w that no cuts govern here would pass for a free variable of the user's."""
        home = variable.model()
        if home is not self.model and isinstance(getattr(home, "_design_state", None), State):
            raise InputError(f"{what} uses {variable.name} of another model. Use this model's own.")
        if any(
            variable is getattr(self.model.component(n), "t", None) for n in self.state.criteria
        ):
            raise InputError(
                f"{what} uses {variable.name}, but that criterion's block is deactivated. "
                "Activate the block, or deactivate this too."
            )

    def _weight_columns(self) -> Columns:
        on_demand = self._runs and self.state.lazy
        low, high, step = Columns.weights(self._size, 1 / self._runs if on_demand else 0.0)
        for variables, positions, unit in self.weights:
            own = _columns(variables)
            low[positions] = np.maximum(low[positions], own.low / unit)
            high[positions] = np.minimum(high[positions], own.high / unit)
            coarser = np.maximum(own.step / unit, step[positions] * (step[positions] == 1))
            step[positions] = coarser
        return Columns(low, high, step)

    def _weight_name(self, position: int) -> str:
        label = self.model.points.at(position + 1)
        named = [self.model.w[label], *([self.model.n[label]] if self._runs else [])]
        variable = next((v for v in named if v.fixed or v.bounds != (0, None)), named[0])
        return f"the {'fixed value of' if variable.fixed else 'bound on'} {variable.name}"


def _previous(state: State) -> tuple[float, Measure | None]:
    """The share of the new runs among all, and the earlier runs with their shares."""
    if state.previous is None or state.previous.counts is None or state.runs is None:
        return 1.0, None
    points = as_measure(state.previous, tuple(state.points.columns), "previous").points
    total = state.runs + int(state.previous.counts.sum())
    return state.runs / total, Measure(points, state.previous.counts / total)


def _terms(expression: Any, what: str) -> _Terms:
    try:
        form = generate_standard_repn(expression, quadratic=False)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{what} cannot be evaluated: {error}") from error
    if form.nonlinear_expr is not None:
        raise InputError(
            f"{what} is nonlinear, and the model must be linear or mixed-integer. "
            "Rewrite it linearly, or deactivate it."
        )
    return form.constant, form.linear_coefs, form.linear_vars


def _plain_terms(expression: Any) -> _Terms | None:
    """The fast way, for a sum of floats times free variables such as `weighted_sum` makes."""
    if type(expression) is not LinearExpression:
        return None
    if set(map(type, expression.args)) != {MonomialTermExpression}:
        return None
    numbers, variables = zip(*(term.args for term in expression.args), strict=True)
    plain = set(map(type, numbers)) == {float} and not any(each.fixed for each in variables)
    return (0.0, numbers, variables) if plain else None


def _columns(variables: list[Any]) -> Columns:
    rows = []
    for variable in variables:
        low, high = variable.bounds
        if variable.fixed:
            value = checks.finite(variable.value, f"The fixed value of {variable.name}")
            low = value if low is None else max(value, low)
            high = value if high is None else min(value, high)
        whole = not variable.is_continuous()
        if whole and not variable.is_integer():
            raise InputError(f"The domain of {variable.name} must be real, integer or binary.")
        rows.append((-np.inf if low is None else low, np.inf if high is None else high, whole))
    return Columns(*np.array(rows, dtype=float).reshape(-1, 3).T.copy())


def _range(constraint: Any, what: str) -> Array:
    try:
        low, high = constraint.lb, constraint.ub
    except ValueError as error:
        raise InputError(f"{what} has a bound that is no finite number: {error}") from error
    return np.array([-np.inf if low is None else low, np.inf if high is None else high])


def _matrix(rows: list[list[Array]], width: int) -> sparse.csc_array:
    columns, values = (np.concatenate(part) for part in zip(*rows, strict=True))
    numbers = np.arange(len(rows)).repeat([len(row[0]) for row in rows])
    matrix = sparse.csc_array((values, (numbers, columns)), shape=(len(rows), width))
    matrix.eliminate_zeros()
    return matrix


def _objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise InputError(
            "The model has no active objective. Activate m.objective, or add your own."
        )
    if len(objectives) > 1:
        names = checks.listed(objective.name for objective in objectives)
        raise InputError(
            f"The model has {len(objectives)} active objectives: {names}. "
            "Deactivate all but one, as in m.objective.deactivate()."
        )
    return objectives[0]


def _check_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"{component.name!r} is a {component.ctype.__name__}, which cannot be solved here. "
                "Transform it into linear constraints and binaries first."
            )


def _all_active(constraint: Any, size: int) -> bool:
    return constraint is not None and sum(member.active for member in constraint.values()) == size


@contextmanager
def _unfixed(variables: list[Any]) -> Iterator[None]:
    """Pyomo reads a fixed variable as a constant, but here it needs its coefficients."""
    fixed = [variable for variable in variables if variable.fixed]
    try:
        for variable in fixed:
            variable.fixed = False
        yield
    finally:
        for variable in fixed:
            variable.fixed = True
