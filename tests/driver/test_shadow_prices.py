"""A shadow price is the change of the value for a unit rise of the right-hand side."""

import operator

import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, table
from problems import BOX3, EX3, GRID3, mean_time

import pyomo_design as od


def test_the_price_of_the_mean_time_in_example_3(solver):
    result = od.optimize(
        od.ExtendedE(EX3, BOX3),
        GRID3,
        constraints=mean_time(2),
        solver=solver,
        prove=False,
        effort=0.25,
    )
    assert result.shadow_prices["mean_time"] == pytest.approx(0.0379, abs=5e-5)


def model(name, sense):
    """The best design, or the cheapest that is good enough. Each right-hand side is a Param."""
    m = od.build_model(CRITERIA[name], table(30))
    m.rise = pyo.Param(["total", "floor", "c"], mutable=True, initialize=0.0)
    m.total.set_value(sum(m.w.values()) == 1 + m.rise["total"])
    if sense == "minimize":
        m.floor = pyo.Constraint(expr=10 * m.t >= {"eE": 0.3, "D": 1.5}[name] + m.rise["floor"])
        m.objective.deactivate()
        m.cost = pyo.Objective(expr=od.weighted_sum(m, "cost"))
    return m


def assert_prices(m, names, solver):
    prices = od.solve(m, solver).shadow_prices
    for name in names:
        values = []
        for rise in (-1e-3, 1e-3):
            m.rise[name] = rise
            values.append(od.solve(m, rel_gap=1e-8).value)
        m.rise[name] = 0
        assert abs(values[1] - values[0]) > 1e-6
        assert prices[name] == pytest.approx((values[1] - values[0]) / 2e-3, rel=2e-3)


@pytest.mark.parametrize("name", ["eE", "D"])
@pytest.mark.parametrize("sense", ["maximize", "minimize"])
@pytest.mark.parametrize(
    ("relation", "limit"), [(operator.le, 0.43), (operator.ge, 2.33), (operator.eq, 2.33)]
)
def test_a_price_is_the_finite_difference(name, sense, relation, limit, solver):
    m = model(name, sense)
    m.c = pyo.Constraint(expr=relation(od.weighted_sum(m, "x"), limit + m.rise["c"]))
    assert_prices(m, ["c"], solver)


@pytest.mark.parametrize("name", ["eE", "D"])
def test_the_total_and_a_floor_have_prices_too(name, solver):
    assert_prices(model(name, "minimize"), ["total", "floor"], solver)


@pytest.mark.parametrize(("low", "high"), [(0, 0.43), (2.33, 4)])
def test_a_range_is_priced_at_the_end_that_binds(low, high, solver):
    m = model("eE", "maximize")
    m.c = pyo.Constraint(expr=(low + m.rise["c"], od.weighted_sum(m, "x"), high + m.rise["c"]))
    assert_prices(m, ["c"], solver)


def test_prices_carry_full_names_and_a_slack_constraint_is_free(solver):
    m = od.build_model(CRITERIA["eE"], table(30))
    m.site = pyo.Block()
    m.site.cap = pyo.Constraint([0.5, 3], rule=lambda _, most: od.weighted_sum(m, "x") <= most)
    prices = od.solve(m, solver).shadow_prices
    assert list(prices.index) == ["total", "site.cap[0.5]", "site.cap[3]"]
    assert prices["site.cap[0.5]"] > 0
    assert prices["site.cap[3]"] == 0
