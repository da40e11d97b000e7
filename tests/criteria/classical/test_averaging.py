"""`IOptimal` over a Box."""

import numpy as np
import pytest
from problems import PARABOLA

import pyomo_design as od


def test_a_parabola_has_the_textbook_design():
    space = od.Box({"x": (-1, 1)})
    result = od.optimize(od.IOptimal(PARABOLA, over=space), space)
    assert result.value == pytest.approx(15 / 32)
    assert list(result.design.weights) == pytest.approx([0.25, 0.5, 0.25], abs=1e-4)
    assert not result.proved


def test_an_axis_along_which_the_response_falls_fast_gets_more_nodes():
    model = od.Regression(lambda t, u, v, s, a: a * u * v * s * np.exp(-t), {"a": 1})
    over = od.Box({"u": (0, 1), "v": (0, 1), "s": (2, 2), "t": (0, 500)})
    design = od.Design({"t": [0], "u": [1], "v": [1], "s": [1]})
    value = od.evaluate(od.IOptimal(model, over=over), design).value
    assert value == pytest.approx(3 * 3 / 4 * 1000, rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "bounds", "message"),
    [
        (od.IOptimal, {"z": (0, 1)}, "missing the factor 'x'"),
        (od.IOptimal, {"x": (0, 1), "z": (0, 1)}, "'z'"),
        (od.GOptimal, {"x": (0, 1)}, "Only IOptimal"),
    ],
)
def test_bad_boxes(kind, bounds, message):
    with pytest.raises(od.InputError, match=message):
        kind(PARABOLA, over=od.Box(bounds))
