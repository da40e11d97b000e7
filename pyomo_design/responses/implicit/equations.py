"""The constraints of a Pyomo model, read onto a graph. The model is only looked at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...arrays import Array
from ...errors import InputError
from ...expressions import from_pyomo
from ...expressions.graph import Graph, Symbol, UntraceableError, ancestry

_KINKS = ("absolute", "minimum", "maximum", "where")

# By name, since importing all of these would take longer than reading a model.
_NOT_EQUATIONS = (
    "Complementarity",
    "Disjunct",
    "Disjunction",
    "ExternalGreyBoxBlock",
    "LogicalConstraint",
    "SOSConstraint",
)


@dataclass(frozen=True, eq=False)
class Variables:
    """The name, the bounds and the model's own value, or NaN, of each variable.

    The first `given` are the parameters and the inputs, and the others are the unknowns. The
    members of one indexed Var share a number in `families`.
    """

    names: list[str]
    low: Array
    high: Array
    values: Array
    families: Array
    given: int


@dataclass(frozen=True, eq=False)
class Equations:
    """Residuals that are zero at a solution, in the `symbols` of the variables.

    An output that is not a Var, and each side of an inequality, is one more unknown with an
    equation that defines it. So `outputs` are numbers of variables, and all limits are bounds.
    """

    names: list[str]
    residuals: list[Symbol]
    variables: Variables
    symbols: list[Symbol]
    outputs: list[int]

    @property
    def smooth(self) -> bool:
        """Whether they are free of kinks and jumps."""
        nodes = self.symbols[0].graph.nodes
        return all(nodes[k].operation not in _KINKS for k in ancestry(self.residuals))


@dataclass(frozen=True, eq=False)
class _Defined:
    """An unknown of ours, which equals `expression`."""

    name: str
    expression: Any
    low: float = -math.inf


def read_equations(
    model: Any, parameters: Sequence[Any], inputs: Sequence[Any], outputs: Sequence[Any]
) -> Equations:
    """The active constraints. Other fixed Vars and Params count with their present values."""
    _check_components(model)
    given = [*parameters, *inputs]
    equalities, limits = _constraints(model)
    used = from_pyomo.leaves([*equalities.values(), *outputs, *(x.expression for x in limits)])
    labelled = {id(each) for each in given}
    unknowns = [v for v in used if v.is_variable_type() and not v.fixed and id(v) not in labelled]
    _check_continuous(unknowns)
    own = [*given, *unknowns]
    low, high = np.array([_bounds(each, labelled, limits) for each in own]).T
    low[: len(parameters)], high[: len(parameters)] = -np.inf, np.inf  # The region limits these.
    place = {id(each): number for number, each in enumerate(own)}
    readings = {id(y): _Defined(y.name, y) for y in outputs if id(y) not in place}
    place |= {key: number for number, key in enumerate(readings, len(own))}
    defined = [*readings.values(), *limits]

    graph = Graph()
    graph.limit = math.inf
    symbols = [graph.input(str(number)) for number in range(len(own) + len(defined))]
    known = {id(each): symbol for each, symbol in zip(own, symbols, strict=False)}
    named = [*equalities.items(), *((x.name, x.expression) for x in defined)]
    # Bounds or a value of a derivative may be what chooses the root.
    free = {id(v) for v in unknowns if v.bounds == (None, None) and not v.value}
    sides = _without_derivatives(named, _difference_formulas(model, free), known, graph)
    residuals = [
        (name, side)
        for name, side in zip(equalities, sides, strict=False)
        # An equation between fixed values says nothing, if it holds.
        if side.constant is None or not math.isclose(side.constant, 0, abs_tol=1e-12)
    ]
    definitions = zip(defined, symbols[len(own) :], sides[len(equalities) :], strict=True)
    residuals += [(each.name, symbol - side) for each, symbol, side in definitions]
    families = [id(each.parent_component()) for each in own] + [id(each) for each in defined]
    variables = Variables(
        [each.name for each in (*own, *defined)],
        np.append(low, [each.low for each in defined]),
        np.append(high, [np.inf] * len(defined)),
        np.array([pyo.value(x, exception=False) for x in own] + [None] * len(defined), float),
        np.unique(families, return_inverse=True)[1],
        len(given),
    )
    return Equations(
        [name for name, _ in residuals],
        [residual for _, residual in residuals],
        variables,
        symbols,
        [place[id(output)] for output in outputs],
    )


def _check_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind == "ContinuousSet" and "scheme" not in component.get_discretization_info():
            raise InputError(
                f"The ContinuousSet {component.name!r} is not discretized. Apply "
                'TransformationFactory("dae.collocation") or "dae.finite_difference" first.'
            )
        if kind == "Arc":
            raise InputError(
                f"The Arc {component.name!r} is not expanded into equations. Apply "
                'TransformationFactory("network.expand_arcs") first.'
            )
        if kind in _NOT_EQUATIONS:
            raise InputError(
                f"The model holds the {kind} {component.name!r}, which is not an equation. "
                "Deactivate it, or write it as equations with Expr_if."
            )


def _check_continuous(unknowns: Sequence[Any]) -> None:
    for variable in unknowns:
        if not variable.is_continuous():
            raise InputError(
                f"The Var {variable.name!r} is discrete, so equations cannot determine it. "
                "Fix it, or list it in experiment_inputs."
            )


def _constraints(model: Any) -> tuple[dict[str, Any], list[_Defined]]:
    """The residual of each equality by its name, and the slacks of the inequalities."""
    equalities, limits = {}, []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression()
        if constraint.equality or (isinstance(low, int | float) and low is high):
            equalities[constraint.name] = body - high
        else:
            limits += _slacks(constraint.name, low, body, high)
    return equalities, limits


def _slacks(name: str, low: Any, body: Any, high: Any) -> list[_Defined]:
    sides = [(body, low), (high, body)]
    return [_Defined(name, a - b, 0.0) for a, b in sides if a is not None and b is not None]


def _bounds(component: Any, labelled: set[int], limits: list[_Defined]) -> tuple[float, float]:
    """The bounds of a Var. One that moves with a labelled Param is added to the `limits`."""
    if not component.is_variable_type():
        return -math.inf, math.inf
    ends = [component.lower, component.upper]
    low, high = component.bounds
    if any(id(leaf) in labelled for leaf in from_pyomo.leaves(ends)):
        limits += _slacks(component.name, ends[0], component, ends[1])
        low, high = component.domain.bounds()
    return -math.inf if low is None else low, math.inf if high is None else high


def _difference_formulas(model: Any, free: set[int]) -> dict[str, tuple[Any, Any]]:
    """The `free` DerivativeVars and what pyomo.dae sets them equal to, by the equation's name."""
    found, free = {}, set(free)
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if constraint.parent_component().local_name.endswith("_disc_eq") and constraint.equality:
            derivative, formula = constraint.expr.args[:2]
            if id(derivative) in free:
                free.remove(id(derivative))
                found[constraint.name] = derivative, formula
    return found


