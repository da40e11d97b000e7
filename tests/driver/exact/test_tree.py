"""Branching on a classical criterion, against enumeration."""

import copy
import itertools
import os
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from by_hand import all_counts, assert_optimum
from problems import full_quadratic

import pyomo_design as od
from pyomo_design.driver.exact import whole_runs
from pyomo_design.driver.exact.search import Search

SEEDS = {*range(int(os.environ.get("RANDOM_TREES", 16))), 87}  # That one has singular nodes.


def linear(rows):
    model = od.Regression.linear(lambda row: list(rows[np.asarray(row, dtype=int)].T))
    return model, pd.DataFrame({"row": range(len(rows))})


def values(name, rows, counts, known=0.0):
    matrices = np.einsum("dn,np,nq->dpq", counts, rows, rows) + known
    levels = np.linalg.eigvalsh(matrices)
    regular, levels = levels[:, 0] > 1e-9, np.maximum(levels, 1e-9)
    return regular * (np.exp(np.log(levels).mean(1)) if name == "D" else 1 / (1 / levels).mean(1))


@pytest.fixture
def poor_search(monkeypatch):
    """The search ends at the first regular design, so that the tree has to find the best."""

    def walk(tabu, counts, *_):
        givers = np.array([len(counts) - 1])
        outlook = tabu._look(counts, givers)[1]
        return (None, -np.inf) if outlook.misses[0, -1] else (counts, outlook.values[0, -1])

    def note(search, end, value, note=Search._note):
        if not search._record > 0:
            note(search, end, value)

    monkeypatch.setattr("pyomo_design.driver.exact.tabu.Tabu.walk", walk)
    monkeypatch.setattr(Search, "_note", note)
    monkeypatch.setattr(whole_runs, "_FIRST_SEARCH", 0.01)
    monkeypatch.setattr(whole_runs, "_SEARCH", (0.0, 0.0, 0.0))
    monkeypatch.setattr(whole_runs, "_FEW", 0)  # No MILP corrects it either.


@pytest.mark.usefixtures("poor_search")
@pytest.mark.parametrize("seed", sorted(SEEDS))
def test_random_problems_equal_enumeration(seed):
    rng, name = np.random.default_rng(seed), "DA"[seed % 2]
    rows = rng.standard_normal((9, 4)) * 10 ** rng.uniform(-1, 1, 4)
    if seed // 2 % 2:  # a factorial, which has symmetries
        u, v = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=2))).T
        rows = np.c_[np.ones(9), u, v, u * v, u * u, v * v][:, : rng.choice([3, 4, 6])]
    runs, known = rng.integers(6, 9), np.diag(rng.random(rows.shape[1])) * (seed % 5 == 0)
    costs = rng.integers(1, 4, 9) if seed % 3 else 1 + abs(rows[:, 1]) + abs(rows[:, 2])
    model, table = linear(rows)
    criterion = {"D": od.DOptimal, "A": od.AOptimal}[name](model, known=known)
    counts, kind = all_counts(9, runs), seed // 4 % 4
    caps, budget = rng.integers(1, 4, 9), np.quantile(counts @ costs, 0.2) + 1e-3

    def constraints(m):
        if kind == 1:
            m.budget = pyo.Constraint(expr=runs * od.weighted_sum(m, costs) <= budget)
        if kind == 2:
            m.caps = pyo.Constraint(m.points, rule=lambda m, i: m.n[i] <= caps[i])
            m.n[4].setlb(1)
        if kind == 3:
            m.block = pyo.Constraint(expr=m.n[0] + m.n[1] + m.n[2] == 3)
            m.fewer = pyo.Constraint(expr=m.n[8] <= m.n[7])

    allowed = [
        np.ones(len(counts), dtype=bool),
        counts @ costs <= budget,
        (counts <= caps).all(1) & (counts[:, 4] >= 1),
        (counts[:, :3].sum(1) == 3) & (counts[:, 8] <= counts[:, 7]),
    ][kind]
    result = od.optimize(criterion, table, runs=runs, constraints=constraints)
    assert_optimum(result, values(name, rows, counts[allowed], known).max() / runs)


