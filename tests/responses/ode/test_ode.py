"""Responses that an ODE defines, against their closed forms."""

import math

import numpy as np
import pytest
from closed_forms import agree
from problems import BOX3, EX3, GRID3

import pyomo_design as od


def chain(**options):
    return od.Regression.from_ode(
        lambda gut, c, ka, ke: [-ka * gut, (ka - ke) * gut - ke * c],
        options.pop("nominal", EX3.nominal),
        initial={"gut": lambda a: a, "c": 0},
        observe="c",
        **options,
    )


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


def test_example_3_has_the_closed_forms_optimum_and_is_not_proved():
    criterion = od.ExtendedE(chain(), BOX3)
    result = od.optimize(criterion, GRID3)
    assert result.value == pytest.approx(0.278056, rel=1e-5)
    assert (result.status, result.proved, result.lower) == ("optimal", False, None)
    with pytest.raises(od.InputError, match="ODE"):
        od.evaluate(criterion, result.design, prove=True)


@pytest.mark.parametrize("method", ["LSODA", "BDF", "Radau", "DOP853", "RK45", "RK23"])
def test_every_method(method):
    agree(chain(method=method, tolerance=1e-7), concentration, rel=1e-5)


@pytest.mark.parametrize("method", ["LSODA", "BDF"])
def test_a_stiff_system(method):
    ode = chain(nominal={"a": 2, "ke": 0.1, "ka": 1e6}, method=method, tolerance=1e-8)
    agree(ode, concentration, {"time": [1e-6, 1, 20]}, rel=1e-5)


def test_robertsons_reactions_match_another_integrator():
    from scipy.integrate import solve_ivp

    def rates(x, y, z, k1, k2, k3):
        return [k3 * y * z - k1 * x, k1 * x - k3 * y * z - k2 * y**2, k2 * y**2]

    nominal, times = {"k1": 0.04, "k2": 3e7, "k3": 1e4}, [0.4, 40, 4e4]
    ode = od.Regression.from_ode(rates, nominal, initial={"x": 1, "y": 0, "z": 0})
    expected = solve_ivp(
        lambda _, s: rates(*s, **nominal),
        (0, 4e4),
        [1, 0, 0],
        "Radau",
        times,
        rtol=1e-8,
        atol=1e-14,
    )
    assert ode.predict(times) == pytest.approx(expected.y.T, rel=1e-6)


@pytest.mark.parametrize(
    "rates",
    [
        lambda y, k: -k * y,
        lambda y, k: (-k * y,),
        lambda y, k: {"y": -k * y},
        lambda y, k: np.array([-k * y]),
        lambda y, k: np.array([-k * y], dtype=float),
        lambda y, k: -math.exp(math.log(k)) * y,
        lambda y, k, time: -k * y if time >= 0 else 0,
        lambda y, k, unit=1: -k * y * unit,
        lambda **values: -values["k"] * values["y"],
    ],
)
def test_ways_of_writing_the_rates(rates):
    ode = od.Regression.from_ode(rates, {"a": 2, "k": 0.5}, initial={"y": lambda a: a})
    agree(ode, lambda time, a, k: a * np.exp(-k * time))


def test_factors_in_the_initial_value_and_the_rates_and_several_outputs():
    ode = od.Regression.from_ode(
        lambda left, k, heat, route: {"made": k * heat * left, "left": -k * heat * left},
        {"k": 0.3, "share": 0.8, "volume": 5},
        initial={
            "left": lambda dose, share, route: dose * np.where(route == "iv", 1, share),
            "made": 0,
        },
        observe=["made", lambda left, volume, t: (left / volume, t * volume)],
        time="t",
    )

    def closed_form(t, heat, dose, route, k, share, volume):
        start = dose * np.where(route == "iv", 1, share)
        return -start * np.expm1(-k * heat * t), start * np.exp(-k * heat * t) / volume, t * volume

    agree(ode, closed_form, od.grid(t=[0, 1, 3], heat=[1, 2], dose=[0, 10], route=["iv", "oral"]))


def test_states_of_very_different_sizes():
    ode = od.Regression.from_ode(
        lambda big, small, k, leak, m: [-k * big, leak * big - m * small],
        {"k": 0.1, "leak": 1e-18, "m": 3},
        initial={"big": 1e9, "small": 0},
    )

    def closed_form(time, k, leak, m):
        slow = 1e9 * np.exp(-k * time)
        return slow, leak * (slow - 1e9 * np.exp(-m * time)) / (m - k)

    agree(ode, closed_form)


def test_a_lag_time_that_is_a_parameter():
    ode = od.Regression.from_ode(
        lambda y, k, lag, time: np.where(time < lag, 0, -k * y),
        {"k": 0.5, "lag": 1},
        initial={"y": 1},
    )
    agree(ode, lambda time, k, lag: np.exp(-k * np.maximum(time - lag, 0)), rel=1e-5)


