"""`add_cuts` round a solver of the user's own."""

import cvxpy
import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, all_counts, e_cuts, full_lp, score, table
from problems import BOX3, EX3, GRID3, LINE, PARABOLA

import pyomo_design as od

TABLE = table(9)
X, COST = TABLE["x"].to_numpy(), TABLE["cost"].to_numpy()


def loop(m, solver, **options):
    """The paper's algorithm. It gives the number of rounds."""
    engine = pyo.SolverFactory(solver)
    for rounds in range(151):
        if not od.add_cuts(m, **options):
            return rounds
        pyo.assert_optimal_termination(engine.solve(m))
    pytest.fail("The loop does not end.")


def test_example_3(solver):
    m = od.build_model(od.ExtendedE(EX3, BOX3), GRID3)
    loop(m, solver)
    assert m.t.value == pytest.approx(0.278056, rel=1e-5)


@pytest.mark.parametrize(
    ("criterion", "expected"),
    [(od.DOptimal, (4 / 27) ** (1 / 3)), (od.AOptimal, 3 / 8), (od.EOptimal, 1 / 5)],
)
def test_classical_criteria_pass_singular_designs(criterion, expected, solver):
    m = od.build_model(criterion(PARABOLA), LINE)
    loop(m, solver, rel_gap=1e-4)
    assert m.t.value == pytest.approx(expected, rel=1.1e-4)


@pytest.mark.parametrize("name", ["eE", "D", "A"])
def test_whole_runs_on_variables_that_start_at_zero(name, solver):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(TABLE.index, domain=pyo.NonNegativeIntegers, initialize=0)
    m.runs = pyo.Constraint(expr=sum(m.n.values()) <= 3)
    m.c = od.CriterionBlock(CRITERIA[name], TABLE, weights=m.n)
    m.c.t.set_value(0)
    m.objective = pyo.Objective(expr=m.c.t, sense=pyo.maximize)
    loop(m, solver)
    assert m.c.t.value == pytest.approx(score(name, X, all_counts(9, 3)).max(), rel=1e-5)


def test_a_quadratic_constraint_on_scip_agrees_with_cvxpy():
    if "scip_direct" not in od.available_solvers():
        pytest.skip("This Pyomo has no scip_direct.")
    m = od.build_model(DECAY_E, TABLE)
    m.spread = pyo.Constraint(expr=sum(w**2 for w in m.w.values()) <= 0.2)
    with pytest.raises(od.InputError, match=r"'spread' is nonlinear.*add_cuts"):
        od.solve(m)
    loop(m, "scip_direct")
    w = cvxpy.Variable(9, nonneg=True)
    limits = [cvxpy.sum(w) == 1, cvxpy.sum_squares(w) <= 0.2]
    expected = cvxpy.Problem(cvxpy.Maximize(cvxpy.min(e_cuts(X) @ w)), limits).solve()
    assert m.t.value == pytest.approx(expected, rel=1e-4)


def test_an_sos_on_cbc():
    m = od.build_model(DECAY_E, TABLE)
    m.w.setub(1)
    m.neighbours = pyo.SOSConstraint(var=m.w, sos=2)
    with pytest.raises(od.InputError, match=r"SOSConstraint.*add_cuts"):
        od.solve(m)
    loop(m, "cbc")
    expected = max(full_lp(e_cuts(X[i : i + 2])) for i in range(8))
    assert m.t.value == pytest.approx(expected, rel=1e-5)


def test_the_count_is_that_of_the_new_rows_in_all_the_criteria():
    m = od.build_model(DECAY_E, TABLE)
    d = od.add_criterion(m, "d", CRITERIA["D"])
    m.floor = pyo.Constraint(expr=d.t >= 0.25)
    assert od.add_cuts(m) == len(m.cuts) + len(d.cuts)
    assert min(len(m.cuts), len(d.cuts)) > 0
    pyo.SolverFactory("highs").solve(m)
    loop(m, "highs")
    weights = np.array([w.value for w in m.w.values()])
    assert score("D", X, weights) >= 0.25 * (1 - 2e-6)
    assert score("eE", X, weights) == pytest.approx(m.t.value, rel=2e-6)


def test_the_loop_and_solve_go_on_from_each_other():
    m = od.build_model(DECAY_E, TABLE)
    od.solve(m)
    assert od.add_cuts(m) == 0
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 1.5)
    pyo.SolverFactory("highs").solve(m)
    loop(m, "highs")
    assert m.t.value == pytest.approx(full_lp(e_cuts(X), [(None, COST, 1.5)]), rel=2e-6)
    m.budget.deactivate()
    assert od.solve(m).value == pytest.approx(full_lp(e_cuts(X)), rel=2e-6)


def test_a_loop_that_forgets_to_solve_ends_in_an_error():
    m = od.build_model(DECAY_E, TABLE)
    with pytest.raises(od.SolverError, match="solved to optimality between"):
        all(od.add_cuts(m) for _ in range(20))


@pytest.mark.parametrize("sd", [1e-3, 1e2])
def test_the_units_of_the_criterion_do_not_matter(sd, solver):
    model = od.Regression.linear(lambda x: [1, x, x**2], sd=sd)
    m = od.build_model(od.DOptimal(model), LINE)
    m.objective.expr = sd**2 * m.t
    loop(m, solver, rel_gap=1e-3)
    assert pyo.value(m.objective) == pytest.approx((4 / 27) ** (1 / 3), rel=1.1e-3)
