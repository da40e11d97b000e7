"""The check of an answer against the user's own components.

It looks at the values that the variables hold, and evaluates each expression as Pyomo does. So it
shares nothing with the arrays that were solved, and catches a fault in reading or in solving.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from ..arrays import Array
from ..errors import SolverError
from .linear import is_variable, ranged
from .scope import constraints_of
from .state import Attached, own_variable, weights_of

_ERROR = 1e-7  # that a continuous variable may have, relative to its value
_SMALL_WEIGHT = 1e-3  # of the total: a smaller weight is no more accurate than this one
_ROUNDING = 1e-14  # of a sum, relative to its terms. It is all that a big M times a binary gets.


class Claim(NamedTuple):
    """That a criterion has this `value` at these `amounts`, one for each candidate."""

    attached: Attached
    amounts: Array
    value: float


class Usage(NamedTuple):
    """How much of a constraint is used."""

    low: float
    used: float
    high: float


class Audit:
    """Raises SolverError unless the values in `variables` are an answer with these `claims`.

    A floor on a criterion may be missed by `rel_gap`.
    """

    def __init__(
        self, model: Any, variables: Sequence[Any], claims: Sequence[Claim], rel_gap: float
    ) -> None:
        self._model, self._variables, self._claims = model, variables, claims
        self._ts, self._rel_gap = {id(claim.attached.block.t) for claim in claims}, rel_gap
        self._small = _SMALL_WEIGHT * max(float(claim.amounts.sum()) for claim in claims)

    def check(self, objective: Any, value: float) -> dict[int, Usage]:
        """Check everything, and that the objective has this value. Give each constraint's use."""
        self._check_variables()
        for claim in self._claims:
            self._check_criterion(claim)
        self._check_range(objective, Usage(value, _value(objective.expr), value), objective.expr)
        usage = {}
        for constraint in constraints_of(self._model, [each.attached for each in self._claims]):
            low, body, high = ranged(constraint)
            usage[id(constraint)] = Usage(low, _value(body), high)
            self._check_range(constraint, usage[id(constraint)], body)
        return usage

    def _check_variables(self) -> None:
        for variable in self._variables:
            value, (low, high) = variable.value, variable.bounds
            if (low is not None and not value >= low) or (high is not None and not value <= high):
                nearest = low if low is not None and not value >= low else high
                if not abs(value - nearest) <= self._error(variable):
                    raise _broken(f"{variable.name} is {value:.9g}, beyond its bound {nearest:.9g}")
            if value % 1 and not variable.is_continuous():
                raise _broken(f"{variable.name} is {value:.9g}, which is not a whole number")

    def _check_criterion(self, claim: Claim) -> None:
        attached, claimed = claim.attached, claim.amounts
        weighting, t = attached.weighting, attached.block.t
        if not weighting.lazy:
            amounts = np.array([_value(each) for each in weights_of(attached.home)])
        else:
            amounts = claimed.copy()
            if weighting.labels is not None:
                made = own_variable(attached.home, "w").made()
                amounts[list(made)] = [each.value for each in made.values()]
                self._check_runs(attached, amounts)
        if not np.allclose(amounts, claimed, rtol=_ERROR, atol=_ERROR * self._small):
            raise _broken(f"the weights of {attached.name!r} are not those that were scored")
        if not t.value <= claim.value + self._error(t):
            raise _broken(f"{t.name} is {t.value:.9g}, above its criterion's {claim.value:.9g}")

    def _check_runs(self, attached: Attached, weights: Array) -> None:
        """What the constraints `whole_runs` would say, which a lazy model does not have."""
        if (runs := attached.weighting.runs) is not None:
            counts = (runs * weights).round()
            made = own_variable(attached.home, "n").made()
            counts[list(made)] = [each.value for each in made.values()]
            if not np.allclose(counts, runs * weights, rtol=_ERROR, atol=_ERROR):
                raise _broken("the runs are not whole numbers")

    def _check_range(self, component: Any, usage: Usage, body: Any) -> None:
        low, used, high = usage
        rounding = _ROUNDING * abs(used)  # The leeway is at least this, and slow to work out.
        if low - rounding <= used <= high + rounding:
            return
        form = generate_standard_repn(body, quadratic=False)
        terms = list(zip(form.linear_coefs, form.linear_vars, strict=True))
        size = abs(form.constant) + sum(abs(entry * each.value) for entry, each in terms)
        leeway = sum(abs(entry) * self._error(each) for entry, each in terms) + _ROUNDING * size
        if not low - leeway <= used <= high + leeway:
            limit = high if used > high else low
            raise _broken(f"{component.name!r} comes to {used:.9g} in place of {limit:.9g}")

    def _error(self, variable: Any) -> float:
        """How far from its value a variable may lie, for all that a solver can tell."""
        size = float(abs(variable.value))
        if id(variable) in self._ts:
            return (_ERROR + self._rel_gap) * size
        return _ERROR * max(size, self._small) if size and variable.is_continuous() else 0.0


def _value(expression: Any) -> float:
    """As pyo.value, but faster for a long sum."""
    if is_variable(expression):
        return np.nan if expression.value is None else float(expression.value)
    try:
        if type(expression) is LinearExpression:
            return float(sum(map(_term, expression.args)))
        return float(pyo.value(expression))
    except (TypeError, ValueError):  # A variable has no value.
        return np.nan


def _term(term: Any) -> Any:
    if type(term) is MonomialTermExpression:
        coefficient, variable = term.args
        if type(coefficient) is float:
            return coefficient * variable.value
    elif is_variable(term):
        return term.value
    return pyo.value(term)


def _broken(what: str) -> SolverError:
    return SolverError(
        f"The answer fails its check against the model, and is not returned: {what}. "
        "The usual cause is a very large coefficient, such as a big M. Make that as small as it "
        "can be, or try another solver."
    )
