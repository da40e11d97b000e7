"""Whole runs on a labelled table, beside a second criterion, and on a box."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from problems import decay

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
    result = od.optimize(D, SPACE, runs=runs, constraints=budget)
    assert 0.85 * optimum < result.value <= optimum * (1 + 1e-6) <= result.bound


def test_whole_runs_on_a_box_cannot_meet_an_equation():
    def exactly(m):
        m.mean = pyo.Constraint(expr=od.weighted_sum(m, "time") == 0.777)

    with pytest.raises(od.InputError, match="'mean' cannot be met exactly"):
        od.optimize(D, SPACE, runs=3, constraints=exactly)
