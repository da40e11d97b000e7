"""The conventions and the known limits that the manual states."""

import numpy as np
import pytest
from problems import LINE, PARABOLA

import pyomo_design as od

TIMES = np.array([0, 0.5, 1, 2, 4])
DESIGN = od.Design(TIMES)
RANGE = od.Box({"t": (0, 4)})
DECAY = od.Regression(lambda t, a, k: a * np.exp(-k * t), {"a": 2, "k": 0.5})
REGION = od.Box({"a": (1, 3), "k": (0.2, 1.5)})
NEARBY = od.Box({"k": (0.4, 0.6)})
RATES = {"k": [0.25, 1]}


def value(criterion, design=DESIGN):
    return od.evaluate(criterion, design, prove=False).value


def at_each_rate(make):
    return np.array([value(make(DECAY.with_nominal({"k": k}))) for k in RATES["k"]])


@pytest.mark.parametrize(
    ("criterion", "space", "proved"),
    [
        (od.DOptimal(DECAY, prior=od.Prior.discrete(RATES)), TIMES, True),
        (od.DOptimal(DECAY, prior=od.Prior.uniform(REGION, nodes=3)), TIMES, False),
        (od.DOptimal(DECAY, worst_case_over=od.FiniteSet(RATES)), TIMES, True),
        (od.DOptimal(DECAY, worst_case_over=REGION), TIMES, False),
        (od.GOptimal(DECAY, over=TIMES), RANGE, True),
        (od.GOptimal(DECAY), RANGE, False),
        (od.ExtendedG(DECAY, REGION), RANGE, False),
        (od.ExtendedE(DECAY, REGION, worst_case_over=NEARBY), TIMES, True),
        (od.ExtendedE(DECAY, REGION, scale="nominal", worst_case_over=NEARBY), TIMES, False),
    ],
)
def test_what_rests_on_a_search_or_a_quadrature_is_not_called_proved(criterion, space, proved):
    assert od.evaluate(criterion, DESIGN, candidates=space, effort=0.1).proved == proved


def test_exact_runs_on_a_box_have_the_bound_of_fractional_ones():
    result = od.optimize(od.DOptimal(PARABOLA), od.Box({"x": (-1, 1)}), runs=4)
    assert result.status == "stalled"
    assert [result.value, result.bound] == pytest.approx([0.5, (4 / 27) ** (1 / 3)], rel=1e-4)


def test_a_ball_is_in_raw_units_whatever_the_scale():
    model = od.Regression(lambda t, k: t * k**2, {"k": 4})  # H = (k + 4)²·scale²
    criterion = od.ExtendedE(model, od.Ball(1), scale={"k": 2})
    assert value(criterion, od.Design([1])) == pytest.approx(7**2 * 2**2)


def test_the_nominal_scale_is_that_of_the_nominal_value_in_force():
    model = od.Regression(lambda t, k: t * k, {"k": 4})  # H = scale²
    others = od.FiniteSet({"k": [2, 3]})
    criterion = od.ExtendedE(model, od.Box({"k": (1, 5)}), scale="nominal", worst_case_over=others)
    assert value(criterion, od.Design([1])) == pytest.approx(2**2)


def test_classical_g_adds_the_variances_of_the_responses():
    model = od.Regression(lambda t, a, b: (a * t, b * t), {"a": 1, "b": 1}, sd=[1, 5])
    assert value(od.GOptimal(model, over=[1]), od.Design([1])) == pytest.approx(1 / 2)


@pytest.mark.parametrize(
    "make", [od.EOptimal, lambda model, **prior: od.GOptimal(model, over=TIMES, **prior)]
)
def test_under_a_prior_e_and_g_take_the_harmonic_mean(make):
    averaged = value(make(DECAY, prior=od.Prior.discrete(RATES, [1, 3])))
    assert averaged == pytest.approx(1 / ([0.25, 0.75] @ (1 / at_each_rate(make))))


def test_standardize_divides_by_the_local_optima_without_constraints():
    def early(m):
        m.w[4].fix(0)

    criterion = od.DOptimal(DECAY, worst_case_over=od.FiniteSet({"k": [0.25]}), standardize=True)
    # Half the runs at 0 and half at t have the value t·exp(−k·t), which is best at t = 4.
    result = od.optimize(criterion, TIMES, constraints=early)
    assert result.value == pytest.approx(2 * np.exp(-0.5) / (4 * np.exp(-1)), rel=1e-5)


@pytest.mark.parametrize(
    ("number", "regular", "singular"),
    [(lambda x: x, 1e-10, 1e-13), (float, 1e-6, 1e-9)],
    ids=["traced", "black box"],
)
def test_the_tolerance_of_rank(number, regular, singular):
    line = od.DOptimal(od.Regression(lambda x, a, b: a + b * number(x), {"a": 1, "b": 1}))
    assert value(line, od.Design([1, 1 + regular])) > 0
    assert value(line, od.Design([1, 1 + singular])) == 0


def test_the_tolerance_of_range():
    prediction = od.COptimal(PARABOLA, [1, 0.5, 0.25])
    assert value(prediction, od.Design([0.5 + 1e-8])) == pytest.approx(1)
    assert value(prediction, od.Design([0.5 + 1e-6])) == 0
    assert od.optimize(prediction, LINE).value == pytest.approx(1)
