"""Whole runs on a labelled table, beside a second criterion, and on a box."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from experiments import one_equation
from problems import EX3, area, decay

import pyomo_design as od

DECAY = od.Regression(decay, {"a": 1, "rate": 1})
D = od.DOptimal(DECAY)
TIMES, SPACE = np.linspace(0, 3, 7), od.Box({"time": (0, 3)})


def test_whole_runs_on_a_table_with_two_levels():
    table = pd.DataFrame({"time": TIMES}, pd.MultiIndex.from_product([["site"], range(7)]))
    design = od.optimize(D, table, runs=4).design
    assert design.points.index.tolist() == [("site", 0), ("site", 2)]


def test_a_criterion_at_zero_does_not_hide_one_that_is_not():
    m = od.build_model(od.COptimal(DECAY, [1, 0]), TIMES, runs=1)
    d = od.add_criterion(m, "d", D)
    m.objective.set_value(m.t + d.t)
    result = od.solve(m)
    assert (result.status, result.value) == ("optimal", pytest.approx(1))
    assert result.criteria["d"].value == 0


@pytest.mark.parametrize(("runs", "limit"), [(2, 0.2), (3, 0.05), (10, 0.01)])
def test_whole_runs_on_a_box_under_a_tight_budget(runs, limit):
    """All runs but one are at time 0, and that one takes the whole budget."""

    def budget(m):
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, "time") <= limit)

    late = runs * limit
    optimum = np.sqrt(runs - 1) / runs * late * np.exp(-late)
    result = od.optimize(D, SPACE, runs=runs, constraints=budget, effort=0.25)
    assert 0.9999 * optimum < result.value <= optimum * (1 + 1e-6) <= result.bound


def test_whole_runs_on_a_box_cannot_meet_an_equation():
    def exactly(m):
        m.mean = pyo.Constraint(expr=od.weighted_sum(m, "time") == 0.777)

    with pytest.raises(od.InputError, match="'mean' cannot be met exactly"):
        od.optimize(D, SPACE, runs=3, constraints=exactly)


def test_seven_runs_on_a_square_leave_the_grid():
    model = od.Regression.linear(lambda a, b: [1, a, b, a * b, a * a, b * b])
    square = od.Box({"a": (-1, 1), "b": (-1, 1)})
    result = od.optimize(
        od.DOptimal(model), square, runs=7, callback=lambda row: row.value > 0.4502
    )
    assert result.value == pytest.approx(0.450294, abs=1e-6)


def test_clusters_are_merged_under_a_prior():
    rng = np.random.default_rng(2)
    draws = {"ka": 4.298 + rng.uniform(-1, 1, 1000), "ke": 0.05884 + rng.uniform(-0.01, 0.01, 1000)}
    criterion = od.COptimal(EX3, area, prior=od.Prior.discrete(draws))
    assert len(od.optimize(criterion, od.Box({"time": (0, 48)})).design.weights) == 3


@pytest.mark.parametrize("runs", [None, 2])
def test_no_run_on_a_box_is_one_that_the_model_rules_out(runs):
    """The output a·x may not pass 2, so the most informative run has x = 2."""
    equation = one_equation(lambda y, x, a: y == a * x, bounds=(0, 2))
    criterion = od.DOptimal(od.Regression.from_experiment(equation))
    result = od.optimize(criterion, od.Box({"x": (0, 5)}), runs=runs)
    assert result.design.points["x"].max() <= 2 + 1e-6
    assert result.value == pytest.approx(4, rel=1e-4)
