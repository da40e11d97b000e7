"""Doses against the sums of exponentials that they give."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from closed_forms import agree, bolus, infusion

import pyomo_design as od


def elimination(y, k):
    return -k * y


def dosed(doses, nominal=None, **options):
    nominal = nominal or {"k": 0.1}
    return od.Regression.from_ode(elimination, nominal, initial={"y": 0}, doses=doses, **options)


def absorbed(doses, nominal):
    return od.Regression.from_ode(
        lambda gut, y, ka, k: [-ka * gut, ka * gut - k * y],
        nominal,
        initial={"gut": 0, "y": 0},
        observe="y",
        doses=doses,
    )


def oral(time, at, ka, k):
    return ka / (ka - k) * (bolus(time, at, k) - bolus(time, at, ka))


@pytest.mark.parametrize("duration", [0, 0.5])
def test_ten_doses_four_weeks_apart(duration):
    starts = 672.0 * np.arange(10)
    doses = {"time": starts, "state": ["y"] * 10, "amount": [300] * 10, "duration": [duration] * 10}
    ode = dosed(pd.DataFrame(doses), {"k": 0.01})

    def closed_form(time, k):
        each = (
            infusion(time, at, duration, k) if duration else bolus(time, at, k) for at in starts
        )
        return 300 * sum(each)

    times = np.array([0.2, 1, 671, 672, 673, 3000, 6048.3, 6720])
    assert ode.predict(times) == pytest.approx(closed_form(times, 0.01), rel=1e-6)
    agree(ode, closed_form, {"time": times})


@pytest.mark.parametrize("method", ["LSODA", "BDF", "Radau", "DOP853", "RK45"])
def test_an_infusion_of_a_tenth_of_an_hour_in_400(method):
    doses = {"time": 137.3, "state": "y", "amount": 5, "duration": 0.1}
    ode = dosed(doses, {"k": 0.01}, method=method)
    agree(ode, lambda time, k: 5 * infusion(time, 137.3, 0.1, k), {"time": [9, 137.35, 400]})


def test_an_observation_at_the_time_of_a_dose_comes_after_it():
    ode = dosed([{"time": at, "state": "y", "amount": 1} for at in (0, 3 * 0.1)])
    assert ode.predict([0]) == pytest.approx([1])
    assert ode.predict([0, 0.3]) == pytest.approx([1, 1 + np.exp(-0.03)])


def test_every_cell_may_be_a_function_of_the_factors():
    doses = [
        {"time": 0, "state": lambda route: route, "amount": lambda dose: dose},
        {"time": lambda gap: gap, "state": "y", "amount": 2, "duration": lambda gap: gap / 4},
    ]

    def closed_form(time, route, dose, gap, ka, k):
        first = np.where(route == "gut", oral(time, 0, ka, k), bolus(time, 0, k))
        return dose * first + 2 * infusion(time, gap, gap / 4, k)

    points = od.grid(time=[0, 1, 4.5, 12], route=["gut", "y"], dose=[0, 3], gap=[1, 4, 7, 20])
    agree(absorbed(doses, {"ka": 1.5, "k": 0.2}), closed_form, points)


def test_parameters_in_the_amount_the_time_and_the_duration_have_exact_sensitivities():
    doses = [
        {"time": lambda lag: lag, "state": "gut", "amount": lambda share: 10 * share},
        {"time": lambda lag: 2 + lag, "state": "y", "amount": 4, "duration": lambda span: span},
    ]

    def closed_form(time, ka, k, lag, share, span):
        return 10 * share * oral(time, lag, ka, k) + 4 * infusion(time, 2 + lag, span, k)

    ode = absorbed(doses, {"ka": 1.5, "k": 0.2, "lag": 0.5, "share": 0.7, "span": 3})
    # A difference in the lag would straddle the kink next to 0.50001.
    agree(ode, closed_form, {"time": [0.2, 0.50001, 1, 3, 5.4, 5.50001, 9]}, rel=1e-8)


def test_a_late_dose_moves_the_sensitivities_of_nonlinear_rates():
    ode = od.Regression.from_ode(
        lambda y, k: -k * y**2,
        {"k": 0.3, "lag": 2},
        initial={"y": 1},
        doses=[{"time": lambda lag: lag, "state": "y", "amount": amount} for amount in (1, 2)],
    )

    def closed_form(time, k, lag):
        topped_up = 3 + 1 / (1 + k * lag)
        return np.where(time < lag, 1 / (1 + k * time), 1 / (1 / topped_up + k * (time - lag)))

    agree(ode, closed_form, {"time": [1, 2.5, 6]}, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_random_schedules_that_differ_between_systems(seed):
    rng = np.random.default_rng(seed)
    rows = np.c_[rng.integers(0, 12, 5), rng.integers(-2, 9, 5), rng.choice([0, 0, 1, 6], 5)]
    doses = [
        {"time": _delayed(at), "state": "y", "amount": amount, "duration": duration}
        for at, amount, duration in rows
    ]

    def closed_form(time, delay, k):
        return sum(
            amount * (infusion(time, at + delay, span, k) if span else bolus(time, at + delay, k))
            for at, amount, span in rows
        )

    points = od.grid(time=rng.choice(25, 5, replace=False), delay=np.arange(24) / 8)
    agree(dosed(doses), closed_form, points)


def test_each_point_with_its_own_times_as_in_a_continuous_space():
    doses = [
        {"time": 0, "state": "y", "amount": 3, "duration": lambda span: span},
        {"time": lambda span: 2 * span, "state": "y", "amount": 1},
    ]
    rng = np.random.default_rng(0)
    points = {"time": rng.uniform(0, 10, 120), "span": rng.uniform(1, 5, 90)[np.arange(120) % 90]}

    def closed_form(time, span, k):
        return 3 * infusion(time, 0, span, k) + bolus(time, 2 * span, k)

    agree(dosed(doses), closed_form, points)


def _delayed(at):
    return lambda delay: at + delay


def test_an_extended_design_is_the_closed_forms_with_or_without_an_executor():
    ode = dosed({"time": lambda lag: lag, "state": "y", "amount": 1}, {"k": 0.5, "lag": 0.5})
    known = od.Regression(lambda time, k, lag: bolus(time, lag, k), ode.nominal)
    region, times = od.Box({"k": (0.2, 1), "lag": (0.1, 0.9)}), [1, 2, 4, 8]
    serial, expected = (
        od.optimize(od.ExtendedE(m, region), times, effort=0.2) for m in (ode, known)
    )
    assert serial.value == pytest.approx(expected.value, rel=2e-6)
    with ThreadPoolExecutor(2) as pool:
        spread = od.optimize(od.ExtendedE(ode, region), times, effort=0.2, executor=pool)
    assert spread.value == serial.value


def test_a_file_with_blank_durations_and_padded_cells(tmp_path):
    path = tmp_path / "doses.csv"
    path.write_text("Time;State;Amount;Duration\n0; y ;1,5;\n2;y;3;0,5\n")
    agree(dosed(path), lambda time, k: 1.5 * bolus(time, 0, k) + 3 * infusion(time, 2, 0.5, k))


def by_dose(dose):
    return dose


def test_a_model_pickles_and_copies_also_after_use():
    ode, points = dosed({"time": 1, "state": "y", "amount": by_dose}), {"time": [3], "dose": [2]}
    ode.predict(points)
    for twin in (pickle.loads(pickle.dumps(ode)), copy.deepcopy(ode)):
        assert twin.predict(points) == pytest.approx([2 * np.exp(-0.2)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": "gut"}, "'gut'.*'y'"),
        ({"state": lambda dose: "gut"}, "'gut'.*'y'"),
        ({"state": lambda k: "y"}, "state cannot depend on 'k'"),
        ({"time": -1}, "time in row"),
        ({"time": "noon"}, "time in row"),
        ({"time": lambda time: time}, "cannot depend on 'time'"),
        ({"time": lambda dose: 1 - dose}, "time of dose number 1 is -1 at dose=2"),
        ({"amount": np.inf}, "amount in row"),
        ({"amount": None}, "amount"),
        ({"amount": lambda y: y}, "cannot depend on 'y'"),
        ({"amount": lambda dose: (dose, dose)}, "one number"),
        ({"amount": lambda weight: weight}, "'weight'"),
        ({"duration": -1}, "duration in row"),
        ({"rate": 2}, "'rate'"),
    ],
)
def test_bad_doses(change, message):
    doses = [{"time": 0, "state": "y", "amount": by_dose} | change]
    with pytest.raises(od.InputError, match=message):
        dosed(doses).predict({"time": [1, 2], "dose": [1, 2]})


def test_a_missing_column():
    with pytest.raises(od.InputError, match="no column 'amount'"):
        dosed({"time": [0], "state": ["y"]})
