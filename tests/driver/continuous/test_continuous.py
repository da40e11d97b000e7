import numpy as np
import pyomo.environ as pyo
import pytest
from problems import (
    BOX3,
    BOX4,
    EX3,
    EX4,
    PARABOLA,
    area,
    full_quadratic,
    mean_time,
    peak,
    peak_time,
)

import pyomo_design as od

DAY = od.Box({"time": (0, 24)})
WIDER = od.Box({"a": (16.8, 26.8), "ke": (0.01884, 0.09884), "ka": (0.298, 8.298)})


@pytest.mark.parametrize(
    ("criterion", "optimum", "times"),
    [
        (od.ExtendedE(EX3, BOX3), 0.28106, [0.178, 1.52, 20.95]),
        (od.ExtendedE(EX3, WIDER), 0.2296, [0.156, 1.55, 19.7]),
        (od.ExtendedE(EX4, BOX4), 2.920e-4, [0.376, 2.26, 7.92]),
        (od.COptimal(EX3, area), 4.558e-4, [0.2327, 17.63]),
        (od.COptimal(EX3, peak_time), 35.54, [0.1793, 3.567]),
        (od.COptimal(EX3, peak), 1.0, [1.0122]),
    ],
)
def test_reference_optima_come_back_as_points(criterion, optimum, times):
    result = od.optimize(criterion, DAY)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=2.5e-4))
    assert result.design.points["time"].tolist() == pytest.approx(times, rel=5e-3)


def test_michaelis_menten(solver):
    model = od.Regression(lambda x, top, half: top * x / (half + x), {"top": 2, "half": 0.7})
    design = od.optimize(od.DOptimal(model), od.Box({"x": (0, 5)}), solver=solver).design
    assert design.points["x"].tolist() == pytest.approx([0.7 * 5 / (1.4 + 5), 5], rel=1e-3)
    assert design.weights == pytest.approx([0.5, 0.5], abs=1e-4)


def test_the_logistic_model():
    def chance(x, a, b):
        return 1 / (1 + np.exp(-a - b * x))

    def spread(x, a, b):
        return np.sqrt(chance(x, a, b) * (1 - chance(x, a, b)))

    model = od.Regression(chance, {"a": 1, "b": 2}, sd=spread)
    design = od.optimize(od.DOptimal(model), od.Box({"x": (-5, 5)})).design
    assert (1 + 2 * design.points["x"]).tolist() == pytest.approx([-1.5434, 1.5434], abs=1e-3)


@pytest.mark.parametrize("median", [10, 3.7137])
def test_the_median_dose_is_its_own_design(median):
    def chance(dose, ed50, h):
        return 1 / (1 + np.exp(-h * (np.log(dose) - np.log(ed50))))

    def spread(dose, ed50, h):
        return np.sqrt(chance(dose, ed50, h) * (1 - chance(dose, ed50, h)))

    model = od.Regression(chance, {"ed50": median, "h": 2}, sd=spread)
    result = od.optimize(od.COptimal(model, [1, 0]), od.Box({"dose": (0.1, 200)}))
    assert result.design.points["dose"].tolist() == pytest.approx([median])
    assert result.value == pytest.approx(1 / median**2, rel=1e-6)


def test_points_at_very_different_scales():
    model = od.Regression(
        lambda t, fast, slow: np.exp(-fast * t) + np.exp(-slow * t), {"fast": 1e3, "slow": 1e-3}
    )
    design = od.optimize(od.DOptimal(model), od.Box({"t": (0, 1e4)})).design
    assert design.points["t"].tolist() == pytest.approx([1e-3, 1e3], rel=2e-3)


def test_several_factors_give_the_product_of_their_designs():
    model = od.Regression(
        lambda x, y, a, b, c: a * np.exp(-b * x - c * y), {"a": 1, "b": 2, "c": 0.3}
    )
    design = od.optimize(od.DOptimal(model), od.Box({"x": (0, 3), "y": (0, 10)})).design
    expected = np.array([[0, 0], [0, 1 / 0.3], [1 / 2, 0]])
    assert design.points.to_numpy() == pytest.approx(expected, abs=3e-3)


def test_a_quadratic_in_three_factors_needs_only_three_levels():
    result = od.optimize(
        od.DOptimal(full_quadratic(3, 3)[0]), od.Box(dict.fromkeys("uvw", (-1, 1)))
    )
    assert result.value == pytest.approx(0.474478, rel=1e-5)
    assert set(result.design.points.to_numpy().ravel()) == {-1, 0, 1}


def test_g_over_the_whole_space():
    result = od.optimize(od.GOptimal(EX3), DAY)
    assert (result.value, result.proved) == (pytest.approx(1 / 3, rel=1e-5), False)


@pytest.mark.parametrize("criterion", [od.DOptimal(EX3), od.ExtendedE(EX3, BOX3)])
def test_a_constraint_holds_and_the_bound_covers_a_fine_grid(criterion):
    anywhere, fine = (
        od.optimize(criterion, space, constraints=mean_time(2), prove=False)
        for space in (DAY, np.arange(24001) / 1000)
    )
    assert anywhere.design.weights @ anywhere.design.points["time"] <= 2 + 1e-7
    assert anywhere.bound >= fine.value
    assert anywhere.value == pytest.approx(fine.value, rel=2e-5)
    assert len(anywhere.design.weights) == 3


def test_a_constraint_through_a_function_of_the_factors():
    def near_the_centre(m):
        m.spread = pyo.Constraint(expr=od.weighted_sum(m, lambda x: x**2) <= 0.3)

    result = od.optimize(od.DOptimal(PARABOLA), od.Box({"x": (-1, 1)}), constraints=near_the_centre)
    assert result.value == pytest.approx((0.3 * (0.3 - 0.3**2)) ** (1 / 3), rel=1e-6)
