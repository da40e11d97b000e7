"""A mistake in a user's `linearize` is refused, where it would give a false optimum."""

import numpy as np
import pytest
from problems import LINE, PARABOLA

import pyomo_design as od


class Determinant(od.Criterion):
    """D with a little known information, whose derivatives pass through a `mistake`."""

    def __init__(self, mistake):
        super().__init__(PARABOLA)
        self._mistake = mistake

    def linearize(self, points, weights):
        f = np.vander(points["x"].to_numpy(), 3).T
        matrix = (f * weights) @ f.T + 1e-7 * np.eye(3)
        value = np.linalg.det(matrix) ** (1 / 3)
        slopes = value / 3 * (f * np.linalg.solve(matrix, f)).sum(0)
        return value, self._mistake(slopes, weights)


@pytest.mark.parametrize(
    "mistake",
    [lambda g, w: g / 10, lambda g, w: g * 10, lambda g, w: -g, lambda g, w: g * (w > 0)],
    ids=["too small", "too large", "sign", "none at weight 0"],
)
def test_wrong_derivatives_are_refused(mistake):
    with pytest.raises(od.InputError, match="Check the derivatives"):
        od.optimize(Determinant(mistake), LINE)


@pytest.mark.parametrize(
    "harmless",
    [lambda g, w: g, lambda g, w: g - g @ w, lambda g, w: g * (1 + 1e-7)],
    ids=["exact", "directional", "rounded"],
)
def test_right_ones_are_not(harmless):
    result = od.optimize(Determinant(harmless), LINE, rel_gap=1e-4)
    assert result.value == pytest.approx((4 / 27) ** (1 / 3), rel=2e-4)
