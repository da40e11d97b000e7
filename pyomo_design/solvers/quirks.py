"""What is known about each solver that is called through Pyomo."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Settings = Mapping[str, Any]

_FLAG = ""  # how Pyomo spells an option without a value
# The options by which a solver passes over slightly better points. CBC takes any abbreviation of
# ratioGap, allowableGap and increment.
_GAP = re.compile("gap|^ratio|^allow|^inc|(rel|abs)stop|(rel|add)cutoff|objdif", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """`linear` and `integer` hold the settings to try on an LP and on a MILP, in order."""

    linear: Sequence[Settings] = ({}, {}, {})
    integer: Sequence[Settings] = ({}, {}, {})
    time_option: str | None = None
    whole_seconds: bool = False
    node_option: str | None = None
    nodes: str | None = None  # a pattern whose last match in its log counts a MILP's nodes
    magnification: float = 1.0  # of an LP's rows, where tolerances cannot be set
    steepest: float = 1e4  # the largest coefficient with which its MILPs can be believed
    gives_bound: bool = False  # of a MILP, through Pyomo, also after an early stop
    infeasible: str | None = None  # a pattern in its log, where the status does not tell
    refusal: str | None = None  # what its log says about an option that it then ignores


_UNSCALED = {"noscale": _FLAG, "nopresol": _FLAG}
_NO_PRESOLVER = _UNSCALED | {"nointopt": _FLAG}  # That of MILPs lets rows be missed by 1e-5.
_CBC = {"scaling": "off", "primalTolerance": 1e-10, "dualTolerance": 1e-10}
_CBC_MILP = {
    "timeMode": "elapsed",  # It counts processor time otherwise.
    "scaling": "off",
    "increment": 1e-9,
    "integerTolerance": 1e-8,
    "allowableGap": 0,
    "ratioGap": 0,
}
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_HIGHS_MILP = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0}
_CPLEX_MILP = {
    "mip_tolerances_mipgap": 1e-9,
    "mip_tolerances_absmipgap": 0.0,
    "mip_tolerances_integrality": 1e-9,
    "simplex_tolerances_feasibility": 1e-9,
}
_XPRESS_MILP = {
    "miprelstop": 1e-9,
    "miprelcutoff": 1e-9,
    "mipaddcutoff": 0.0,
    "feastol": 1e-8,  # first, or it warns that miptol is the smaller
    "miptol": 1e-8,
}
_SCIP = [{"numerics/feastol": 1e-9}, {"numerics/feastol": 1e-8}, {}]

_FAMILIES = {
    "glpk": Quirks(
        linear=[_UNSCALED, _UNSCALED | {"xcheck": _FLAG}, {"nopresol": _FLAG, "exact": _FLAG}],
        integer=[{"pcost": _FLAG}, _NO_PRESOLVER | {"pcost": _FLAG}, _NO_PRESOLVER],
        time_option="tmlim",
        whole_seconds=True,
        nodes=r"\(\d+; (\d+)\)",
        magnification=128.0,
        infeasible="HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION",
    ),
    "cbc": Quirks(
        linear=[
            _CBC | {"presolve": "off"},
            _CBC | {"perturbation": "off"},
            {"scaling": "equilibrium"},
        ],
        integer=[
            _CBC_MILP | {"preprocess": "off", "cuts": "off"},
            _CBC_MILP,
            # Without preprocessing it can crash on an infeasible MILP, which two must call so.
            _CBC_MILP | {"scaling": "equilibrium", "cuts": "off"},
        ],
        time_option="sec",
        node_option="maxNodes",
        nodes=r"Enumerated nodes: +(\d+)",
        refusal="No match for",
    ),
    "highs": Quirks(
        linear=[_HIGHS, _HIGHS | {"presolve": "off"}, {}],
        integer=[_HIGHS_MILP, _HIGHS_MILP | {"presolve": "off"}, _HIGHS_MILP],
        time_option="time_limit",
        steepest=1e8,
        gives_bound=True,
    ),
    "scip": Quirks(linear=_SCIP, integer=_SCIP, time_option="limits/time"),
    "cplex": Quirks(integer=[_CPLEX_MILP] * 3, time_option="timelimit"),
    "xpress": Quirks(integer=[_XPRESS_MILP] * 3, time_option="timelimit"),
    "gurobi": Quirks(
        linear=[{"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9}, {"NumericFocus": 3}, {}],
        integer=[{"MIPGap": 1e-9, "IntFeasTol": 1e-8, "FeasibilityTol": 1e-8}] * 3,
        time_option="TimeLimit",
    ),
}


def quirks_of(name: str) -> Quirks:
    """Those of the family whose name is part of `name`, as "highs" is of "appsi_highs"."""
    return next((q for family, q in _FAMILIES.items() if family in name.lower()), Quirks())


def allowed_gap(options: Settings) -> float:
    """How far below the optimum, relatively, these options let a MILP's "optimal" answer be."""
    gap = 0.0
    for name, value in options.items():
        if _GAP.search(name):
            try:
                gap = max(gap, abs(float(value)))
            except (TypeError, ValueError):
                continue
    return gap / (1 - gap) if gap < 1 else math.inf
