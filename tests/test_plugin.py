"""`SolverFactory("pyomo_design")`."""

import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, e_cuts, full_lp, table

import pyomo_design as od

TABLE = table(12)
BEST = full_lp(e_cuts(TABLE["x"]))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_results_are_pyomos_own(solver, sign):
    m = od.build_model(DECAY_E, TABLE)
    m.objective.set_value(sign * m.t)
    m.objective.set_sense(pyo.maximize if sign > 0 else pyo.minimize)
    with pyo.SolverFactory("pyomo_design") as engine:
        assert engine.available()
        results = engine.solve(m, solver=solver, rel_gap=1e-7)
    assert pyo.check_optimal_termination(results)
    assert m.t.value == pytest.approx(BEST)
    low, high = results.problem.lower_bound, results.problem.upper_bound
    assert low <= high
    assert [low, high] == pytest.approx([sign * BEST] * 2)
    assert "optimal" in str(results)


@pytest.mark.parametrize("where", ["factory", "attribute", "call", "dict"])
def test_options_are_taken_wherever_pyomo_takes_them(where):
    m, limit = od.build_model(CRITERIA["D"], TABLE), {"max_iterations": 0}
    engine = pyo.SolverFactory("pyomo_design", **(limit if where == "factory" else {}))
    if where == "attribute":
        engine.options["max_iterations"] = 0
    results = engine.solve(m, **{"call": limit, "dict": {"options": limit}}.get(where, {}))
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert not pyo.check_optimal_termination(results)


def test_an_unknown_option_is_named():
    with pytest.raises(od.InputError, match="rel_gap"):
        pyo.SolverFactory("pyomo_design").solve(od.build_model(DECAY_E, TABLE), relgap=0.1)


def test_infeasibility_is_a_termination_condition():
    m = od.build_model(DECAY_E, TABLE)
    m.much = pyo.Constraint(expr=m.w[0] >= 2)
    results = pyo.SolverFactory("pyomo_design").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "'much'" in results.solver.termination_message


def test_a_solution_can_be_loaded_later():
    m = od.build_model(DECAY_E, TABLE)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("pyomo_design").solve(m, load_solutions=False)
    assert m.t.value is None
    m.solutions.load_from(results)
    assert [m.t.value, m.dual[m.total]] == pytest.approx([BEST, BEST], rel=1e-5)
