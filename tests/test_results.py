"""The report of a result reads as a plan."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_design as od

LINE = od.Regression.linear(lambda x: [1, x])
SITES = pd.DataFrame({"x": [-1, 0, 1]}, pd.Index(["west", "middle", "east"], name="site"))


@pytest.fixture(scope="module")
def plan():
    """D is 2·√(west·east), so the budget buys 5 and 2.5, and its price is D / budget."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(SITES.index, domain=pyo.NonNegativeReals)
    m.caps = pyo.Constraint(range(20), rule=lambda m, k: m.n["east"] <= 100 + k)
    m.budget = pyo.Constraint(expr=m.n["west"] + 9 * m.n["middle"] + 2 * m.n["east"] <= 10)
    m.d = od.CriterionBlock(od.DOptimal(LINE), SITES, weights=m.n)
    m.a = od.CriterionBlock(od.AOptimal(LINE), SITES, weights=m.n)
    m.pilot = od.CriterionBlock(od.DOptimal(LINE), SITES, weights=[2, 1, 0])
    m.objective = pyo.Objective(expr=m.d.t, sense=pyo.maximize)
    return od.solve(m, rel_gap=1e-9)


def words(result, first):
    return next(line.split() for line in str(result).splitlines() if line.split()[:1] == [first])


def test_it_shows_labels_amounts_and_each_design_once(plan):
    assert list(map(float, words(plan, "east")[1:])) == pytest.approx([1, 1 / 3, 2.5], rel=1e-3)
    assert "\nd, a\n" in str(plan)
    assert str(plan).count("east") == 1
    assert words(plan, "middle")[-1] == "1"
    assert "<th>east</th>" in plan._repr_html_()


def test_it_shows_use_limit_and_price_of_the_first_constraints(plan):
    assert words(plan, "budget")[1:4] == ["10", "<=", "10"]
    assert float(words(plan, "budget")[4]) == pytest.approx(50**0.5 / 10, rel=1e-4)
    assert "8 of 21 constraints" in str(plan)
    assert plan.constraints.loc["caps[19]"].tolist()[1:] == pytest.approx([2.5, 119, 0], rel=1e-3)


def test_shares_and_counts_need_no_column_of_amounts():
    for runs in (None, 4):
        text = str(od.optimize(od.DOptimal(LINE), SITES, runs=runs))
        assert "east" in text
        assert "amount" not in text
        assert "constraint" not in text


def test_a_proved_value_does_not_read_as_a_proved_optimum():
    table = od.grid(x=[-1, -0.5, 0, 0.3, 1])
    model = od.Regression.linear(lambda x: [1, x, x**2])
    result = od.optimize(od.AOptimal(model), table, max_iterations=0)
    assert (result.status, result.proved) == ("iteration_limit", True)
    assert "this design's value is proved, but a better design may exist" in str(result)


def test_the_tables_are_copies(plan):
    amounts = plan.amounts["d"]
    amounts[:] = 0
    assert plan.amounts["d"].sum() > 7


@pytest.mark.parametrize("by", ["file", "pickle"])
def test_the_whole_plan_is_saved(plan, tmp_path, by):
    od.save(plan, tmp_path / "plan.json")
    loaded = od.load(tmp_path / "plan.json") if by == "file" else pickle.loads(pickle.dumps(plan))
    assert loaded.designs == plan.designs
    pd.testing.assert_series_equal(loaded.amounts["d"], plan.amounts["d"], check_exact=True)
    pd.testing.assert_frame_equal(loaded.constraints, plan.constraints, check_exact=True)
    assert str(loaded) == str(plan)


def test_a_model_with_integers_says_that_it_has_no_prices():
    m = od.build_model(od.DOptimal(od.Regression.linear(lambda x: [1, x])), [0, 1, 2], runs=2)
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "x") <= 1)
    prices = od.solve(m).shadow_prices
    for key in ("budget", m.budget):
        with pytest.raises(KeyError, match="with integers has none"):
            prices[key]
