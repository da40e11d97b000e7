"""Whole runs and binaries, against enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import (
    CRITERIA,
    DECAY,
    DECAY_E,
    all_counts,
    assert_optimum,
    full_lp,
    g_cuts,
    score,
    snapshot,
    table,
    weights_of,
)
from problems import BOX2, CORNERS, EX2, EX3, GRID3, area, full_quadratic

import pyomo_design as od

TEN = table(10)
COST = TEN.cost.to_numpy()


def test_ten_runs_of_example_2(solver):
    m = od.build_model(od.ExtendedE(EX2, BOX2), CORNERS, runs=10)
    result = od.solve(m, solver)
    assert_optimum(result, 0.00876267, rel=1e-5)
    assert [n.value for n in m.n.values()] == [3, 2, 0, 5]
    assert result.design.counts.tolist() == [3, 2, 5]
    assert result.shadow_prices.empty


def free(m):
    return lambda counts: np.ones(len(counts), dtype=bool)


def within_a_budget(m):
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 1.7)
    m.late = pyo.Constraint(expr=m.n[7] + m.n[8] == 1)
    return lambda counts: (counts @ COST <= 1.7 * 5) & (counts[:, 7] + counts[:, 8] == 1)


def capped(m):
    m.once = pyo.Constraint(range(1, 10), rule=lambda m, i: m.n[i] <= 1)
    m.n[0].setub(1)
    m.n[9].fix(1)
    return lambda counts: (counts.max(1) <= 1) & (counts[:, 9] == 1)


@pytest.mark.parametrize("side", [free, within_a_budget, capped])
@pytest.mark.parametrize("name", CRITERIA)
def test_exact_designs_equal_enumeration(name, side, solver):
    m = od.build_model(CRITERIA[name], TEN, runs=5)
    allowed, before = side(m), snapshot(m)
    result, counts = od.solve(m, solver), all_counts(10, 5)
    assert_optimum(result, score(name, TEN.x, counts[allowed(counts)] / 5).max())
    found = np.array([[n.value for n in m.n.values()]])
    assert allowed(found).all()
    assert found[0] / 5 == pytest.approx(weights_of(result, TEN))
    assert score(name, TEN.x, found[0] / 5) == pytest.approx(result.value)
    assert snapshot(m) == before


@pytest.mark.parametrize("name", ["eG", "D"])
def test_candidates_outside_the_first_milp_are_not_lost(name):
    candidates = table(90)
    m = od.build_model(CRITERIA[name], candidates, runs=3)
    m.far = pyo.Constraint(expr=(5.55, od.weighted_sum(m, lambda x: x**2), 5.56))
    weights = all_counts(90, 3) / 3
    allowed = abs(weights @ candidates.x.to_numpy() ** 2 - 5.555) <= 0.005
    assert_optimum(od.solve(m), score(name, candidates.x, weights[allowed]).max())


@pytest.mark.parametrize("name", ["eE", "D"])
def test_caps_on_runs_mean_the_same_on_a_large_table(name):
    candidates = table(1100)
    kept = candidates.index[::110]

    def constraints(m):
        m.few = pyo.Constraint(expr=sum(m.n[i] for i in kept) == 4)
        m.n.setub(1)

    counts = all_counts(10, 4)
    best = score(name, candidates.x[kept], counts[counts.max(1) <= 1] / 4).max()
    assert_optimum(od.optimize(CRITERIA[name], candidates, runs=4, constraints=constraints), best)


@pytest.mark.parametrize("name", ["eE", "D"])
def test_a_budget_can_decide_the_number_of_runs(name, solver):
    m = od.build_model(CRITERIA[name], TEN)
    m.total.deactivate()
    m.w.domain = pyo.NonNegativeIntegers
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 7.9)
    counts = np.concatenate([all_counts(10, runs) for runs in range(1, 8)])
    result = od.solve(m, solver)
    assert_optimum(result, score(name, TEN.x, counts[counts @ COST <= 7.9]).max())
    assert score(name, result.design.points.x, result.design.counts) == pytest.approx(result.value)


@pytest.mark.parametrize("name", ["eE", "A"])
def test_the_cheapest_runs_that_reach_a_floor(name, solver):
    m = od.build_model(CRITERIA[name], TEN)
    m.total.deactivate()
    m.w.domain = pyo.NonNegativeIntegers
    m.objective.deactivate()
    m.cost = pyo.Objective(expr=od.weighted_sum(m, "cost"))
    floor = {"eE": 0.2, "A": 0.6}[name]
    m.t.setlb(floor)
    counts = np.concatenate([all_counts(10, runs) for runs in range(1, 10)])
    cheapest = (counts @ COST)[score(name, TEN.x, counts) >= floor].min()
    assert cheapest < 10 * COST.min()  # so that more runs cannot do better
    assert_optimum(od.solve(m, solver), cheapest)


def test_binaries_limit_the_distinct_points(solver):
    m = od.build_model(CRITERIA["eG"], TEN)
    m.used = pyo.Var(m.points, domain=pyo.Binary)
    m.link = pyo.Constraint(m.points, rule=lambda m, i: m.w[i] <= m.used[i])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= 2)
    m.late = pyo.Constraint(expr=od.weighted_sum(m, "x") >= 1.9)
    result = od.solve(m, solver)
    cuts, x = g_cuts(TEN.x), TEN.x.to_numpy()
    pairs = map(list, itertools.combinations(range(10), 2))
    assert_optimum(result, max(full_lp(cuts[:, i], [(1.9, x[i], None)]) for i in pairs))
    assert {i for i in m.points if m.used[i].value == 1} == set(result.design.points.index)


def d_optimum(x):
    """By the multiplicative algorithm."""
    slopes, weights = np.c_[np.exp(-0.7 * x), x * np.exp(-0.7 * x)], np.ones(len(x)) / len(x)
    for _ in range(1000):
        weights *= (slopes @ np.linalg.inv(slopes.T * weights @ slopes) * slopes).sum(1) / 2
    return score("D", x, weights)


def test_binaries_open_sites_for_a_smooth_criterion(solver):
    candidates = table(12).assign(site=[0, 1, 1, 2, 2, 2, 1, 1, 3, 3, 3, 0])
    rents = 0.03 * np.array([1, 1.5, 3, 0.1])
    m = od.build_model(CRITERIA["D"], candidates)
    m.open = pyo.Var(range(4), domain=pyo.Binary)
    m.link = pyo.Constraint(
        range(4), rule=lambda m, s: od.weighted_sum(m, candidates.site == s) <= m.open[s]
    )
    m.objective.expr = m.t - sum(rents[s] * m.open[s] for s in range(4))
    x, values = candidates.x.to_numpy(), []
    for sites in (list(s) for k in range(1, 5) for s in itertools.combinations(range(4), k)):
        values.append(d_optimum(x[candidates.site.isin(sites)]) - rents[sites].sum())
    assert_optimum(od.solve(m, solver), max(values))


@pytest.mark.parametrize("name", ["eE", "D"])
@pytest.mark.parametrize(("at", "counts"), [([0.0], [4]), ([0.3, 5.5], [1, 2])])
def test_further_runs_complement_the_previous_ones(name, at, counts, solver):
    previous = od.Design.from_counts({"x": at}, counts)
    result = od.optimize(CRITERIA[name], TEN, runs=3, previous=previous, solver=solver)
    new = all_counts(10, 3)
    together = np.c_[new, np.tile(counts, (len(new), 1))] / (3 + sum(counts))
    assert_optimum(result, score(name, np.append(TEN.x, at), together).max())
    assert result.design.counts.sum() == 3


def test_previous_must_be_exact_and_needs_runs():
    with pytest.raises(od.InputError, match="from_counts"):
        od.build_model(DECAY_E, TEN, runs=3, previous=od.Design({"x": [1.0]}))
    with pytest.raises(od.InputError, match="needs runs"):
        od.build_model(DECAY_E, TEN, previous=od.Design.from_counts({"x": [1.0]}, [1]))


def test_too_few_runs_identify_nothing(solver):
    result = od.optimize(od.DOptimal(DECAY), TEN, runs=1, solver=solver)
    assert (result.status, result.value, result.bound) == ("not_identifiable", 0, 0)
    assert "2 distinct points" in result.message


@pytest.mark.parametrize(("most", "status"), [(2, "not_identifiable"), (3, "optimal")])
def test_too_few_distinct_points_identify_nothing(most, status):
    m = od.build_model(od.DOptimal(EX3), GRID3)
    m.used = pyo.Var(m.points, domain=pyo.Binary)
    m.link = pyo.Constraint(m.points, rule=lambda m, i: m.used[i] >= m.w[i])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= most)
    result = od.solve(m)
    assert result.status == status
    assert result.bound == pytest.approx(11.6698 if most == 3 else 0, rel=1e-5)


@pytest.mark.parametrize("name", ["D", "A"])
def test_whole_runs_can_be_singular_where_fractions_are_not(name, solver):
    m = od.build_model(CRITERIA[name], TEN, runs=4)
    m.most = pyo.Constraint(expr=m.w[2] >= 0.8)
    result = od.solve(m, solver)
    assert (result.status, result.value, result.bound) == ("not_identifiable", 0, 0)


def test_three_runs_on_a_fine_grid_equal_enumeration():
    """With as many runs as parameters, the variance of c'θ is a sum of squares of F⁻ᵀc."""
    time, (a, ke, ka) = GRID3.time.to_numpy(), (21.8, 0.05884, 4.298)
    slow, fast = np.exp(-ke * time), np.exp(-ka * time)
    slopes = np.c_[slow - fast, -a * time * slow, a * time * fast]
    matrices = slopes[np.array(list(itertools.combinations(range(120), 3)))].mT
    matrices = matrices[np.linalg.det(matrices) != 0]
    gradient = np.array([1 / ke - 1 / ka, -a / ke**2, a / ka**2])
    variances = 3 * (np.linalg.solve(matrices, gradient) ** 2).sum(1)
    assert_optimum(od.optimize(od.COptimal(EX3, area), GRID3, runs=3), 1 / variances.min())


def test_a_quadratic_in_two_factors_equals_enumeration():
    regression, candidates = full_quadratic(2, 3)
    u, v = candidates.to_numpy().T
    terms = np.c_[np.ones(9), u, v, u * u, u * v, v * v]
    matrices = np.einsum("dn,np,nq->dpq", all_counts(9, 8) / 8, terms, terms)
    result = od.optimize(od.DOptimal(regression), candidates, runs=8)
    assert_optimum(result, np.linalg.det(matrices).max() ** (1 / 6))


def test_a_stop_leaves_a_whole_design_and_an_honest_bound(solver):
    regression, candidates = full_quadratic(3, 3)
    criterion = od.EOptimal(regression)
    result = od.optimize(criterion, candidates, runs=14, time_limit=0.5, solver=solver)
    faces_and_corners = od.Design(candidates[(candidates != 0).sum(axis=1) % 2 == 1])
    assert result.status == "time_limit"
    assert result.design.counts.sum() == 14
    assert result.value == pytest.approx(od.evaluate(criterion, result.design).value)
    assert result.bound >= od.evaluate(criterion, faces_and_corners).value