@pytest.mark.usefixtures("poor_search")
def test_a_budget_in_place_of_a_number_of_runs():
    rng = np.random.default_rng(3)
    rows, costs = rng.standard_normal((12, 5)), rng.uniform(1, 3, 12)
    model, table = linear(rows)
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(12), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(costs[i] * m.open[i] for i in range(12)) <= 13)
    m.d = od.CriterionBlock(od.DOptimal(model), table, weights=m.open)
    m.objective = pyo.Objective(expr=1 - 2 * m.d.t)
    counts = np.array(list(itertools.product([0, 1], repeat=12)))
    assert_optimum(od.solve(m), 1 - 2 * values("D", rows, counts[counts @ costs <= 13]).max())


def test_the_faces_and_corners_of_a_cube_are_proved_best():
    regression, table = full_quadratic(3, 3)
    result = od.optimize(od.DOptimal(regression), table, runs=14)
    assert_optimum(result, 0.463045)
    assert result.history["value"].notna().all()


def hard_model():
    x = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=4)))
    products = [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    regression, table = linear(np.column_stack([np.ones(81), x, *products]))
    return od.build_model(od.DOptimal(regression), table, runs=17)


def test_a_call_without_a_limit_stalls_repeatably(monkeypatch):
    monkeypatch.setattr(whole_runs, "_TREE", (0.1, 0.2))
    monkeypatch.setattr(whole_runs, "_MILPS_BESIDE_TREE", (0.01, 0.1))
    monkeypatch.setattr(whole_runs, "_SEARCH", (0.05, 1.0, 0.1))
    first, second = od.solve(hard_model()), od.solve(hard_model())
    assert first.status == "stalled"
    assert "set time_limit to go on" in first.message
    assert first.gap == pytest.approx(1 - first.value / first.bound)
    pd.testing.assert_frame_equal(first.history, second.history)


def test_short_solves_go_on_from_each_other(monkeypatch):
    monkeypatch.setattr(whole_runs, "_TURN", (0.02, 0.0, 0.02))
    monkeypatch.setattr(whole_runs, "_FIRST_SEARCH", 0.02)
    m = hard_model()
    results = [od.solve(m, max_iterations=12) for _ in range(3)]
    assert results[0].bound > results[1].bound > results[2].bound
    assert results[0].value <= results[1].value <= results[2].value
    memory = m._design_criterion.memory["whole runs"]
    assert memory.tree is not None
    assert copy.deepcopy(memory).tree is pickle.loads(pickle.dumps(memory)).tree is None


def test_an_earlier_tree_is_not_used_once_the_model_has_changed():
    rows = np.random.default_rng(1).standard_normal((9, 5))
    m = od.build_model(od.DOptimal(linear(rows)[0]), linear(rows)[1], runs=7)
    m.none = pyo.Constraint(expr=m.n[0] + m.n[1] + m.n[2] <= 1)
    counts = all_counts(9, 7)
    scores = values("D", rows, counts) / 7
    assert_optimum(od.solve(m), scores[counts[:, :3].sum(1) <= 1].max())
    m.none.deactivate()
    assert_optimum(od.solve(m), scores.max())


def test_an_interrupt_in_the_tree_leaves_a_true_bound(monkeypatch):
    from pyomo_design.driver.exact.nodes import Store

    calls = itertools.count()

    def replace(*arguments, replace=Store.replace):
        if next(calls) == 6:
            raise KeyboardInterrupt
        replace(*arguments)

    monkeypatch.setattr(Store, "replace", replace)
    regression, table = full_quadratic(3, 3)
    m = od.build_model(od.DOptimal(regression), table, runs=14)
    result = od.solve(m)
    assert (result.status, result.design.counts.sum()) == ("interrupted", 14)
    assert result.value < 0.463046 < result.bound
    assert_optimum(od.solve(m), 0.463045)


def test_a_tree_outlasts_a_solver_that_fails_on_milps(monkeypatch):
    def fail(*arguments):
        raise od.SolverError("It has crashed.")

    monkeypatch.setattr("pyomo_design.solvers.checked.Solver.integer", fail)
    monkeypatch.setattr(whole_runs, "_TURN", (1e-4, 0.25, 1.0))
    rows = np.random.default_rng(2).standard_normal((9, 4))
    model, table = linear(rows)
    result = od.solve(od.build_model(od.DOptimal(model), table, runs=7))
    assert_optimum(result, values("D", rows, all_counts(9, 7)).max() / 7)
