"""What belongs to the model that is solved, and the refusal of whatever would be overlooked."""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from .. import checks
from ..errors import InputError
from .state import (
    REPEATABLE,
    Attached,
    attached_in,
    holds_criterion,
    is_home,
    weighting_of,
    written_in,
)

OPEN_LOOP = "or solve the model with a solver of your own and add_cuts"

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_ALL_BLOCKS = (pyo.Block, Disjunct)


def criteria_of(model: Any) -> list[Attached]:
    """The model's active criteria, of which there must be one."""
    if not isinstance(model, BlockData):
        raise InputError(
            "Expected a Pyomo model from build_model, or one that holds a CriterionBlock, but got "
            f"a {type(model).__name__}."
        )
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Solve the result of its create_instance().")
    for block in (*_above(model), *model.block_data_objects(descend_into=_ALL_BLOCKS)):
        if hasattr(block, "component_scaling_factor_map"):
            raise InputError(
                "The model was transformed by core.scale_model, which cannot rescale a criterion. "
                "Solve it unscaled: the units of its variables and constraints do not matter."
            )
        if holds_criterion(block) and any(each.ctype is Disjunct for each in _above(block)):
            raise InputError(
                f"The criterion {block.name!r} lies in a Disjunct, where its later cuts would not "
                "be transformed. Put it outside, and only the constraint on its t inside."
            )
    if not (criteria := list(attached_in(model))):
        raise InputError(
            "The model has no active criterion. Add a CriterionBlock to it, or use build_model."
        )
    return criteria


def check_own(model: Any) -> None:
    """Refuse the stand-in for a model that `optimize` shows to its `constraints`."""
    if is_home(model) and weighting_of(model).lazy:
        raise InputError(
            "This model belongs to a call of optimize. Use build_model to get your own."
        )


def check_components(model: Any) -> None:
    """Refuse what is active, but neither a plain constraint nor an objective."""
    for component in model.model().component_objects(pyo.Constraint, active=True):
        if isinstance(component, MatrixConstraint):
            raise InputError(
                f"{component.name!r} is a MatrixConstraint, whose rows Pyomo cannot list. "
                "Write them as a Constraint or a ConstraintList."
            )
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"{component.name!r} is a {component.ctype.__name__}, which cannot be solved here. "
                f"Transform it into linear constraints and binaries, {OPEN_LOOP}."
            )


def objective_of(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise InputError(
            "The model has no active objective. Activate m.objective, or add your own, such as "
            "pyo.Objective(expr=block.t, sense=pyo.maximize)."
        )
    if len(objectives) > 1:
        names = checks.listed(objective.name for objective in objectives)
        raise InputError(
            f"The model has {len(objectives)} active objectives: {names}. "
            "Deactivate all but one, as in m.objective.deactivate()."
        )
    return objectives[0]


def constraints_of(model: Any, criteria: Sequence[Attached]) -> list[Any]:
    """The active constraints, but for the cuts that we wrote."""
    ours = {id(each.cuts[index]) for each in criteria for index in each.written()}
    found = model.component_data_objects(pyo.Constraint, active=True, sort=REPEATABLE)
    return [constraint for constraint in found if id(constraint) not in ours]


class Strangers:
    """Tells the variables that some criterion governs, but none in the solved model.

    Without its cuts, such a variable would pass for a free one of the user's.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._top = model, model.model()
        self._reasons: dict[int, str] = {}  # by the id of a variable's component
        self._outside: set[int] = set()
        if self._top is not model:
            for block in self._top.block_data_objects(active=True):
                if is_home(block) and not _within(block, model):
                    self._outside.update(map(id, _weight_variables(block)))

    def reason(self, variable: Any) -> str:
        """Why the variable cannot be used, or nothing if it can."""
        if id(variable) in self._outside:
            return ", a weight of a criterion outside this block. Solve the model that holds both."
        return self.of_component(variable)

    def of_component(self, variable: Any) -> str:
        """The same, from where its component lies alone."""
        if (key := id(variable.parent_component())) not in self._reasons:
            self._reasons[key] = self._judged(variable.parent_component())
        return self._reasons[key]

    def _judged(self, component: Any) -> str:
        top, block = component.model(), component.parent_block()
        if top is None or (top is not self._top and _is_loose(top)):
            return ", which is not on any model. Add it to the model, and keep it there."
        if top is not self._top and any(map(holds_criterion, top.block_data_objects())):
            return " of another model. Use this model's own."
        if not holds_criterion(block) or block.component("t") is not component:
            return ""
        if not _within(block, self._model):
            return ", but that criterion lies outside this block. Solve the model that holds both."
        if not all(each.active for each in (block, *_above(block))):
            return (
                ", but that criterion's block is deactivated. "
                "Activate the block, or deactivate this too."
            )
        return ""


def check_surroundings(model: Any, variables: Sequence[Any]) -> None:
    """Refuse to solve a block if a constraint outside it holds one of these `variables`."""
    if (top := model.model()) is model:
        return
    used = {id(variable) for variable in variables if not variable.fixed}
    for block in top.block_data_objects(active=True, descend_into=_ALL_BLOCKS):
        if not _within(block, model):
            for constraint, variable in _uses(block):
                if id(variable) in used:
                    raise InputError(
                        f"The constraint {constraint.name!r} lies outside {model.name!r}, but uses "
                        f"{variable.name}. Solve the whole model, or move the constraint inside."
                    )


def _uses(block: Any) -> Iterator[tuple[Any, Any]]:
    """Each of the user's constraints on this very block, with each variable in it."""
    ours = {id(block.cuts[i]) for i in written_in(block)} if holds_criterion(block) else set()
    kinds = (pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint)
    for constraint in block.component_data_objects(kinds, active=True, descend_into=False):
        if constraint.ctype is pyo.SOSConstraint:
            yield from ((constraint, each) for each in constraint.get_variables())
        elif id(constraint) not in ours:
            yield from ((constraint, each) for each in identify_variables(constraint.expr))


def _is_loose(top: Any) -> bool:
    """Whether it is a CriterionBlock that was never put on a model, or was taken off."""
    return holds_criterion(top) and (not is_home(top) or weighting_of(top).given is not None)


def _weight_variables(home: Any) -> Iterator[Any]:
    if (given := weighting_of(home).given) is None:
        yield from getattr(home, "w", {}).values()
    for weight in given or ():
        yield from identify_variables(weight)


def _above(block: Any) -> Iterator[Any]:
    while (block := block.parent_block()) is not None:
        yield block


def _within(block: Any, model: Any) -> bool:
    return block is model or any(each is model for each in _above(block))
