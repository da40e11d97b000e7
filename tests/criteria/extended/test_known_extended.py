"""`known=` on the extended criteria."""

import itertools

import numpy as np
import pandas as pd
import pytest
from dense import least_h
from problems import BOX2, CORNERS, EX2, LINE, PARABOLA, cubic, decay
from scipy.optimize import linprog

import pyomo_design as od

NOMINAL = {"a": 2.0, "rate": 0.5}
DECAY = od.Regression(decay, NOMINAL)
BOUNDS = {"a": (1, 3), "rate": (0.1, 2)}
TIMES = od.grid(time=[0, 0.5, 1, 2, 4.0])
KNOWN = np.array([[0.3, -0.1], [-0.1, 0.05]])


def area(a, rate):
    return a / rate


KINDS = {
    "E": (od.ExtendedE, {}),
    "c": (od.ExtendedC, {"g": area}),
    "G": (od.ExtendedG, {"over": TIMES}),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("K", [0, 2])
def test_the_optimum_is_that_of_a_dense_search(name, K):
    kind, arguments = KINDS[name]
    result = od.optimize(kind(DECAY, od.Box(BOUNDS), K=K, known=KNOWN, **arguments), TIMES)
    dense = least_h(decay, NOMINAL, BOUNDS, result.design, K=K, known=KNOWN, size=4000, **arguments)
    assert (result.status, result.value) == ("optimal", pytest.approx(dense, rel=2e-5))
    assert result.lower is None or result.lower <= dense


def test_in_a_linear_model_it_is_the_classical_criterion():
    known = np.diag([0.5, 0, 0.1])
    extended = od.optimize(od.ExtendedE(PARABOLA, od.Ball(1), known=known), LINE)
    f = np.vander(extended.design.points["x"], 3, increasing=True)
    least = np.linalg.eigvalsh(known + f.T * extended.design.weights @ f)[0]
    classical = od.optimize(od.EOptimal(PARABOLA, known=known), LINE)
    assert [extended.value, classical.value] == pytest.approx([least, least], rel=2e-6)


RIVALS = np.random.default_rng(0).uniform([1, 0.1], [3, 2], (30, 2))
NOMINALS = np.array([[2, 0.5], [1.5, 1]])


def cuts_by_hand():
    """For each pair of a rival and a nominal value, H's slope at each time, and its constant."""
    theta, nominal = np.array(list(itertools.product(RIVALS, NOMINALS))).transpose(1, 2, 0)
    time, move = TIMES["time"].to_numpy()[:, None], theta - nominal
    slopes = (decay(time, *theta) - decay(time, *nominal)) ** 2 / (move**2).sum(0)
    return slopes.T, (move * (KNOWN @ move)).sum(0) / (move**2).sum(0)


def finite_worst_case():
    region, nominals = (
        od.FiniteSet(pd.DataFrame(x, columns=[*NOMINAL])) for x in (RIVALS, NOMINALS)
    )
    return od.ExtendedE(DECAY, region, worst_case_over=nominals, known=KNOWN)


def test_a_finite_worst_case_is_one_lp():
    slopes, constants = cuts_by_hand()
    best = linprog(
        [0] * 5 + [-1], np.c_[-slopes, np.ones(len(slopes))], constants, [[1] * 5 + [0]], [1]
    )
    result = od.optimize(finite_worst_case(), TIMES, solver="glpk")
    assert result.proved
    assert result.value == pytest.approx(-best.fun, rel=1e-6)


@pytest.mark.parametrize(("runs", "solver"), [(1, "highs"), (4, "cbc")])
def test_whole_runs_share_what_is_known(runs, solver):
    slopes, constants = cuts_by_hand()
    choices = itertools.combinations_with_replacement(range(5), runs)
    best = max((constants + slopes[:, rows].sum(1)).min() for rows in choices) / runs
    result = od.optimize(finite_worst_case(), TIMES, runs=runs, solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))
    assert od.evaluate(finite_worst_case(), result.design).value == pytest.approx(best, rel=1e-6)


def test_one_run_is_enough_where_the_rest_is_known():
    criterion = od.ExtendedE(DECAY, od.Box(BOUNDS), known={"a": {"a": 4}})
    best = max(
        least_h(decay, NOMINAL, BOUNDS, od.Design({"time": [t]}), known=np.diag([4, 0]), size=4000)
        for t in TIMES["time"]
    )
    result = od.optimize(criterion, TIMES, runs=1)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=2e-5))


def test_it_rules_out_a_twin_that_no_design_can():
    twins = od.Regression(lambda x, a, b: a**2 + b * x, {"a": 1, "b": 1})
    region = od.Box({"a": (-2, 2), "b": (0, 2)})
    useless = od.optimize(od.ExtendedE(twins, region, known=np.diag([0, 1])), LINE)
    assert useless.status == "not_identifiable"
    useful = od.optimize(od.ExtendedE(twins, region, known=np.diag([0.01, 0])), LINE)
    assert useful.value == pytest.approx(0.01, rel=1e-6)  # at a = -1, b = 1


def test_a_box_of_nominal_values():
    known, design = np.diag([0.02, 0.01]), od.Design(CORNERS)
    criterion = od.ExtendedE(EX2, BOX2, worst_case_over=od.Box({"a": (0, 0.25)}), known=known)
    found = od.evaluate(criterion, design, prove=False)
    dense = [
        least_h(cubic, {"a": a, "b": 0.125}, BOX2.bounds, design, known=known, size=4000)
        for a in (0, 0.125, 0.25, found.worst_case["nominal_a"][0])
    ]
    assert found.value == pytest.approx(min(dense), rel=1e-5)


def test_a_bad_matrix_is_refused():
    with pytest.raises(od.InputError, match="semidefinite"):
        od.ExtendedG(DECAY, od.Box(BOUNDS), known=[[1, 2], [2, 1]])
