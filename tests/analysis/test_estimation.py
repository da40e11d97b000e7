"""The radius of the estimate, and simulated experiments."""

import numpy as np
import pandas as pd
import pytest
from problems import BOX2, BOX3, EX2, EX3, concentration
from scipy.optimize import least_squares

import pyomo_design as od

TIMES = np.repeat([0.2, 1.4, 21.0], [2, 6, 2])


@pytest.mark.parametrize("seed", range(4))
def test_the_least_squares_estimate_lies_within_the_radius(seed):
    rng, nominal = np.random.default_rng(seed), np.array(list(EX3.nominal.values()))
    observed = concentration(TIMES, *nominal) + rng.normal(0, 0.1, len(TIMES))
    bounds = np.transpose(list(BOX3.bounds.values()))
    fits = [
        least_squares(lambda theta: concentration(TIMES, *theta) - observed, start, bounds=bounds)
        for start in rng.uniform(*bounds, (3, 3))
    ]
    estimate = min(fits, key=lambda fit: fit.cost).x
    radius = od.estimate_radius(EX3, BOX3, {"time": TIMES}, observed)
    assert np.linalg.norm(estimate - nominal) <= radius < 1
    guess = {"a": 22.0, "ke": 0.06, "ka": 4.0}
    wider = od.estimate_radius(EX3, BOX3, {"time": TIMES}, observed, around=guess)
    assert np.linalg.norm(estimate - list(guess.values())) <= wider


SLOPE = od.Regression(lambda x, b: b * x, {"b": 1}, sd=5)
SLOPES = od.Box({"b": (-9, 9)})


def test_the_radius_of_a_line_through_the_origin(tmp_path):
    # 2·‖y − x‖ / ‖x‖, whatever sd is.
    assert od.estimate_radius(SLOPE, SLOPES, [3, 4], [4, 4]) == pytest.approx(0.4, rel=1e-3)
    shuffled = pd.Series([4, 3.5], index=[1, 0])
    assert od.estimate_radius(SLOPE, SLOPES, [3, 4], shuffled) == pytest.approx(0.2, rel=1e-3)
    both = od.Regression(lambda x, b: (b * x, 2 * b * x), {"b": 1})
    (path := tmp_path / "observed.csv").write_text("y\n4\n4\n")
    assert od.estimate_radius(SLOPE, SLOPES, [3, 4], path) == pytest.approx(0.4, rel=1e-3)
    radius = od.estimate_radius(both, SLOPES, [3, 4], [[3, 7], [4, 8]])
    assert radius == pytest.approx(2 / 125**0.5, rel=1e-3)


def test_a_design_with_a_twin_has_no_finite_radius():
    assert od.estimate_radius(EX2, BOX2, {"x1": [0, 1], "x2": [1, 0]}, [0.1, 0.1]) == np.inf


@pytest.mark.parametrize("observations", [[1], [1, np.nan], [1, "lost"], [[1, 2], [3, 4]], 3.0])
def test_bad_observations_are_refused(observations):
    with pytest.raises(od.InputError, match="observations"):
        od.estimate_radius(SLOPE, SLOPES, [3, 4], observations)


def test_the_radius_needs_its_centre_in_the_region():
    listed = od.FiniteSet({"b": [2, 3]})
    with pytest.raises(od.InputError, match="not in the region"):
        od.estimate_radius(SLOPE, listed, [3, 4], [3, 4])
    radius = od.estimate_radius(SLOPE, listed, [3, 4], [6, 9], around={"b": 2})
    assert radius == pytest.approx(0.4)


def test_simulated_errors_of_a_linear_model_match_the_closed_form():
    model = od.Regression.linear(lambda x: [1, x, x**2], sd=0.3)
    design = od.Design({"x": [-1, 0, 1]}, [1, 2, 1])
    wide = od.Box(dict.fromkeys(model.parameters, (-5, 5)))
    found = od.simulate(model, wide, design, runs=8, repeats=4000, starts=1, far=0.03)
    covariance = 0.3**2 * np.linalg.inv([[8, 0, 4], [0, 4, 0], [4, 0, 4]])
    assert found.errors["rmse"].to_numpy() == pytest.approx(np.diag(covariance) ** 0.5, rel=0.04)
    assert found.errors["bias"].to_numpy() == pytest.approx(0, abs=0.012)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 100_000)
    assert found.far == pytest.approx((abs(draws) > 0.3).any(1).mean(), abs=0.025)


def test_half_the_estimates_land_on_the_twin_and_the_seed_decides_which():
    model = od.Regression(lambda x, a: a**2 * x, {"a": 1}, sd=0.01)
    first, again, other = (
        od.simulate(model, od.Box({"a": (-2, 2)}), od.Design([1]), runs=4, repeats=400, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.far == pytest.approx(0.5, abs=0.08)
    assert abs(first.estimates["a"]).to_numpy() == pytest.approx(1, abs=0.02)
    assert first.estimates.equals(again.estimates)
    assert not first.estimates.equals(other.estimates)


def test_a_simulation_holds_fixed_parameters_and_takes_several_responses():
    model = od.Regression(lambda x, a, b: (a * x + b, a * x), {"a": 1, "b": 2}, sd=[0.3, 0.4])
    region = od.Box({"a": (-9, 9), "b": (2, 2)})
    found = od.simulate(model, region, od.Design.from_counts([1], [4]), repeats=4000, starts=1)
    assert found.errors["rmse"].tolist() == pytest.approx([0.24 / 2, 0], rel=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.simulate(SLOPE, SLOPES, od.Design([1])), "runs="),
        (lambda: od.simulate(SLOPE, od.Ball(1), od.Design([1]), runs=2), "must be a Box"),
        (lambda: od.simulate(SLOPE, od.Box({"b": (2, 3)}), od.Design([1]), runs=2), "outside"),
        (lambda: od.simulate(SLOPE, SLOPES, od.Design([1]), runs=2, repeats=0), "repeats"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(od.InputError, match=message):
        call()
