"""What a callback sees in the model, and what comes of its edits."""

import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, all_counts, assert_optimum, e_cuts, full_lp, score, table

import pyomo_design as od
from pyomo_design.formulation.model import LAZY_ABOVE

TABLE = table(12)
X, COST = TABLE["x"].to_numpy(), TABLE["cost"].to_numpy()
CHEAP = full_lp(e_cuts(X), [(None, COST, 1.6)])


def weights(m):
    return np.array([w.value for w in m.w.values()])


def at(iteration, edit, stop=False):
    def callback(row):
        if row.iteration == iteration:
            edit()
            return stop
        return None

    return callback


def test_the_model_holds_the_cuts_and_the_design_so_far():
    m, seen = od.build_model(CRITERIA["D"], TABLE), []

    def look(row):
        assert score("D", X, weights(m)) == pytest.approx(row.value)
        seen.append(len(m.cuts))
        copy = m.clone()
        pyo.SolverFactory("highs").solve(copy)
        assert copy.t.value <= row.bound * (1 + 1e-5)

    od.solve(m, callback=look, method="kelley", rel_gap=1e-3)
    assert 0 < seen[0] < seen[-1]


@pytest.mark.parametrize("edit", ["constraint", "cut", "param", "activate"])
@pytest.mark.parametrize("late", [False, True])
def test_an_edit_is_honoured(edit, late, solver):
    m = od.build_model(DECAY_E, TABLE)
    last = len(od.solve(m.clone(), solver).history)
    m.limit, cost = pyo.Param(initialize=9, mutable=True), od.weighted_sum(m, "cost")
    m.loose, m.tight = pyo.Constraint(expr=cost <= m.limit), pyo.Constraint(expr=cost <= 1.6)
    m.tight.deactivate()
    change = {
        "constraint": lambda: m.add_component("late", pyo.Constraint(expr=cost <= 1.6)),
        "cut": lambda: m.cuts.add(cost <= 1.6),
        "param": lambda: m.limit.set_value(1.6),
        "activate": m.tight.activate,
    }[edit]
    result = od.solve(m, solver, callback=at(last if late else 1, change))
    assert_optimum(result, CHEAP)
    assert result.history["iteration"].tolist() == list(range(1, len(result.history) + 1))


def test_a_constraint_that_is_dropped_no_longer_holds():
    m = od.build_model(DECAY_E, TABLE)
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 1.6)
    assert_optimum(od.solve(m, callback=at(1, m.budget.deactivate)), full_lp(e_cuts(X)))


def test_constraints_on_demand_with_whole_runs(solver):
    """No candidate may be run twice, but the model is only told when it is."""
    m = od.build_model(CRITERIA["D"], TABLE, runs=4)
    m.once = pyo.ConstraintList()

    def forbid(row):
        for n in m.n.values():
            if n.value > 1 + 1e-6:
                m.once.add(n <= 1)

    plans = all_counts(12, 4)
    result = od.solve(m, solver, callback=forbid)
    assert_optimum(result, score("D", X, plans[plans.max(1) == 1] / 4).max())


def test_an_edit_with_a_stop_is_honoured_too():
    m = od.build_model(CRITERIA["D"], TABLE)
    edit = lambda: m.cuts.add(od.weighted_sum(m, "cost") <= 1.6)  # noqa: E731
    result = od.solve(m, callback=at(1, edit, stop=True))
    assert (result.status, len(result.history)) == ("interrupted", 1)
    assert weights(m) @ COST <= 1.6 + 1e-7
    assert result.value == pytest.approx(score("D", X, weights(m)))


def test_a_constraint_that_does_not_bind_is_reported():
    m = od.build_model(DECAY_E, TABLE)
    edit = lambda: m.add_component("late", pyo.Constraint(expr=m.w[5] <= 2))  # noqa: E731
    result = od.solve(m, callback=at(1, edit))
    assert result.shadow_prices[m.late] == 0
    assert result.constraints.loc["late", "high"] == 2


def test_an_edit_that_leaves_no_design_is_explained_and_undoes_the_values():
    m = od.build_model(DECAY_E, TABLE)
    edit = lambda: m.add_component("late", pyo.Constraint(expr=m.w[5] >= 2))  # noqa: E731
    with pytest.raises(od.InfeasibleError, match="'late'"):
        od.solve(m, callback=at(1, edit))
    assert m.t.value is None


@pytest.mark.parametrize("space", [table(LAZY_ABOVE + 1), od.Box({"x": (0, 4)})])
def test_the_model_of_optimize_is_live(space):
    models = []

    def edit():
        models[0].late = pyo.Constraint(expr=od.weighted_sum(models[0], "x") <= 0.3)

    result = od.optimize(DECAY_E, space, constraints=models.append, callback=at(1, edit))
    fine = np.linspace(0, 4, LAZY_ABOVE + 1)
    assert_optimum(result, full_lp(e_cuts(fine), [(None, fine, 0.3)]), rel=1e-4)
