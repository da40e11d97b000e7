"""Several criteria in one model, and objectives of the user's own."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, all_counts, assert_optimum, e_cuts, score, table, weights_of
from problems import BOX3, EX3, GRID3

import pyomo_design as od

CANDIDATES = table(60)


def conic(objective, constraints=lambda e, d: []):
    """The largest `objective` of eE and D over the weights, by CVXPY."""
    x, w = CANDIDATES.x.to_numpy(), cp.Variable(60, nonneg=True)
    slopes = np.exp(-0.7 * x) * [np.ones(60), -x]
    aa, bb, ab = w @ slopes[0] ** 2, w @ slopes[1] ** 2, w @ slopes.prod(0)
    e, d = cp.min(e_cuts(x) @ w), cp.Variable()
    determinant = cp.norm(cp.hstack([2 * d, 2 * ab, aa - bb])) <= aa + bb
    rows = [cp.sum(w) == 1, determinant, *constraints(e, d)]
    return cp.Problem(cp.Maximize(objective(e, d)), rows).solve(solver="CLARABEL")


def both(**options):
    m = od.build_model(DECAY_E, CANDIDATES, **options)
    od.add_criterion(m, "d", CRITERIA["D"])
    return m


def true_values(result):
    weights = weights_of(result, CANDIDATES)
    e, d = (score(name, CANDIDATES.x, weights) for name in ("eE", "D"))
    assert {name: each.value for name, each in result.criteria.items()} == pytest.approx(
        {"t": e, "d": d}
    )
    assert result.proved
    return e, d


def test_the_least_mean_time_of_example_3(solver):
    criterion = od.ExtendedE(EX3, BOX3)
    m = od.build_model(criterion, GRID3)
    m.objective.deactivate()
    m.floor = pyo.Constraint(expr=m.t >= 0.25)
    m.wait = pyo.Objective(expr=od.weighted_sum(m, "time"))
    result = od.solve(m, solver)
    assert_optimum(result, 1.98247, rel=1e-5)
    assert result.bound <= result.value == pytest.approx(pyo.value(m.wait))
    assert od.evaluate(criterion, result.design, prove=False).value >= 0.25 * (1 - 1e-6)


def test_the_floor_on_d_of_example_3(solver):
    m = od.build_model(od.ExtendedE(EX3, BOX3), GRID3)
    m.floor = pyo.Constraint(expr=od.add_criterion(m, "d", od.DOptimal(EX3)).t >= 11)
    result = od.solve(m, solver)
    assert_optimum(result, 0.248720, rel=1e-5)
    assert od.evaluate(od.DOptimal(EX3), result.design).value >= 11 * (1 - 1e-6)
    assert result.criteria["d"].value == m.d.t.value


def test_a_weighted_sum(solver):
    m = both()
    m.objective.expr = m.t + 0.5 * m.d.t - 0.1
    result = od.solve(m, solver)
    assert_optimum(result, conic(lambda e, d: e + 0.5 * d - 0.1), rel=1e-5)
    e, d = true_values(result)
    assert result.value == pytest.approx(e + 0.5 * d - 0.1)


def test_the_least_efficiency(solver):
    best_e, best_d = conic(lambda e, d: e), conic(lambda e, d: d)
    m = both()
    m.least = pyo.Var(bounds=(0, 1))
    m.of_e = pyo.Constraint(expr=m.least <= m.t / best_e)
    m.of_d = pyo.Constraint(expr=m.least * best_d <= m.d.t)
    m.objective.expr = m.least
    result = od.solve(m, solver)
    assert_optimum(result, conic(lambda e, d: cp.minimum(e / best_e, d / best_d)), rel=1e-5)
    e, d = true_values(result)
    assert result.value == m.least.value == pytest.approx(min(e / best_e, d / best_d))
    assert result.value < 0.99


def test_the_least_efficiency_of_whole_runs(solver):
    m = both(runs=3)
    m.least = pyo.Var()
    m.each = pyo.ConstraintList(rule=[m.least <= m.t / 0.06, m.least <= m.d.t / 0.26])
    m.objective.expr = m.least
    weights = all_counts(60, 3) / 3
    e, d = (score(name, CANDIDATES.x, weights) for name in ("eE", "D"))
    assert_optimum(od.solve(m, solver), np.minimum(e / 0.06, d / 0.26).max())


def test_a_variable_may_be_defined_by_a_criterion(solver):
    m = both()
    m.percent = pyo.Var()
    m.defined = pyo.Constraint(expr=m.percent == 100 * m.d.t)
    m.objective.set_value(-m.percent)
    m.objective.sense = pyo.minimize
    assert_optimum(od.solve(m, solver), -100 * conic(lambda e, d: d), rel=1e-5)


def test_a_criterion_that_is_only_watched_changes_nothing(solver):
    result = od.solve(both(), solver)
    assert_optimum(result, conic(lambda e, d: e), rel=1e-5)
    true_values(result)


def test_a_deactivated_block_drops_its_criterion():
    m = both()
    m.d.floor = pyo.Constraint(expr=m.d.t >= 0.255)
    assert_optimum(od.solve(m), conic(lambda e, d: e, lambda e, d: [d >= 0.255]), rel=1e-5)
    m.d.deactivate()
    result = od.solve(m)
    assert_optimum(result, conic(lambda e, d: e), rel=1e-5)
    assert list(result.criteria) == ["t"]


def test_the_t_of_a_deactivated_block_is_refused():
    m = both()
    m.floor = pyo.Constraint(expr=m.d.t >= 0.255)
    m.d.deactivate()
    with pytest.raises(od.InputError, match=r"'floor' uses d\.t.*deactivated"):
        od.solve(m)


def test_the_least_efficiency_is_zero_if_one_criterion_always_is(solver):
    product = od.Regression(lambda x, a, b: a * b * x, {"a": 1, "b": 2})
    m = od.build_model(DECAY_E, CANDIDATES)
    m.least = pyo.Var()
    blind = od.add_criterion(m, "blind", od.DOptimal(product))
    m.each = pyo.ConstraintList(rule=[m.least <= m.t, m.least <= blind.t])
    m.objective.expr = m.least
    result = od.solve(m, solver)
    assert (result.status, result.value, result.bound) == ("not_identifiable", 0, 0)


@pytest.mark.parametrize("name", ["w", "t", "", 3])
def test_a_criterion_needs_a_free_name(name):
    with pytest.raises(od.InputError, match="unused name"):
        od.add_criterion(both(), name, DECAY_E)
