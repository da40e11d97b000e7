"""Descents go on until they converge, also along a valley that is thin and curved."""

import numpy as np
import pytest

import pyomo_design as od
from pyomo_design.control import Clock
from pyomo_design.search.descent import follow_valleys


def lanczos(x, b1, b2, b3, b4, b5, b6):
    return b1 * np.exp(-b2 * x) + b3 * np.exp(-b4 * x) + b5 * np.exp(-b6 * x)


# Lanczos1 of NIST's Statistical Reference Datasets: the certified values, and the data's x.
CERTIFIED = [0.095100000027, 1.0000000001, 0.86070000013, 3.0000000002, 1.5575999998, 5.0000000001]
X = np.arange(24) / 20
WITNESS = [
    0.0760800000216001,
    0.8830423248890921,
    0.8316144427136075,
    2.8993913266624634,
    1.6057053878424437,
    4.973956025555625,
]
NEARLY_OPTIMAL = od.Design(
    {"x": X[[0, 1, 2, 5, 6, 11, 18, 23]]},
    [0.16351308, 0.05359496, 0.12049608, 0.11313018, 0.05286529, 0.16399294, 0.16594537, 0.1664621],
)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_far_end_of_a_valley_that_falls_by_parts_in_a_hundred_thousand(seed):
    def squared_change(x):
        return (lanczos(x, *WITNESS) - lanczos(x, *CERTIFIED)) ** 2

    names = [f"b{number}" for number in range(1, 7)]
    nominal = dict(zip(names, CERTIFIED, strict=True))
    region = od.Box({name: (0.8 * value, 1.2 * value) for name, value in nominal.items()})
    criterion = od.ExtendedG(od.Regression(lanczos, nominal), region)
    found = od.evaluate(criterion, NEARLY_OPTIMAL, candidates=X, prove=False, seed=seed)
    misfit = squared_change(NEARLY_OPTIMAL.points["x"].to_numpy()) @ NEARLY_OPTIMAL.weights
    assert found.value == pytest.approx(misfit / squared_change(X).max(), rel=1e-8)


@pytest.mark.parametrize("steepness", [10, 1e5])
@pytest.mark.parametrize("edge", [2, 0.5])
def test_rosenbrocks_valley_is_followed_to_its_minimum_or_to_a_bound(steepness, edge):
    def objective(z, rows):
        x, y = z.T
        residual = np.stack([steepness * (y - x**2), 1 - x], axis=1)
        slopes = np.zeros((len(z), 2, 2))
        slopes[:, 0, 0], slopes[:, 0, 1], slopes[:, 1, 0] = -2 * steepness * x, steepness, -1
        return 1 + (residual**2).sum(1), (residual[:, None] @ slopes)[:, 0], slopes.mT @ slopes

    start, low, high = np.array([[-1.2, 1.44]]), np.full(2, -2.0), np.array([edge, 2.0])
    end = follow_valleys(objective, start, low, high, sizes=np.ones(1), clock=Clock())[0]
    assert end == pytest.approx([min(edge, 1), min(edge, 1) ** 2], abs=1e-4)
