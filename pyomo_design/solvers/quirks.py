"""What is known about each solver that is called through Pyomo."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Settings = Mapping[str, Any]

_FLAG = ""  # how Pyomo spells an option without a value


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """`linear` and `integer` hold the settings to try on an LP and on a MILP, in order."""

    linear: Sequence[Settings] = ({}, {}, {})
    integer: Sequence[Settings] = ({}, {}, {})
    time_option: str | None = None
    magnification: float = 1.0  # of an LP's rows, where tolerances cannot be set
    gives_bound: bool = False  # of a MILP, through Pyomo, also after an early stop
    infeasible: str = "infeasible"  # a status that means so, besides the usual ones
    at_gap: str | None = None  # what its log says when it has stopped at a gap
    refusal: str | None = None  # what its log says about an option that it then ignores


_UNSCALED = {"noscale": _FLAG, "nopresol": _FLAG}
_NO_PRESOLVER = _UNSCALED | {"nointopt": _FLAG}  # That of MILPs lets rows be missed by 1e-5.
_CBC = {"scaling": "off", "primalTolerance": 1e-10, "dualTolerance": 1e-10}
_CBC_MILP = {
    "scaling": "off",
    "increment": 1e-9,
    "integerTolerance": 1e-8,
    "allowableGap": 0,
    "ratioGap": 0,
}
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_HIGHS_MILP = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0}
_SCIP = [{"numerics/feastol": 1e-9}, {"numerics/feastol": 1e-8}, {}]

_FAMILIES = {
    "glpk": Quirks(
        linear=[_UNSCALED, _UNSCALED | {"xcheck": _FLAG}, {"nopresol": _FLAG, "exact": _FLAG}],
        integer=[{"pcost": _FLAG}, _NO_PRESOLVER | {"pcost": _FLAG}, _NO_PRESOLVER],
        time_option="tmlim",
        magnification=128.0,
        infeasible="other",
        at_gap="GAP TOLERANCE REACHED",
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
            _CBC_MILP | {"preprocess": "off", "scaling": "equilibrium"},
        ],
        time_option="sec",
        at_gap="within gap tolerance",
        refusal="No match for",
    ),
    "highs": Quirks(
        linear=[_HIGHS, _HIGHS | {"presolve": "off"}, {}],
        integer=[_HIGHS_MILP, _HIGHS_MILP | {"presolve": "off"}, _HIGHS_MILP],
        time_option="time_limit",
        gives_bound=True,
    ),
    "scip": Quirks(linear=_SCIP, integer=_SCIP, time_option="limits/time"),
    "gurobi": Quirks(
        linear=[{"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9}, {"NumericFocus": 3}, {}],
        integer=[{"MIPGap": 1e-9}] * 3,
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
        # CBC takes any abbreviation of ratioGap and allowableGap.
        if "gap" in name.lower() or name.lower().startswith(("ratio", "allow")):
            try:
                gap = max(gap, float(value))
            except (TypeError, ValueError):
                continue
    return gap / (1 - gap) if gap < 1 else math.inf
