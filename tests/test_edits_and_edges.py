"""Models that were edited after they were built, and features in unusual company."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from problems import decay

import pyomo_design as od

DECAY = od.Regression(decay, {"a": 1, "rate": 1})
D = od.DOptimal(DECAY)
TIMES, SPACE = np.linspace(0, 3, 7), od.Box({"time": (0, 3)})


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: table[::-1],
        lambda table: table[::-1].reset_index(drop=True),
        lambda table: table * 2,
        lambda table: table[:3],
    ],
)
def test_moved_candidates_are_refused(edit):
    m = od.build_model(D, TIMES)
    original, m.candidates = m.candidates, edit(m.candidates)
    for use in (od.solve, lambda m: od.weighted_sum(m, "time")):
        with pytest.raises(od.InputError, match="Build a new model"):
            use(m)
    m.candidates = original.assign(note="kept")
    result = od.solve(m)
    assert result.value == pytest.approx(np.exp(-1) / 2)
    assert set(result.design.points["note"]) == {"kept"}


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


@pytest.mark.parametrize("columns", [lambda x: [1, x / np.max(x)], lambda x: [1, x - np.mean(x)]])
def test_regressors_must_act_point_by_point(columns):
    with pytest.raises(od.InputError, match="point by point"):
        od.optimize(od.AOptimal(od.Regression.linear(columns)), [0, 1, 2, 9])


@pytest.mark.parametrize("kind", [od.GOptimal, od.IOptimal])
def test_there_must_be_something_to_predict(kind):
    line = od.Regression(lambda time, a: a * time, {"a": 1})
    with pytest.raises(od.InputError, match="nothing to estimate"):
        od.optimize(kind(line, over=[0.0]), TIMES)
