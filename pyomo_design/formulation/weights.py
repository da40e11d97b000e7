"""The weights that a user gives: matched to the rows of a table, and read as linear forms."""

from collections.abc import Hashable, Mapping, Sequence, Set
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.numvalue import NumericValue
from scipy import sparse

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .linear import Form, columns_of, is_variable, linear_form
from .problem import Columns

_KINDS = "an indexed Var or Expression, a dict, a Series or a list"


class WeightForms(NamedTuple):
    """weights = constants + matrix·variables. Without a matrix they are the variables."""

    variables: list[Any]
    columns: Columns  # of the variables
    matrix: sparse.csr_array | None
    constants: Array

    def ends(self) -> tuple[Array, Array]:
        """The least and the greatest that each weight can be within the variables' bounds."""
        low, high, _ = self.columns
        if self.matrix is None:
            return low, high
        rising, falling = self.matrix.maximum(0), self.matrix.minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        least, most = rising @ low + falling @ high, rising @ high + falling @ low
        return self.constants + least, self.constants + most


def matched(weights: Any, labels: "pd.Index[Any]", filled: Array) -> list[Any]:
    """A weight for each `filled` row of a table with these `labels`."""
    if isinstance(weights, IndexedComponent_slice):
        weights = pyo.Reference(weights)
    if isinstance(weights, pd.Series):
        if weights.index.equals(labels):
            return _in_order(weights.tolist(), filled)
        if not weights.index.is_unique:
            raise InputError("The weights repeat a label. Give them the table's index.")
        weights = dict(zip(weights.index.tolist(), weights.tolist(), strict=True))
    if isinstance(weights, Component):
        weights = by_label(weights, "weights")
    if isinstance(weights, Mapping):
        return _by_rows(weights, labels, filled)
    if isinstance(weights, str | Set | pd.DataFrame) or not np.iterable(weights):
        raise InputError(f"weights must be {_KINDS}, not a {type(weights).__name__}.")
    return _in_order(list(checks.sized(weights, "weights")), filled)


def by_label(component: Any, what: str) -> dict[Hashable, Any]:
    """The members of an indexed Var, Expression or Param."""
    if component.ctype not in (pyo.Var, pyo.Expression, pyo.Param) or not component.is_indexed():
        raise InputError(
            f"The {what} need an entry for each row of the table, which the "
            f"{type(component).__name__} {component.name!r} does not have. Index it by the rows."
        )
    if not component.is_constructed():
        raise InputError(
            f"{component.name!r} has no members yet. Put it on a ConcreteModel first. "
            "In an AbstractModel, use it within the rule of a Block."
        )
    on_demand = component.ctype is pyo.Var and component.index_set().isfinite()
    if on_demand and len(component) < len(component.index_set()):
        return {label: component[label] for label in component.index_set()}
    return dict(component.items())


def _in_order(weights: list[Any], filled: Array) -> list[Any]:
    if len(weights) == filled.sum():
        return weights
    if len(weights) == len(filled):
        return [weights[row] for row in np.flatnonzero(filled)]
    raise InputError(
        f"There are {len(weights)} weights for {filled.sum()} candidates. Give one for each row."
    )


def _by_rows(weights: Mapping[Any, Any], labels: "pd.Index[Any]", filled: Array) -> list[Any]:
    rows = labels[filled]
    if not rows.is_unique:
        raise InputError(
            f"The table repeats the label {rows[rows.duplicated()].tolist()[0]!r}, so the weights "
            "cannot be matched to its rows. Call reset_index(), or give the weights as a list."
        )
    wanted, known = rows.tolist(), set(labels.tolist())
    if missing := [label for label in wanted if label not in weights]:
        raise InputError(
            f"The table has the label {missing[0]!r}, but the weights do not: they have "
            f"{checks.listed(list(weights)[:3]) or 'none'}. Index both alike, as with "
            "table.set_index(..., drop=False)."
        )
    if spare := [label for label in weights if label not in known]:
        raise InputError(
            f"The weights have the label {spare[0]!r}, but the table has no such row. "
            "Add the row, or pass a dict of only the weights that are wanted."
        )
    return [weights[label] for label in wanted]


def weight_forms(weights: Sequence[Any], labels: Sequence[Hashable]) -> WeightForms:
    """The weights as arrays. Refuse any that is nonlinear or can be negative."""
    distinct = all(map(is_variable, weights)) and len(set(map(id, weights))) == len(weights)
    if distinct:
        forms = WeightForms(list(weights), columns_of(weights), None, np.zeros(len(weights)))
    else:
        forms = _as_matrix([_form(*pair) for pair in zip(weights, labels, strict=True)])
    least, _ = forms.ends()
    if len(negative := np.flatnonzero(~(least >= -1e-12 * abs(forms.constants)))):
        row = int(negative[0])
        raise InputError(
            f"The weight of {labels[row]!r}, {weights[row]}, can be negative. Give its variables "
            "bounds or a domain such as NonNegativeReals that rule this out, or let it be a new "
            "non-negative variable that a constraint sets equal to it."
        )
    return forms


def _form(weight: Any, label: Hashable) -> Form:
    what = partial("The weight of {!r}".format, label)
    if is_variable(weight):
        return Form(0.0, [1.0], [weight])
    if isinstance(weight, Real | np.bool_):
        form: Form | None = Form(float(weight), [], [])
    elif isinstance(weight, NumericValue):
        form = linear_form(weight, what)
    else:
        raise InputError(f"{what()} must be a number or a linear expression, not {weight!r}.")
    if form is None:
        raise InputError(
            f"{what()}, {weight}, is nonlinear. Let it be a new non-negative variable that a "
            "constraint sets equal to it, and solve with add_cuts and a nonlinear solver."
        )
    if not np.isfinite(form.constant + sum(form.coefficients)):
        raise InputError(f"{what()} holds a number that is NaN or infinite. Check its data.")
    return form


def _as_matrix(forms: list[Form]) -> WeightForms:
    variables = list({id(each): each for form in forms for each in form.variables}.values())
    place = {id(variable): number for number, variable in enumerate(variables)}
    rows = np.arange(len(forms)).repeat([len(form.variables) for form in forms])
    columns = np.array([place[id(each)] for form in forms for each in form.variables], dtype=int)
    entries = np.array([each for form in forms for each in form.coefficients], dtype=float)
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(len(forms), len(variables)))
    matrix.eliminate_zeros()
    constants = np.array([form.constant for form in forms], dtype=float)
    return WeightForms(variables, columns_of(variables), matrix, constants)
