"""Models, regions, sd and g that are given as Pyomo components."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import BOX3, EX3, GRID3

import pyomo_design as od

UNARY = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh"


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.time = pyo.Var()
    m.a = pyo.Var(initialize=21.8, bounds=(16, 27))
    m.ke = pyo.Var(initialize=0.05884, bounds=(0.03, 0.08))
    m.ka = pyo.Var(initialize=4.298, bounds=(3, 6))
    m.dose = pyo.Param(initialize=1, mutable=True)
    m.shape = pyo.Expression(expr=pyo.exp(-m.ke * m.time) - pyo.exp(-m.ka * m.time))
    m.response = pyo.Expression(expr=m.dose * m.a * m.shape)
    return m


def regression_of(m, expr=None, **options):
    options = {"factors": [m.time], "parameters": [m.a, m.ke, m.ka]} | options
    return od.Regression.from_expression(m.response if expr is None else expr, **options)


def test_example_3_is_proved_and_the_vars_are_left_alone(m):
    criterion = od.ExtendedE(regression_of(m), od.Box.from_bounds([m.a, m.ke, m.ka]))
    result = od.optimize(criterion, GRID3)
    assert result.value == pytest.approx(0.278056, rel=1e-5)
    assert result.proved
    assert (m.time.value, m.a.value, m.a.fixed) == (None, 21.8, False)
    m.dose = 2
    assert od.optimize(criterion, GRID3).value == pytest.approx(4 * 0.278056, rel=1e-5)


def test_g_as_an_expression(m):
    m.area = pyo.Expression(expr=m.dose * m.a * (1 / m.ke - 1 / m.ka))
    result = od.optimize(od.ExtendedC(regression_of(m), BOX3, m.area), GRID3)
    assert result.value == pytest.approx(2.16858e-4, rel=1e-5)
    assert result.proved


def test_g_as_a_var_beside_a_numpy_response(m):
    design = od.Design({"time": [0.2, 1.4, 20]})
    expected = 1 / np.linalg.inv(EX3.information(design))[1, 1]
    assert od.evaluate(od.COptimal(EX3, m.ke), design).value == pytest.approx(expected)


@pytest.mark.parametrize(
    "write",
    [
        *(lambda m, name=name: getattr(pyo, name)(m.ke * m.time) for name in UNARY.split()),
        lambda m: pyo.acosh(m.a * m.time),
        lambda m: abs(m.ka - m.time * 3),
        lambda m: pyo.ceil(m.time) * m.a + pyo.floor(m.ka),
        lambda m: -(m.time**m.ke) + 2**m.ka - m.dose**2 / m.a,
        lambda m: pyo.quicksum(k * v for k, v in enumerate([m.time, m.a, m.ke], 2)),
        lambda m: pyo.Expr_if(m.time <= 1, m.a, m.ka * m.time),
        lambda m: pyo.Expr_if(m.time > 1, m.a, m.ka * m.time),
        lambda m: pyo.Expr_if(m.time == 1, m.a, 0),
        lambda m: pyo.Expr_if(m.dose >= 1, m.a, 0) * m.time,
        lambda m: pyo.Expr_if(pyo.inequality(0.7, m.time, 1), m.a, m.ka),
    ],
)
def test_each_kind_of_node_has_pyomos_own_value(m, write):
    expr, times, expected = write(m), [0.5, 1, 2.5], []
    for m.time.value in times:
        expected.append(pyo.value(expr))
    assert regression_of(m, expr).predict(times) == pytest.approx(expected)


def test_units_count_as_one(m):
    pytest.importorskip("pint")
    expr = m.a * pyo.units.mg * m.time / pyo.units.L
    assert regression_of(m, expr).predict([2.0]) == pytest.approx([43.6])


def test_indexed_components_blocks_a_fixed_var_and_sd():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.x = pyo.Var([1, 2])
    m.theta = pyo.Var(["u", "v"], initialize=1, bounds=(0, 3))
    m.gain = pyo.Var(initialize=3)
    m.gain.fix()
    m.y = pyo.Expression([1, 2], rule=lambda m, i: m.gain * m.theta["uv"[i - 1]] * m.unit.x[i])
    regression = od.Regression.from_expression(
        m.y, factors=m.unit.x, parameters=m.theta, sd=[2, m.theta["v"] * m.unit.x[2]]
    )
    design = od.Design({"unit.x[1]": [1], "unit.x[2]": [5]})
    assert regression.information(design).to_numpy() == pytest.approx(np.diag([9 / 4, 9]))
    result = od.evaluate(od.ExtendedE(regression, od.Box.from_bounds(m.theta)), design)
    assert (result.value, result.proved) == (pytest.approx(9 / 4), True)


def test_a_recurrence_of_named_expressions_is_read_once(m):
    m.steps = pyo.Expression(range(41))
    m.steps[0] = m.ke * m.time
    for k in range(40):
        m.steps[k + 1] = (m.steps[k] + m.steps[k]) / 2
    assert regression_of(m, m.steps[40]).predict([2.0]) == pytest.approx([2 * 0.05884])


def test_euler_steps_may_nest_deeper_than_pythons_stack(m):
    amount = m.a
    for _ in range(400):
        amount = amount - m.ke * amount * m.time / 400
    expected = 21.8 * (1 - 0.05884 * 2 / 400) ** 400
    assert regression_of(m, amount).predict([2.0]) == pytest.approx([expected])


def test_a_param_without_a_value_is_named(m):
    m.volume = pyo.Param(mutable=True)
    with pytest.raises(od.InputError, match="volume has no value"):
        regression_of(m, m.response / m.volume).predict([2.0])


def test_a_function_written_with_pyomos_exp_is_a_black_box():
    regression = od.Regression(lambda t, k: pyo.exp(-k * t), {"k": 1})
    assert od.optimize(od.DOptimal(regression), [0.5, 1, 2]).value == pytest.approx(math.exp(-2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: regression_of(m, parameters=[m.a, m.ke]), "'ka'.*List it, or fix it"),
        (lambda m: regression_of(m, parameters=[m.a, m.dose]), "list of Pyomo Vars"),
        (lambda m: regression_of(m, parameters=3), "list of Pyomo Vars"),
        (lambda m: regression_of(m, factors=["time"]), "list of Pyomo Vars"),
        (lambda m: regression_of(m, factors=[m.time, m.a]), "both a factor and a parameter"),
        (lambda m: regression_of(m, factors=[m.a], parameters=[m.time]), "nominal value of 'time'"),
        (lambda m: regression_of(m, "a * time"), "must be a Pyomo expression"),
        (lambda m: od.Box.from_bounds([m.a, m.time]), "'time' lacks a bound"),
        (lambda m: od.ExtendedC(EX3, BOX3, m.a * m.time), "'time'"),
        (lambda m: od.ExtendedC(EX3, BOX3, 2 * m.dose), "constant"),
    ],
)
def test_bad_input(m, call, message):
    with pytest.raises(od.InputError, match=message):
        call(m)
