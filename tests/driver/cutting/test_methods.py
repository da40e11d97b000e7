"""Every criterion under a cost constraint, with each method and each solver."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import DECAY, assert_optimum, table

import pyomo_design as od

REGION = od.Box({"a": (0.5, 2), "b": (0.2, 2)})
CANDIDATES = table(9)
CRITERIA = {
    "eE": od.ExtendedE(DECAY, REGION),
    "ec": od.ExtendedC(DECAY, REGION, lambda a, b: a / b),
    "eG": od.ExtendedG(DECAY, REGION),
    "D": od.DOptimal(DECAY),
    "A": od.AOptimal(DECAY),
    "E": od.EOptimal(DECAY),
    "c": od.COptimal(DECAY, lambda a, b: a / b),
    "G": od.GOptimal(DECAY),
    "I": od.IOptimal(DECAY),
}


def budget(m):
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 1.25)


@cache
def solved(name, method, solver):
    options = {"method": method, "solver": solver, "prove": False, "effort": 0.25}
    return od.optimize(CRITERIA[name], CANDIDATES, constraints=budget, **options)


def assert_agrees(name, method, solver):
    result = solved(name, method, solver)
    assert_optimum(result, solved(name, "auto", "highs").value)
    assert result.design.weights @ result.design.points["cost"] == pytest.approx(1.25, abs=1e-7)


@pytest.mark.parametrize("name", CRITERIA)
def test_the_solvers_agree(name, solver):
    assert_agrees(name, "auto", solver)


@pytest.mark.parametrize("method", ["kelley", "level"])
@pytest.mark.parametrize("name", CRITERIA)
def test_the_methods_agree(name, method):
    assert_agrees(name, method, "highs")


@pytest.mark.parametrize(("name", "method"), [("eE", "kelley"), ("D", "level")])
def test_each_method_runs_on_each_solver(name, method, solver):
    assert_agrees(name, method, solver)


@pytest.mark.parametrize("method", ["kelley", "level"])
def test_the_methods_handle_a_floor_on_a_second_criterion(method):
    def floor(m):
        m.floor = pyo.Constraint(expr=od.add_criterion(m, "g", CRITERIA["G"]).t >= 0.49)

    free, auto, other = (
        od.optimize(CRITERIA["A"], CANDIDATES, constraints=constraints, method=each)
        for constraints, each in ((None, "auto"), (floor, "auto"), (floor, method))
    )
    assert_optimum(other, auto.value)
    assert other.value < 0.999 * free.value


def test_a_gap_that_doubles_cannot_close_stalls_early():
    growth = od.Regression(lambda time, a, k: a * np.exp(k * time), {"a": 2, "k": 0.5})
    result = od.optimize(od.DOptimal(growth), [1, 2, 100])
    assert len(result.history) < 200
    assert result.bound >= 98 * np.exp(51) * (1 - 1e-6)  # half the weight on each of 2 and 100


def test_auto_needs_fewer_iterations_than_the_others():
    def iterations(method):
        return sum(len(solved(name, method, "highs").history) for name in CRITERIA)

    assert iterations("auto") < min(iterations("kelley"), iterations("level"))
