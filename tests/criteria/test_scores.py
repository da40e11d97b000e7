"""How the noise and a singular design enter a score."""

import numpy as np
import pytest
from problems import LINE, PARABOLA, full_quadratic
from test_regression import BOX, NOMINAL, X

import pyomo_design as od


def decay(x, a, b):
    return a * np.exp(-b * x)


DECAY = od.Regression(decay, NOMINAL)


@pytest.mark.parametrize(
    "criterion",
    [
        od.DOptimal,
        od.AOptimal,
        od.EOptimal,
        lambda model: od.COptimal(model, [0, 1]),
        lambda model: od.ExtendedE(model, BOX),
        lambda model: od.ExtendedC(model, BOX, lambda a, b: a / b),
    ],
    ids=["D", "A", "E", "c", "eE", "ec"],
)
def test_sd_is_not_taken_for_a_variance(criterion):
    one, three = (
        od.evaluate(criterion(od.Regression(decay, NOMINAL, sd=sd)), od.Design(X), prove=False)
        for sd in (1, 3)
    )
    assert three.value == pytest.approx(one.value / 9, rel=1e-6)


@pytest.mark.parametrize("support", [[1], [-1, 1], [0.1, 0.7], [-1, 1, 1]])
def test_a_singular_design_has_the_worst_a_score(support):
    # A pseudo-inverse would leave the missing direction out of the trace.
    assert od.evaluate(od.AOptimal(PARABOLA), od.Design(support)).value == 0


def test_a_search_that_starts_from_a_singular_design_leaves_it():
    result = od.optimize(od.AOptimal(PARABOLA), LINE, start=od.Design([-1, 1]))
    assert result.value == pytest.approx(3 / 8, rel=1e-6)


def test_a_optimality_on_an_11_cubed_grid_is_not_called_singular():
    model, table = full_quadratic(3, 11)
    result = od.optimize(od.AOptimal(model), table)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.334163, rel=1e-5))
