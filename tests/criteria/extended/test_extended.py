"""The extended criteria on finite design spaces. Reference optima were computed independently."""

import numpy as np
import pandas as pd
import pytest
from dense import least_h
from problems import (
    BOX2,
    BOX3,
    BOX4,
    CORNERS,
    EX2,
    EX3,
    EX4,
    GRID3,
    GRID4,
    HARD,
    area,
    concentration,
    cubic,
    mean_time,
    peak,
    peak_time,
)
from scipy.optimize import linprog

import pyomo_design as od

OF_D_AND_E = [0.229, 1.389, 18.42, 0.170, 1.398, 23.36]
OPTIMA = {
    "2 E": (od.ExtendedE(EX2, BOX2), CORNERS, 0.00877859),
    "2 G": (od.ExtendedG(EX2, BOX2), CORNERS, 1 / 3),
    "2 K=0.01": (od.ExtendedE(EX2, BOX2, K=0.01), CORNERS, 0.00899511),
    "2 K=1": (od.ExtendedE(EX2, BOX2, K=1), CORNERS, 0.0304300),
    "2 K=100": (od.ExtendedE(EX2, BOX2, K=100), CORNERS, 0.327252),
    "3 E": (od.ExtendedE(EX3, BOX3), GRID3, 0.278056),
    "3 E, mean time": (od.ExtendedE(EX3, BOX3), GRID3, 0.250664),
    "3 area": (od.ExtendedC(EX3, BOX3, area), GRID3, 2.16858e-4),
    "3 peak time": (od.ExtendedC(EX3, BOX3, peak_time), GRID3, 27.3778),
    "3 peak": (od.ExtendedC(EX3, BOX3, peak), GRID3, 0.877477),
    "3 area, few": (od.ExtendedC(EX3, BOX3, area), [*OF_D_AND_E, 0.2327, 17.63], 2.16202e-4),
    "3 peak time, few": (
        od.ExtendedC(EX3, BOX3, peak_time),
        [*OF_D_AND_E, 0.1793, 3.5671],
        27.2009,
    ),
    "3 peak, few": (od.ExtendedC(EX3, BOX3, peak), [*OF_D_AND_E, 1.0122], 0.864818),
    "4 E": (od.ExtendedE(EX4, BOX4), GRID4, 2.91383e-4),
    "4 G": (od.ExtendedG(EX4, BOX4), GRID4, 0.247386),
}
TWIN = {"a": -0.976, "b": 1.057}


def check_optimum(name, **options):
    criterion, candidates, optimum = OPTIMA[name]
    constraints = mean_time(2) if "mean time" in name else None
    result = od.optimize(criterion, candidates, constraints=constraints, prove=False, **options)
    assert result.status == "optimal"
    assert (result.value, result.bound) == pytest.approx((optimum, optimum), rel=1e-5)
    assert result.value <= result.bound
    if constraints:
        assert result.design.weights @ result.design.points["time"] <= 2 + 1e-7


@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima(name, solver):
    check_optimum(name, solver=solver)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", OPTIMA)
def test_reference_optima_with_other_seeds(name, seed):
    check_optimum(name, seed=seed)


def test_the_same_seed_gives_the_same_result():
    one, same, other = (od.optimize(od.ExtendedE(EX3, BOX3), GRID3, seed=s) for s in (3, 3, 4))
    assert one.history.equals(same.history)
    assert one.design.to_frame().equals(same.design.to_frame())
    assert not one.history.equals(other.history)


PROBLEMS = HARD | {
    "example 2": (cubic, dict(EX2.nominal), dict(BOX2.bounds), CORNERS),
    "example 3": (concentration, dict(EX3.nominal), dict(BOX3.bounds), GRID3),
    "example 4": (concentration, dict(EX4.nominal), dict(BOX4.bounds), GRID4),
}
INTERESTS = {
    "sine": lambda frequency: frequency,
    "two exponentials": lambda a, slow, b, fast: a / slow + b / fast,
    "hill": lambda ed50: ed50,
    "nominal on an edge": lambda a, rate: a / rate,
    "example 2": lambda a, b: a * b,
    "example 4": lambda ka: ka,
}


