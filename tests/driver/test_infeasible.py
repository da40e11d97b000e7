"""Models that cannot be solved: each says why, and can be mended and solved."""

import re

import pyomo.environ as pyo
import pytest
from by_hand import (
    CRITERIA,
    DECAY_E,
    all_counts,
    assert_optimum,
    e_cuts,
    full_lp,
    g_cuts,
    score,
    snapshot,
    table,
)
from problems import EX3, GRID3

import pyomo_design as od

CANDIDATES = table(60)
CUTS = e_cuts(CANDIDATES.x)


def failure(m, kind, solver="highs", match=None):
    """The error of a solve, which leaves the model as it was."""
    before = snapshot(m)
    with pytest.raises(kind, match=match) as caught:
        od.solve(m, solver)
    assert snapshot(m) == before
    return caught.value


def reachable(error):
    return float(re.search(r"can reach is (\S+)\. ", str(error))[1])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_only_the_constraints_in_conflict_are_named(unit, solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.harmless = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 5)
    m.early = pyo.Constraint(expr=unit * od.weighted_sum(m, "x") <= unit)
    m.w[3].setub(0.9)
    m.late = pyo.Constraint(expr=od.weighted_sum(m, lambda x: x > 3) >= 0.5)
    m.floor = pyo.Constraint(expr=m.t >= 1e-3)
    error = failure(m, od.InfeasibleError, solver, "'early', 'late' cannot hold together")
    assert error.constraints == ("early", "late")
    m.late.deactivate()
    expected = full_lp(CUTS, [(None, CANDIDATES.x, 1)], {3: (0, 0.9)})
    assert_optimum(od.solve(m, solver), expected)


