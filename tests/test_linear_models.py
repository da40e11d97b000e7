"""Linear models that cannot be used as they are written."""

import numpy as np
import pytest

import pyomo_design as od


@pytest.mark.parametrize("columns", [lambda x: [1, x / np.max(x)], lambda x: [1, x - np.mean(x)]])
def test_regressors_must_act_point_by_point(columns):
    with pytest.raises(od.InputError, match="point by point"):
        od.optimize(od.AOptimal(od.Regression.linear(columns)), [0, 1, 2, 9])


@pytest.mark.parametrize("kind", [od.GOptimal, od.IOptimal])
def test_there_must_be_something_to_predict(kind):
    line = od.Regression(lambda time, a: a * time, {"a": 1})
    with pytest.raises(od.InputError, match="nothing to estimate"):
        od.optimize(kind(line, over=[0.0]), np.linspace(0, 3, 7))
