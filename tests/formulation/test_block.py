"""A CriterionBlock in the user's own model, on their own variables."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, all_counts, assert_optimum, e_cuts, full_lp, score, table
from problems import LINE, PARABOLA

import pyomo_design as od

SITES = table(9).set_axis([f"site {letter}" for letter in "ihgfedcba"])
X, COST = SITES["x"].to_numpy(), SITES["cost"].to_numpy()


def subsets(size):
    return np.array(list(itertools.product([0, 1], repeat=size)))


def maximise(m, expression):
    m.objective = pyo.Objective(expr=expression, sense=pyo.maximize)


def sensors(name="eE", budget=6.5):
    m = pyo.ConcreteModel()
    m.open = pyo.Var(sorted(SITES.index), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(SITES["cost"][i] * m.open[i] for i in m.open) <= budget)
    m.precision = od.CriterionBlock(CRITERIA[name], SITES, weights=m.open)
    maximise(m, m.precision.t)
    return m


def best_subset(name, budget=6.5):
    plans = subsets(len(X))
    return score(name, X, plans[plans @ COST <= budget]).max()


@pytest.mark.parametrize("name", ["eE", "D", "A"])
def test_binaries_as_weights_match_brute_force(name, solver):
    m = sensors(name)
    result = od.solve(m, solver)
    assert_optimum(result, best_subset(name))
    chosen = [i for i in SITES.index if m.open[i].value == 1]
    assert result.designs["precision"].points.index.tolist() == chosen
    assert result.design.counts.tolist() == [1] * len(chosen)
    assert m.precision.t.value == result.value == result.criteria["precision"].value


def test_one_binary_opens_three_rows(solver):
    m = pyo.ConcreteModel()
    m.station = pyo.Var(range(3), domain=pyo.Binary)
    m.one_less = pyo.Constraint(expr=sum(m.station.values()) <= 2)
    weights = [(1 + row % 3) * m.station[row % 3] for row in range(9)]
    m.d = od.CriterionBlock(CRITERIA["D"], SITES, weights=weights)
    maximise(m, m.d.t)
    plans = np.tile([plan * [1, 2, 3] for plan in subsets(3) if plan.sum() <= 2], 3)
    result = od.solve(m, solver)
    assert_optimum(result, score("D", X, plans).max())
    assert len(result.design.weights) == 6


def test_a_weight_may_fall_with_a_variable_or_be_a_number(solver):
    m = pyo.ConcreteModel()
    m.closed = pyo.Var(range(7), domain=pyo.Binary)
    m.savings = pyo.Constraint(expr=sum(m.closed.values()) >= 5)
    weights = [0.5, 0, *(2 - 2 * each for each in m.closed.values())]
    m.e = od.CriterionBlock(DECAY_E, SITES, weights=weights)
    maximise(m, m.e.t)
    plans = np.array([[0.5, 0, *(2 - 2 * plan)] for plan in subsets(7) if plan.sum() >= 5])
    result = od.solve(m, solver)
    assert_optimum(result, score("eE", X, plans).max())
    assert result.amounts["e"].iloc[0] == 0.5


def test_two_studies_share_one_budget(solver):
    """For one run, D is 1 on a line and (4/27)^(1/3) on a parabola. Both grow with the runs."""
    line, m = od.Regression.linear(lambda z: [1, z]), pyo.ConcreteModel()
    m.first, m.second = pyo.Block(), pyo.Block()
    m.first.n = pyo.Var(range(5), domain=pyo.NonNegativeReals)
    m.second.n = pyo.Var(LINE.index, domain=pyo.NonNegativeReals)
    levels = od.grid(z=np.linspace(-1, 1, 5))
    m.first.d = od.CriterionBlock(od.DOptimal(line), levels, weights=m.first.n)
    m.second.d = od.CriterionBlock(od.DOptimal(PARABOLA), LINE, weights=m.second.n)
    m.budget = pyo.Constraint(expr=3 * sum(m.first.n.values()) + sum(m.second.n.values()) <= 60)
    m.least = pyo.Var()
    m.both = pyo.Constraint([1, 2], rule=lambda m, k: m.least <= (m.first, m.second)[k - 1].d.t)
    maximise(m, m.least)
    result, expected = od.solve(m, solver), 60 / (3 + (27 / 4) ** (1 / 3))
    assert_optimum(result, expected)
    assert list(result.designs) == ["first.d", "second.d"]
    assert result.design == result.designs["first.d"]
    assert result.amounts["first.d"].tolist() == pytest.approx([expected / 2] * 2, rel=1e-2)
    assert result.shadow_prices[m.budget] == pytest.approx(expected / 60, rel=1e-4)


def test_two_criteria_on_the_same_integers(solver):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(SITES.index, domain=pyo.NonNegativeIntegers)
    m.runs = pyo.Constraint(expr=sum(m.n.values()) == 4)
    m.e = od.CriterionBlock(DECAY_E, SITES, weights=m.n)
    m.d = od.CriterionBlock(CRITERIA["D"], SITES.iloc[::-1], weights=m.n)
    plans = all_counts(9, 4)
    floor = 0.97 * score("D", X, plans).max()
    m.floor = pyo.Constraint(expr=m.d.t >= floor)
    maximise(m, m.e.t)
    expected = score("eE", X, plans[score("D", X, plans) >= floor]).max()
    assert expected < score("eE", X, plans).max()
    assert_optimum(od.solve(m, solver), expected)


@pytest.mark.parametrize("form", ["var", "expression", "dict", "series", "list", "slice"])
def test_weights_are_matched_by_label_and_a_list_by_order(form):
    m, shuffled = pyo.ConcreteModel(), sorted(SITES.index)
    m.site = pyo.Block(shuffled, rule=lambda b, i: b.add_component("n", pyo.Var(bounds=(0, 1))))
    m.n = pyo.Reference(m.site[:].n)
    m.same = pyo.Expression(shuffled, rule=lambda m, i: 1 * m.n[i])
    weights = {
        "var": m.n,
        "expression": m.same,
        "dict": dict(m.n.items()),
        "series": pd.Series(dict(m.n.items())),
        "list": [m.n[i] for i in SITES.index],
        "slice": m.site[:].n,
    }[form]
    m.e = od.CriterionBlock(DECAY_E, SITES, weights=weights)
    m.total = pyo.Constraint(expr=od.weighted_sum(m.e, np.ones(9)) == 1)
    m.budget = pyo.Constraint(expr=od.weighted_sum(m.e, "cost") <= 1.8)
    maximise(m, m.e.t)
    assert_optimum(od.solve(m), full_lp(e_cuts(X), [(None, COST, 1.8)]))
    assert sum(SITES["cost"][i] * m.n[i].value for i in shuffled) <= 1.8 + 1e-7


@pytest.mark.parametrize("pilot", [{"x": [0.3, 0.3, 5]}, {"x": [0.3, 5], "count": [2, 1]}])
def test_previous_runs_count_as_amounts_of_one(pilot):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(SITES.index, domain=pyo.NonNegativeIntegers)
    m.runs = pyo.Constraint(expr=sum(m.n.values()) <= 2)
    m.d = od.CriterionBlock(CRITERIA["D"], SITES, weights=m.n, previous=pilot)
    maximise(m, m.d.t)
    plans = all_counts(9, 2)
    plans = np.c_[plans, np.tile([2, 1], (len(plans), 1))]
    assert_optimum(od.solve(m), score("D", [*X, 0.3, 5], plans).max())


def test_blocks_from_a_rule_in_an_abstract_model():
    def study(b, budget):
        b.open = pyo.Var(SITES.index, domain=pyo.Binary)
        b.e = od.CriterionBlock(DECAY_E, SITES, weights=b.open)
        b.budget = pyo.Constraint(expr=od.weighted_sum(b.e, "cost") <= budget)

    abstract = pyo.AbstractModel()
    abstract.study = pyo.Block([4, 6], rule=study)
    abstract.both = pyo.Objective(rule=lambda m: -m.study[4].e.t - m.study[6].e.t)
    result = od.solve(abstract.create_instance())
    assert_optimum(result, -best_subset("eE", 4) - best_subset("eE", 6))
    assert list(result.criteria) == ["study[4].e", "study[6].e"]


def test_a_rule_may_return_the_block():
    m = sensors()
    m.del_component(m.objective)
    m.del_component(m.precision)
    m.by = pyo.Block(
        ["D", "eE"], rule=lambda b, name: od.CriterionBlock(CRITERIA[name], SITES, weights=m.open)
    )
    maximise(m, m.by["D"].t)
    assert_optimum(od.solve(m), best_subset("D"))


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_solved_model_is_independent(copy):
    m = sensors()
    od.solve(m)
    other, held = copy(m), [each.value for each in m.open.values()]
    other.budget.set_value(od.weighted_sum(other.precision, "cost") <= 9)
    assert_optimum(od.solve(other), best_subset("eE", 9))
    assert [each.value for each in m.open.values()] == held
    assert_optimum(od.solve(m), best_subset("eE"))


def test_a_study_that_is_not_worth_its_cost_is_left_out():
    m = sensors("D")
    m.objective.expr = m.precision.t - 10 * od.weighted_sum(m.precision, "cost")
    result = od.solve(m)
    assert (result.status, result.value, result.design) == ("optimal", 0, None)
    assert "every weight of 'precision' is 0" in result.message


def test_the_least_cost_of_a_precision(solver):
    m, plans = sensors("D", budget=100), subsets(9)
    m.objective.deactivate()
    m.cost = pyo.Objective(expr=od.weighted_sum(m.precision, "cost"))
    m.precision.t.setlb(0.8)
    assert_optimum(od.solve(m, solver), (plans @ COST)[score("D", X, plans) >= 0.8].min())


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda m: dict(list(m.n.items())[1:]), "table has the label 'site .'"),
        (lambda m: {**dict(m.n.items()), "moon": 1}, "weights have the label 'moon'"),
        (lambda m: [each**2 for each in m.n.values()], "'site i'.* is nonlinear"),
        (lambda m: [m.free, *[1] * 8], "'site i', free, can be negative"),
        (lambda m: [1 - each for each in m.n.values()], "can be negative"),
        (lambda m: [-1] * 9, "can be negative"),
        (lambda m: [np.nan] * 9, "NaN"),
        (lambda m: ["1"] * 9, "number or a linear expression"),
        (lambda m: [1] * 8, "8 weights for 9"),
        (lambda m: m.free, "an entry for each row"),
        (lambda m: "cost", "must be an indexed Var"),
    ],
)
def test_bad_weights_are_named_and_the_model_stays_usable(weights, message):
    m = pyo.ConcreteModel()
    m.n, m.free = pyo.Var(SITES.index, bounds=(0, 2)), pyo.Var()
    with pytest.raises(od.InputError, match=message):
        m.e = od.CriterionBlock(DECAY_E, SITES, weights=weights(m))
    m.e = od.CriterionBlock(DECAY_E, SITES, weights=m.n)
    maximise(m, m.e.t)
    assert_optimum(od.solve(m), score("eE", X, np.full(9, 2.0)))


def test_a_weight_that_has_become_negative_is_refused_in_the_solve():
    m = sensors()
    m.open["site a"].domain = pyo.Reals
    with pytest.raises(od.InputError, match=r"'site a'.*can be negative"):
        od.solve(m)


@pytest.mark.parametrize("door", [od.solve, od.add_cuts])
def test_a_model_needs_a_criterion(door):
    with pytest.raises(od.InputError, match="no active criterion"):
        door(pyo.ConcreteModel())