def test_a_late_infusion_is_not_stepped_over():
    ode = od.Regression.from_ode(
        lambda y, k, time: ((time > 10) & (time < 10.5)) - k * y, {"k": 0.1}, initial={"y": 0}
    )
    agree(ode, lambda time, k: np.expm1(k / 2) / k * np.exp(k * (10 - time)), {"time": [11, 24]})


def test_a_real_power_of_a_state_that_starts_at_zero_or_decays_to_it():
    ode = od.Regression.from_ode(
        lambda x, y, k, h: [-k * x, x**h], {"k": 5, "h": 1.5}, initial={"x": 1, "y": 0}, observe="y"
    )
    agree(ode, lambda time, k, h: -np.expm1(-k * h * time) / (k * h), {"time": [0.1, 50]})
    ode = od.Regression.from_ode(
        lambda x, k, h: [k, x**h], {"k": 2, "h": 0.5}, initial={"x": 0, "y": 0}, observe="y"
    )
    agree(ode, lambda time, k, h: k**h * time ** (h + 1) / (h + 1))


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_integration_error_does_not_spoil_the_limit_at_the_nominal_value(exp):
    ode = od.Regression.from_ode(lambda y, k: -exp(k) * y, {"k": 0.0}, initial={"y": 1})
    times = np.array([1.5, 3])  # H rises as k falls.
    criterion = od.ExtendedE(ode, od.Box({"k": (-0.5, 0)}))
    result = od.evaluate(criterion, od.Design({"time": times}), effort=0.1)
    assert result.value == pytest.approx(np.mean((times * np.exp(-times)) ** 2), rel=1e-6)


def test_extended_g_and_a_continuous_space():
    ode = od.Regression.from_ode(lambda y, k: -k * y, {"k": 0.5}, initial={"y": 1})
    result = od.optimize(od.DOptimal(ode), od.Box({"time": (0, 10)}))
    assert result.value == pytest.approx(4 / np.e**2, rel=1e-6)
    known = od.Regression(lambda time, k: np.exp(-k * time), {"k": 0.5})
    values = [
        od.optimize(od.ExtendedG(r, od.Box({"k": (0.1, 2)})), [0.5, 1, 2, 4, 8], effort=0.1).value
        for r in (ode, known)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-5)


def test_a_model_that_cannot_be_identified():
    ode = od.Regression.from_ode(lambda y, a, b: -a * b * y, {"a": 1, "b": 2}, initial={"y": 1})
    assert od.optimize(od.DOptimal(ode), [0.5, 1, 2]).status == "not_identifiable"


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda y, k: k * y**2, r"past time=[12].* k=0\.[3-9]|past time=.* k=1"),
        (lambda y, k: -np.sqrt(k - 0.15) * y, r"not finite at the point time=.* k=0\.1"),
        (lambda y, k: -math.sqrt(k - 0.15) * y, r"not finite at the point time=.* k=0\.1"),
        (lambda y, k, time: np.sqrt(2 - time) * k, "not finite at the point time=3 "),
    ],
)
def test_a_solution_that_ends_is_reported_with_its_place(rates, message, capfd):
    ode = od.Regression.from_ode(rates, {"k": 0.2}, initial={"y": 1})
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.ExtendedE(ode, od.Box({"k": (0.1, 1)})), [0.5, 3])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": [1]}, "initial must be a dict"),
        ({"initial": {"y": "full"}}, "initial value of 'y'"),
        ({"initial": {"y": lambda time: time}}, "cannot depend on 'time'"),
        ({"initial": {"y": lambda k: (k, k)}}, "one number"),
        ({"initial": {"y": 1, "z": 0}}, "1 values for the 2 states"),
        ({"initial": {"y": 1, "k": 0}}, "'k' names two"),
        ({"rates": lambda y, k: {"x": k}}, "keys 'x'.*keys 'y'"),
        ({"rates": lambda y, k: y[1] * k}, "rates fails at"),
        ({"rates": lambda y, k: None}, "rates"),
        ({"rates": lambda yy, k: -k * yy}, "'yy'"),
        ({"rates": 1}, "must be a function"),
        ({"nominal": {"kk": 1}}, "Did you mean 'k'"),
        ({"observe": "z"}, "observe names 'z'"),
        ({"observe": []}, "observe is empty"),
        ({"method": "Euler"}, "'Euler'.*'LSODA'"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": 1e-20}, "tolerance"),
        ({"time": "t"}, "'t'"),
        ({"times": [-1, 1]}, "from 0 on"),
        ({"times": ["dawn", "dusk"]}, "must hold numbers"),
    ],
)
def test_bad_input(change, message):
    given = {"rates": lambda y, k: -k * y, "nominal": {"k": 1}, "initial": {"y": 1}} | change
    times = given.pop("times", [1, 2])
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.DOptimal(od.Regression.from_ode(**given)), {"time": times})
