"""The model as ordinary Pyomo: any linear constraint goes in, and valid cuts come out."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from by_hand import DECAY_E, assert_optimum, e_cuts, full_lp, snapshot, table, weights_of
from problems import BOX3, EX3, GRID3, mean_time

import pyomo_design as od

EXTENDED = od.ExtendedE(EX3, BOX3)


# Each form adds to a model, and returns the same as the rows and bounds of `full_lp`.
def at_most(m, x):
    m.c = pyo.Constraint(expr=od.weighted_sum(m, "x") <= 0.5)
    return [(None, x, 0.5)], {}


def at_least(m, x):
    m.c = pyo.Constraint(expr=od.weighted_sum(m, lambda x: x**2) + 1 >= 10)
    return [(9, x**2, None)], {}


def equal(m, x):
    m.c = pyo.Constraint(expr=od.weighted_sum(m, x > 3.9) == 0.3)
    return [(0.3, 1.0 * (x > 3.9), 0.3)], {}


def ranged(m, x):
    m.c = pyo.Constraint(expr=(2.5, od.weighted_sum(m, x), 3))
    return [(2.5, x, 3)], {}


def indexed(m, x):
    m.c = pyo.Constraint(range(4), rule=lambda m, k: od.weighted_sum(m, x // 1 == k) >= 0.15)
    m.c[3].deactivate()
    return [(0.15, 1.0 * (x // 1 == k), None) for k in range(3)], {}


def in_a_block(m, x):
    m.on, m.off = pyo.Block([1]), pyo.Block()
    m.on[1].c = pyo.Constraint(expr=sum(x[i] * m.w[i] for i in m.points) <= 0.5)
    m.off.c = pyo.Constraint(expr=m.w[5] >= 0.9)
    m.off.deactivate()
    return [(None, x, 0.5)], {}


def on_both_sides(m, x):
    m.late = pyo.Expression(expr=od.weighted_sum(m, x > 2))
    m.c = pyo.Constraint(expr=m.late >= 3 * od.weighted_sum(m, x <= 2))
    return [(0, np.where(x > 2, 1.0, -3.0), None)], {}


def through_a_variable(m, x):
    m.spent = pyo.Var(bounds=(0, 50))
    m.c = pyo.Constraint(expr=m.spent == 100 * od.weighted_sum(m, "x"))
    return [(None, x, 0.5)], {}


def bounded(m, x):
    m.w[0].setub(0.05)
    m.w[53].setlb(0.2)
    return [], {0: (0, 0.05), 53: (0.2, None)}


def fixed(m, x):
    values = {0: 0, 7: 1e-13, 53: 0.3}
    for i, value in values.items():
        m.w[i].fix(value)
    return [], {i: (value, value) for i, value in values.items()}


def all_bounded(m, x):
    m.w.setub(0.04)
    return [], dict.fromkeys(range(len(x)), (0, 0.04))


def a_row_for_each(m, x):
    m.c = pyo.Constraint(m.points, rule=lambda m, i: m.w[i] <= 0.04)
    return [], dict.fromkeys(range(len(x)), (0, 0.04))


FORMS = [at_most, at_least, equal, ranged, indexed, in_a_block, on_both_sides]
FORMS += [through_a_variable, bounded, fixed, all_bounded, a_row_for_each]


def check(result, candidates, rows, bounds):
    cuts, weights = e_cuts(candidates.x), weights_of(result, candidates)
    assert full_lp(cuts, rows, bounds) < 0.999 * full_lp(cuts)
    assert_optimum(result, full_lp(cuts, rows, bounds))
    assert result.value == pytest.approx((cuts @ weights).min(), rel=1e-7)
    own = [(low, np.arange(len(weights)) == i, high) for i, (low, high) in bounds.items()]
    for low, coefficients, high in rows + own:
        assert low is None or coefficients @ weights >= low - 1e-7
        assert high is None or coefficients @ weights <= high + 1e-7


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_constraint_is_honoured_and_left_alone(form, solver):
    candidates = table(60)
    m = od.build_model(DECAY_E, candidates)
    rows, bounds = form(m, candidates.x.to_numpy())
    before = snapshot(m)
    result = od.solve(m, solver)
    check(result, candidates, rows, bounds)
    assert snapshot(m) == before
    assert [w.value for w in m.w.values()] == pytest.approx(weights_of(result, candidates))
    assert m.t.value == result.value


@pytest.mark.parametrize("form", FORMS)
def test_constraints_mean_the_same_on_a_large_table(form):
    candidates, added = table(1100), []
    x = candidates.x.to_numpy()
    result = od.optimize(DECAY_E, candidates, constraints=lambda m: added.extend(form(m, x)))
    check(result, candidates, *added)


@pytest.mark.parametrize("size", [60, 1100])
def test_own_variables_hold_their_values_after_optimize(size):
    models = []

    def constraints(m):
        through_a_variable(m, None)
        models.append(m)

    od.optimize(DECAY_E, table(size), constraints=constraints)
    assert models[0].spent.value == pytest.approx(50)


@pytest.mark.parametrize("size", [60, 1010])
@pytest.mark.parametrize("label", ["site {}".format, lambda i: 7 * i, lambda i: (i % 2, f"r{i}")])
def test_weights_follow_the_labels_of_a_shuffled_table(label, size):
    plain = table(size)
    candidates = plain.set_axis(pd.Index([label(i) for i in plain.index]))
    in_order = candidates.cost

    def constraints(m):
        m.w[label(40)].fix(0.1)
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, in_order) <= 1.6)

    result = od.optimize(
        DECAY_E, candidates.sample(frac=1, random_state=0), constraints=constraints
    )
    check(result, candidates, [(None, plain.cost.to_numpy(), 1.6)], {40: (0.1, 0.1)})


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_cost_does_not_matter(unit, solver):
    def solved(unit):
        m = od.build_model(DECAY_E, table(60))
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, lambda cost: unit * cost) <= 1.6 * unit)
        return od.solve(m, solver)

    plain, scaled = solved(1), solved(unit)
    assert_optimum(scaled, full_lp(e_cuts(table(60).x), [(None, table(60).cost, 1.6)]))
    assert weights_of(scaled, table(60)) == pytest.approx(weights_of(plain, table(60)), abs=1e-6)
    assert scaled.shadow_prices["budget"] * unit == pytest.approx(plain.shadow_prices["budget"])


@pytest.mark.parametrize(("criterion", "runs"), [(EXTENDED, None), (od.DOptimal(EX3), 5)])
def test_the_solved_model_gives_its_bound_to_any_solver(criterion, runs, solver):
    m = od.build_model(criterion, GRID3[::3], runs=runs)
    mean_time(3)(m)
    result = od.solve(m, solver, prove=False)
    for cut in m.cuts.values():
        assert cut.slack() >= -1e-7
    pyo.SolverFactory(solver).solve(m)
    assert m.t.value == pytest.approx(result.bound, rel=1e-5)


def test_the_solved_model_can_be_written_as_an_lp_file(tmp_path):
    highspy = pytest.importorskip("highspy")
    m = od.build_model(EXTENDED, GRID3)
    mean_time(2)(m)
    od.solve(m, prove=False)
    m.write(str(tmp_path / "design.lp"), io_options={"symbolic_solver_labels": True})
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(tmp_path / "design.lp"))
    reader.run()
    assert reader.getObjectiveValue() == pytest.approx(0.250664, rel=1e-5)


def test_a_second_solve_starts_from_the_cuts_in_the_model():
    m = od.build_model(EXTENDED, GRID3)
    first = od.solve(m, prove=False)
    cuts = len(m.cuts)
    mean_time(2)(m)
    second = od.solve(m, prove=False)
    assert_optimum(second, 0.250664, rel=1e-5)
    assert second.history["cuts"].iloc[0] >= cuts > 0
    pyo.SolverFactory("highs").solve(m)
    assert m.t.value == pytest.approx(second.bound, rel=1e-6)
    m.mean_time.deactivate()
    third = od.solve(m, prove=False)
    assert_optimum(third, 0.278056, rel=1e-5)
    assert len(third.history) < len(first.history)


LIMITS = np.linspace(1.5, 2.4, 8)


def solve_within(limit, solver="highs", m=None):
    """A result under a mutable budget, and the model, which is fresh unless it is given."""
    if m is None:
        m = od.build_model(EXTENDED, GRID3)
        m.limit = pyo.Param(mutable=True, initialize=1)
        mean_time(m.limit)(m)
    m.limit = limit
    return od.solve(m, solver, prove=False, effort=0.25), m


@pytest.fixture(scope="module")
def fresh():
    return [solve_within(limit)[0] for limit in LIMITS]


def test_a_sweep_of_budgets_needs_under_half_the_iterations(fresh, solver):
    m, iterations = None, 0
    for limit, expected in zip(LIMITS, fresh, strict=True):
        result, m = solve_within(limit, solver, m)
        assert_optimum(result, expected.value)
        iterations += len(result.history)
    assert iterations < sum(len(result.history) for result in fresh) / 2


def test_a_clone_is_independent(solver):
    candidates = table(60)
    m = od.build_model(DECAY_E, candidates)
    od.solve(m, solver)
    before = snapshot(m), len(m.cuts), m.t.value
    twin = m.clone()
    od.add_criterion(twin, "second", DECAY_E)
    rows, bounds = at_most(twin, candidates.x.to_numpy())
    check(od.solve(twin, solver), candidates, rows, bounds)
    assert (snapshot(m), len(m.cuts), m.t.value) == before
    assert_optimum(od.solve(m, solver), full_lp(e_cuts(candidates.x)))


def test_cuts_can_be_cleared_and_a_users_own_cut_is_a_constraint():
    candidates = table(60)
    m = od.build_model(DECAY_E, candidates)
    od.solve(m)
    m.cuts.clear()
    m.cuts.add(m.w[0] <= 0.05)
    for _ in range(2):
        check(od.solve(m), candidates, [], {0: (0, 0.05)})


@pytest.mark.parametrize("floor", [1e-9, 1, 1e9])
def test_the_cheapest_amount_of_work_that_reaches_a_floor(floor, solver):
    candidates = table(60)
    m = od.build_model(DECAY_E, candidates)
    m.total.deactivate()
    m.objective.deactivate()
    m.enough = pyo.Constraint(expr=m.t >= floor)
    m.cost = pyo.Objective(expr=od.weighted_sum(m, "cost"))
    for_each_coin = full_lp(e_cuts(candidates.x) / candidates.cost.to_numpy())
    assert_optimum(od.solve(m, solver), floor / for_each_coin)