def _without_derivatives(
    named: Sequence[tuple[str, Any]],
    formulas: dict[str, tuple[Any, Any]],
    known: dict[int, Any],
    graph: Graph,
) -> list[Symbol]:
    """The expressions, with each derivative replaced by its formula in all equations but its own.

    That halves the blocks of a discretized model, since its derivatives then follow from them.
    """
    values = _symbols([(name, formula) for name, (_, formula) in formulas.items()], known, graph)
    sides, replaced = {}, dict(known)
    for (name, (derivative, _)), value in zip(formulas.items(), values, strict=True):
        sides[name], replaced[id(derivative)] = known[id(derivative)] - value, value
    others = iter(_symbols([pair for pair in named if pair[0] not in sides], replaced, graph))
    return [sides[name] if name in sides else next(others) for name, _ in named]


def _symbols(named: Sequence[tuple[str, Any]], known: dict[int, Any], graph: Graph) -> list[Symbol]:
    """The expressions on the graph, in one pass, since they share their named parts."""
    try:
        with np.errstate(all="ignore"):
            return [graph.symbol(x) for x in from_pyomo.evaluated([x for _, x in named], known)]
    except (UntraceableError, InputError) as error:
        if len(named) > 1:  # Find the one to name.
            for pair in named:
                _symbols([pair], known, graph)
        if isinstance(error, InputError):
            raise InputError(f"{named[0][0]!r} cannot be read: {error}") from error
        raise InputError(
            f"{named[0][0]!r} cannot be read: it uses {error}. Write it with smooth functions, "
            "abs or Expr_if."
        ) from error