def test_bounds_and_fixed_values_are_named(solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.w[3].fix(0.6)
    m.w[4].setub(0.5)
    m.w[50].setlb(0.6)
    error = failure(m, od.InfeasibleError, solver, "sum to one")
    assert error.constraints == ("the fixed value of w[3]", "the bound on w[50]")


def test_a_narrow_miss_is_infeasible_and_a_narrow_fit_is_not(solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.limit = pyo.Param(mutable=True, initialize=4 + 1e-5)
    m.late = pyo.Constraint(expr=od.weighted_sum(m, "x") >= m.limit)
    assert failure(m, od.InfeasibleError, solver).constraints == ("late",)
    m.limit = 4
    assert_optimum(od.solve(m, solver), CUTS[:, -1].min())


def test_a_conflict_of_whole_numbers(solver):
    m = od.build_model(DECAY_E, table(10), runs=4)
    m.third = pyo.Constraint(expr=(0.3, m.w[0] + m.w[1], 0.4))
    m.cheap = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 3)
    assert failure(m, od.InfeasibleError, solver, "whole numbers").constraints == ("third",)


def test_a_floor_out_of_reach_of_whole_runs_quotes_their_optimum(solver):
    m = od.build_model(DECAY_E, table(10), runs=3)
    m.floor = pyo.Constraint(expr=m.t >= 1)
    error = failure(
        m, od.InfeasibleError, solver, "'floor' cannot hold, given weights [a-z ]*one\\."
    )
    most = score("eE", table(10).x, all_counts(10, 3) / 3).max()
    assert reachable(error) == pytest.approx(most, rel=1e-5)


def test_a_conflict_without_the_total(solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.total.deactivate()
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 10)
    m.floor = pyo.Constraint(expr=m.t >= 5)
    error = failure(m, od.InfeasibleError, solver)
    assert error.constraints == ("budget", "floor")
    most = 10 * full_lp(CUTS / CANDIDATES.cost.to_numpy())
    assert reachable(error) == pytest.approx(most, rel=1e-5)


def test_a_floor_on_a_second_criterion_out_of_reach(solver):
    m = od.build_model(DECAY_E, table(10))
    od.add_criterion(m, "d", CRITERIA["eG"]).t.setlb(0.9)
    error = failure(m, od.InfeasibleError, solver, r"the most that d\.t can reach")
    assert error.constraints == ("the bound on d.t",)
    assert reachable(error) == pytest.approx(full_lp(g_cuts(table(10).x)), rel=1e-5)


def test_a_conflict_on_a_large_table():
    def constraints(m):
        m.w[700].setlb(0.5)
        m.early = pyo.Constraint(expr=od.weighted_sum(m, "x") <= 1)

    with pytest.raises(od.InfeasibleError) as caught:
        od.optimize(DECAY_E, table(1100), constraints=constraints)
    assert caught.value.constraints == ("early", "the bound on w[700]")


@pytest.mark.parametrize("name", ["eE", "D"])
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_weights_without_a_limit_are_unbounded(name, domain, solver):
    m = od.build_model(CRITERIA[name], CANDIDATES)
    m.w.domain = domain
    m.total.deactivate()
    m.partial = pyo.Constraint(expr=od.weighted_sum(m, lambda x: x < 1) <= 5)
    failure(m, od.InputError, solver, "unbounded")


def test_an_own_variable_without_a_limit_is_unbounded(solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.bonus = pyo.Var()
    m.objective.expr = m.t + m.bonus
    failure(m, od.InputError, solver, "unbounded")
    m.bonus.setub(1)
    assert_optimum(od.solve(m, solver), 1 + full_lp(CUTS))


def test_a_price_on_the_weights_can_take_the_place_of_a_limit():
    """The first cuts overrate t, so the LP is unbounded although the model is not."""
    m = od.build_model(od.DOptimal(EX3), GRID3)
    m.total.set_value(sum(m.w.values()) >= 1)
    m.objective.expr = m.t - 12 * sum(m.w.values())
    assert_optimum(od.solve(m), 11.6698 - 12, rel=3e-4)


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_a_model_that_prefers_no_experiment(domain, solver):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.w.domain = domain
    m.total.deactivate()
    m.objective.expr = m.t - od.weighted_sum(m, "cost")
    failure(m, od.InputError, solver, "no experiment at all")


@pytest.mark.parametrize("name", ["eE", "D"])
def test_a_budget_that_pays_for_no_run(name, solver):
    m = od.build_model(CRITERIA[name], CANDIDATES)
    m.w.domain = pyo.NonNegativeIntegers
    m.total.deactivate()
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 0.9)
    failure(m, od.InputError, solver, "budget pays for a run")


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.w[0] * m.w[1] <= 0.1), "'bad' is nonlinear"),
        (lambda m: pyo.Constraint(expr=pyo.log(m.t) >= -9), "'bad' is nonlinear"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.w[0] <= 1), "'bad' has a coefficient"),
        (lambda m: pyo.Constraint(expr=m.t <= 0.01), "'bad' wants t small.*not convex"),
        (lambda m: pyo.Constraint(expr=m.t == 0.01), "'bad' wants t small"),
        (lambda m: pyo.Constraint(expr=m.w[0] >= m.t), "'bad' wants t small"),
        (lambda m: pyo.Objective(expr=m.w[0]), "2 active objectives: .*objective.*bad"),
        (lambda m: pyo.SOSConstraint(var=m.w, sos=1), "'bad' is a SOSConstraint"),
    ],
)
def test_a_component_that_cannot_be_solved_is_named(component, message):
    m = od.build_model(DECAY_E, CANDIDATES)
    m.w[9].fix(0)
    m.bad = component(m)
    failure(m, od.InputError, match=message)
    m.bad.deactivate()
    assert_optimum(od.solve(m), full_lp(CUTS, bounds={9: (0, 0)}))


def test_an_objective_must_be_there_and_want_t_large():
    m = od.build_model(DECAY_E, CANDIDATES)
    m.objective.sense = pyo.minimize
    failure(m, od.InputError, match="The objective wants t small")
    m.objective.deactivate()
    failure(m, od.InputError, match="no active objective")


def test_wanting_t_small_through_another_variable_is_refused():
    m = od.build_model(DECAY_E, CANDIDATES)
    m.above = pyo.Var()
    m.link = pyo.Constraint(expr=m.above >= m.t)
    m.objective.expr = -m.above
    failure(m, od.InputError, match="'link' wants t small")


def test_a_variable_of_another_model_is_refused():
    m = od.build_model(DECAY_E, CANDIDATES)
    twin = m.clone()
    twin.cap = pyo.Constraint(expr=m.w[0] <= 0.1)
    failure(twin, od.InputError, match=r"'cap' uses w\[0\] of another model")


def test_an_interrupted_solve_leaves_the_model_alone(solver):
    def interrupt(iteration):
        raise KeyboardInterrupt

    m = od.build_model(CRITERIA["D"], CANDIDATES, runs=4)
    m.n[7].fix(1)
    before = snapshot(m)
    assert od.solve(m, solver, callback=interrupt).status == "interrupted"
    assert snapshot(m) == before
