"""Rates that switch or pulse in time, however that is written."""

import bisect
import math
import pickle

import numpy as np
import pytest
from closed_forms import agree, infusion
from scipy.interpolate import interp1d
from scipy.special import expit

import pyomo_design as od

TIMES = np.array([50, 200, 399.0])
DAYS = np.arange(0, 400, 24.0)


def fed(inflow, **options):
    return od.Regression.from_ode(
        lambda time, y, k: inflow(time) - k * y, {"k": 0.01}, initial={"y": 0}, **options
    )


def test_a_daily_infusion():
    def rates(time, amount, cl, v):
        return [np.where(time % 24 < 0.5, 200, 0) - cl / v * amount]

    def closed_form(time, cl, v):
        return sum(100 / v * infusion(time, day, 0.5, cl / v) for day in DAYS[:11])

    ode = od.Regression.from_ode(
        rates, {"cl": 3.75, "v": 72.8}, initial={"amount": 0}, observe=lambda amount, v: amount / v
    )
    times = [1, 2, 8, 23, 26, 47, 50, 71, 98, 119, 240, 245]
    assert ode.predict(times)[-1] == pytest.approx(1.515814, rel=1e-6)
    agree(ode, closed_form, {"time": times})


FOLLOWED = {
    "where": lambda t, a, b: np.where((t > a) & (t < b), 1, 0),
    "if": lambda t, a, b: 1 if a < t < b else 0,
    "abs": lambda t, a, b: abs(t - (a + b) / 2) < (b - a) / 2,
    "product": lambda t, a, b: (t - a) * (t - b) < 0,
    "heaviside": lambda t, a, b: np.heaviside(t - a, 0) - np.heaviside(t - b, 0),
    "bisect": lambda t, a, b: [0, 1, 0][bisect.bisect([a, b], t)],
    "interp": lambda t, a, b: np.interp(t, [a, (a + b) / 2, b], [0, 2, 0]),
    "tanh": lambda t, a, b: (np.tanh(1e6 * (t - a)) - np.tanh(1e6 * (t - b))) / 2,
    "expit": lambda t, a, b: expit(1e6 * (t - a)) - expit(1e6 * (t - b)),
}
SCANNED = {
    "float": lambda t, a, b: a < float(t) < b,
    "interp1d": lambda t, a, b: interp1d([0, a, b, 500], [0, 1, 0, 0], "previous")(t),
}


@pytest.mark.parametrize(
    ("form", "duration"),
    [*((form, 1e-3) for form in FOLLOWED), *((form, 0.1) for form in ("where", *SCANNED))],
)
def test_one_short_pulse_in_400_hours(form, duration):
    pulse = (FOLLOWED | SCANNED)[form]
    ode = fed(lambda t: pulse(t, 137.3, 137.3 + duration) / duration)
    assert ode.predict(TIMES) == pytest.approx(infusion(TIMES, 137.3, duration, 0.01), rel=1e-6)


@pytest.mark.parametrize(
    "running",
    [
        lambda t: t - 24 * np.floor(t / 24) < 0.1,
        lambda t: math.fmod(t, 24) < 0.1,
        lambda t: np.cos(np.pi * (t - 0.05) / 12) > np.cos(np.pi * 0.05 / 12),
        lambda t: ((t >= DAYS) & (t < DAYS + 0.1)).sum(),
    ],
)
def test_ways_of_writing_a_daily_pulse(running):
    expected = sum(0.1 * infusion(TIMES / 4, day, 0.1, 0.01) for day in DAYS)
    assert fed(running).predict(TIMES / 4) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["BDF", "Radau", "DOP853", "RK45"])
def test_every_method_stops_at_a_switch(method):
    ode = fed(lambda t: 10.0 * (t > 137.3) * (t < 137.4), method=method)
    assert ode.predict(TIMES) == pytest.approx(infusion(TIMES, 137.3, 0.1, 0.01), rel=1e-6)


def test_a_narrow_bell():
    ode = fed(lambda t: np.exp(-(((t - 137.3) / 1e-4) ** 2)) / (1e-4 * np.sqrt(np.pi)))
    assert ode.predict([400]) == pytest.approx([np.exp(-0.01 * 262.7)], rel=1e-6)


def test_switches_that_move_with_a_factor_and_a_parameter():
    def rates(time, y, k, lag, start):
        return np.where((time > start + lag) & (time < start + lag + 0.1), 10, 0) - k * y

    ode = od.Regression.from_ode(rates, {"k": 0.01, "lag": 3}, initial={"y": 0})
    points = od.grid(time=TIMES, start=[0, 100, 300, 500])
    agree(ode, lambda time, start, k, lag: infusion(time, start + lag, 0.1, k), points)


def test_a_switch_that_moves_for_one_level_only():
    def rates(time, y, k, lag, route):
        start = lag if route == "patch" else 20
        return (10 if start < time < start + 0.1 else 0) - k * y

    ode = od.Regression.from_ode(rates, {"k": 0.01, "lag": 30}, initial={"y": 0})
    points = od.grid(time=[400], route=["a", "b", "c", "d", "e", "patch", "f"])
    found = ode.predict(points, {"k": [0.01, 0.01], "lag": [30, 90]})
    starts = np.where(points.route == "patch", [[30], [90]], 20)
    assert found == pytest.approx(infusion(400, starts, 0.1, 0.01), rel=1e-6)


def test_a_scanned_pulse_that_neither_end_of_a_factors_range_shows():
    def rates(time, y, k, start, a, b, c):
        time = np.asarray(time)
        return 10 * a * b * c * (time > start) * (time < start + 0.1) - k * y

    ode = od.Regression.from_ode(rates, {"k": 0.01}, initial={"y": 0})
    points = od.grid(time=[400], start=[0, 137.3, 500], a=[1, 2], b=[1, 2], c=[0, 1])
    expected = points.a * points.b * points.c * infusion(400, points.start, 0.1, 0.01)
    assert ode.predict(points) == pytest.approx(expected.to_numpy(), rel=1e-6)


def pulsed(time, y, k, start):
    return np.where((time > start) & (time < start + 0.1), 10, 0) - k * y


def test_scattered_points_with_their_own_switches_also_after_pickling():
    ode = od.Regression.from_ode(pulsed, {"k": 0.1}, initial={"y": 0})
    rng = np.random.default_rng(0)
    points = {"time": rng.uniform(0, 10, 40), "start": rng.uniform(1, 5, 40)}
    ode.predict(points)
    twin = pickle.loads(pickle.dumps(ode))
    agree(twin, lambda time, start, k: infusion(time, start, 0.1, k), points)


def test_pulses_too_short_for_the_scan_are_refused():
    with pytest.raises(od.InputError, match=r"pulse near time=.*doses="):
        fed(lambda t: np.asarray(t) % 2.4 < 2e-3).predict(TIMES)


def test_too_many_switches_are_refused():
    with pytest.raises(od.InputError, match="switch more than 10,000 times"):
        fed(lambda t: t % 0.01 < 0.005).predict(TIMES)