@pytest.mark.parametrize("kind", "EcG")
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_dense_search_finds_nothing_lower(name, kind):
    response, nominal, bounds, candidates = PROBLEMS[name]
    criterion, form = {
        "E": (od.ExtendedE, {}),
        "c": (od.ExtendedC, {"g": INTERESTS.get(name, area)}),
        "G": (od.ExtendedG, {"over": candidates[:: 1 + len(candidates) // 25]}),
    }[kind]
    regression = od.Regression(response, nominal)
    result = od.optimize(criterion(regression, od.Box(bounds), **form), candidates, prove=False)
    least = least_h(response, nominal, bounds, result.design, **form)
    assert result.status == "optimal"
    assert result.value <= least * (1 + 1e-6)
    assert result.value >= least * 0.9  # The lattice can miss a narrow minimum.


@pytest.mark.parametrize("seed", range(10))
def test_the_printed_eg_design_scores_less_than_printed(seed):
    second = od.Design(CORNERS, [0.258, 0.258, 0.258, 0.226])
    found = od.evaluate(od.ExtendedG(EX2, BOX2, over=CORNERS), second, prove=False, seed=seed)
    assert found.value == pytest.approx(0.312, abs=5e-4)


def test_a_fine_grid_does_not_beat_the_continuous_optimum():
    result = od.optimize(od.ExtendedE(EX3, BOX3), np.arange(1, 2401) / 100, prove=False)
    assert 0.28100 < result.value <= 0.28107


@pytest.mark.parametrize("name", ["2 E", "2 G", "3 E"])
def test_a_tight_gap_closes(name):
    result = od.optimize(*OPTIMA[name][:2], rel_gap=1e-9)
    assert result.status == "optimal"
    assert result.gap <= 1e-9


@pytest.mark.parametrize("K", [0, 0.5, 100])
def test_a_linear_model_gives_the_classical_criteria(K):
    model = od.Regression(lambda x, a, b, c: a + b * x + c * x**2, {"a": 1, "b": 0, "c": -2})
    region, x = od.Box({"a": (0, 3), "b": (-1, 1), "c": (-4, 0)}), np.linspace(-1, 1, 11)
    f, weights = np.vander(x, 3, increasing=True), np.arange(1, 12) / 66
    inverse, c = np.linalg.inv(f.T * weights @ f), np.array([1, 2, -1])
    expected = {
        od.ExtendedE(model, region, K=K): 1 / np.linalg.eigvalsh(inverse).max(),
        od.ExtendedC(model, region, lambda a, b, c: a + 2 * b - c, K=K): 1 / (c @ inverse @ c),
        od.ExtendedG(model, region, K=K): 1 / (f @ inverse * f).sum(1).max(),
    }
    for criterion, value in expected.items():
        found = od.evaluate(criterion, od.Design(x, weights), candidates=x)
        assert (found.value, found.proved) == (pytest.approx(value, rel=1e-8), True)
    best = od.optimize(od.ExtendedG(model, region, K=K), x)
    assert (best.value, best.proved) == (pytest.approx(1 / 3, rel=1e-6), True)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_the_response_does_not_matter(unit, solver):
    scaled = od.Regression(lambda x1, x2, a, b: unit * cubic(x1, x2, a, b), EX2.nominal)
    result, plain = (
        od.optimize(od.ExtendedE(model, BOX2), CORNERS, solver=solver) for model in (scaled, EX2)
    )
    assert result.value == pytest.approx(0.00877859 * unit**2, rel=1e-5, abs=0)
    assert result.design.points.equals(plain.design.points)
    assert result.design.weights == pytest.approx(plain.design.weights, abs=1e-6)


def test_a_weight_that_is_tiny_but_needed_is_kept():
    """In raw units only the volume counts, and a trace of weight elsewhere pins down the rate."""
    model = od.Regression(lambda t, k, v: 1e6 / v * np.exp(-k * t), {"k": 1e-9, "v": 1e6})
    region = od.Box({"k": (1e-10, 1e-8), "v": (1e5, 1e7)})
    result = od.optimize(od.ExtendedE(model, region), np.linspace(0, 5e9, 51))
    assert result.status == "optimal"
    assert result.value == pytest.approx((0.9 / 9e6) ** 2, rel=1e-6, abs=0)


def test_scale_is_a_change_of_the_parameters_units():
    units, design = {"a": 10, "ke": 0.01, "ka": 2}, od.Design([0.2, 1.4, 21])
    expected = least_h(
        lambda time, a, ke, ka: concentration(time, 10 * a, 0.01 * ke, 2 * ka),
        {name: EX3.nominal[name] / unit for name, unit in units.items()},
        {name: np.divide(BOX3.bounds[name], unit) for name, unit in units.items()},
        od.Design({"time": [0.2, 1.4, 21]}),
    )
    found = od.evaluate(od.ExtendedE(EX3, BOX3, scale=units), design)
    assert found.value == pytest.approx(expected, rel=1e-5)


def test_a_parameter_with_no_range_is_held_fixed():
    held = od.ExtendedE(EX3, od.Box(dict(BOX3.bounds) | {"a": (21.8, 21.8)}))
    fewer = od.ExtendedE(
        od.Regression(
            lambda time, ke, ka: concentration(time, 21.8, ke, ka), {"ke": 0.05884, "ka": 4.298}
        ),
        od.Box({"ke": (0.03, 0.08), "ka": (3, 6)}),
    )
    one, other = (od.optimize(criterion, GRID3) for criterion in (held, fewer))
    assert (one.value, one.proved) == (pytest.approx(other.value, rel=1e-5), True)


def test_the_classical_e_design_has_a_twin():
    classical = od.optimize(od.EOptimal(EX2), CORNERS).design
    found = od.evaluate(od.ExtendedE(EX2, BOX2), classical)
    assert found.value == 0
    assert found.worst_case.iloc[0][["a", "b"]].to_dict() == pytest.approx(TWIN, abs=2e-3)


def test_a_twin_of_every_design_is_named(solver):
    even = od.Regression(lambda x, a, b: a**2 * x + b, {"a": 1.5, "b": 1})
    region = od.Box({"a": (-2, 2), "b": (0, 2)})
    result = od.optimize(od.ExtendedE(even, region), np.linspace(0, 1, 500), solver=solver)
    assert (result.status, result.value, result.bound) == ("not_identifiable", 0, 0)
    assert len(result.history) < 5
    assert "a=-1.5" in str(result)


def test_a_finite_region_is_one_lp(solver):
    rivals = od.grid(a=np.linspace(-3, 4, 15), b=np.linspace(-2, 2, 9))
    rivals = pd.concat([rivals, pd.DataFrame([dict(EX2.nominal)])])
    result = od.optimize(od.ExtendedE(EX2, od.FiniteSet(rivals)), CORNERS, solver=solver)
    a, b = rivals.to_numpy()[:-1].T[:, :, None]
    x1, x2 = CORNERS.to_numpy().T
    h = (cubic(x1, x2, a, b) - cubic(x1, x2, 0.125, 0.125)) ** 2
    h /= (a - 0.125) ** 2 + (b - 0.125) ** 2
    lp = linprog([0, 0, 0, 0, -1], np.c_[-h, np.ones(len(h))], 0 * a, [[1, 1, 1, 1, 0]], [1])
    assert (result.value, result.proved) == (pytest.approx(-lp.fun, rel=1e-7), True)
    assert len(result.history) == 1
