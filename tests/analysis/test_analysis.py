"""Comparisons, curvature and the equivalence theorem."""

import math

import numpy as np
import pandas as pd
import pytest
from problems import BOX2, BOX3, CORNERS, EX2, EX3, GRID3, LINE, PARABOLA, cubic

import pyomo_design as od

THREE = {"x": [-1.0, 0.0, 1.0]}
D_BEST, A_BEST, E_BEST = (od.Design(THREE, w) for w in ([1, 1, 1], [1, 2, 1], [1, 3, 1]))
LOPSIDED = od.Design({"x": [-1.0, 0.3, 0.8]}, [0.5, 0.3, 0.2])
CLASSICAL_2 = od.Design({"x1": [0, 1], "x2": [1, 0]}, [0.5113, 0.4887])
PLANE = od.Regression.linear(lambda u, v: [u, v])
SQUARE = od.grid(u=[-1, 0, 1], v=[-1, 0, 1])
AXES = od.Design({"u": [1, 0], "v": [0, 1]})  # M = I / 2
DIAGONALS = od.Design({"u": [1, 1], "v": [1, -1]})  # M = I


def powers(points):
    return np.vander(points["x"], 3, increasing=True)


def moments(design):
    return powers(design.points).T * design.weights @ powers(design.points)


class Shifted(od.Criterion):
    """log det M, which is negative here and not homogeneous."""

    def linearize(self, points, weights):
        matrix = powers(points).T * weights @ powers(points) + 1e-12 * np.eye(3)
        slopes = (powers(points) @ np.linalg.inv(matrix) * powers(points)).sum(1)
        return np.linalg.slogdet(matrix)[1], slopes


def d_and_e(design):
    return [np.linalg.det(moments(design)) ** (1 / 3), np.linalg.eigvalsh(moments(design))[0]]


D_AND_E = {"D": od.DOptimal(PARABOLA), "E": od.EOptimal(PARABOLA)}


def test_compare_has_a_row_for_each_design_and_a_column_for_each_criterion():
    table = od.compare({"for A": A_BEST, "odd": LOPSIDED}, D_AND_E)
    expected = pd.DataFrame([d_and_e(A_BEST), d_and_e(LOPSIDED)], ["for A", "odd"], ["D", "E"])
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9)


def test_efficiencies_are_against_the_optimum_or_else_the_best_in_the_column():
    designs = {"for A": A_BEST, "odd": LOPSIDED}
    values = np.array([d_and_e(A_BEST), d_and_e(LOPSIDED)])
    absolute = od.compare(designs, D_AND_E, candidates=LINE, efficiency=True)
    assert absolute.to_numpy() == pytest.approx(values / [(4 / 27) ** (1 / 3), 0.2], rel=1e-5)
    relative = od.compare(designs, D_AND_E, efficiency=True)
    assert relative.to_numpy() == pytest.approx(values / values.max(0))


def test_a_design_that_scores_zero_has_efficiency_zero_even_if_all_do():
    table = od.compare({"ends": od.Design({"x": [-1, 1]})}, D_AND_E, efficiency=True)
    assert table.to_numpy().tolist() == [[0, 0]]


def test_efficiency_is_refused_for_negative_values():
    with pytest.raises(od.InputError, match=r"'log' is negative"):
        od.compare({"odd": LOPSIDED}, {"log": Shifted(PARABOLA)}, efficiency=True)


@pytest.mark.parametrize("radius", [1, 4])
def test_a_circle_has_the_intrinsic_curvature_one_over_its_radius(radius):
    # Each of two points has half the weight, which shrinks the circle by √2.
    circle = od.Regression(lambda t, a: radius * np.cos(t - 3 * a), {"a": 0.3})
    found = od.curvature(circle, od.Design({"t": [0, np.pi / 2]}))
    assert found == pytest.approx((0, 2**0.5 / radius, 2**0.5 / radius), abs=1e-12)


def test_curvature_of_several_responses_with_their_own_sd():
    # The parabola (a, a²/4) has velocity (1, 1) and acceleration (0, 1/2) at a = 2.
    model = od.Regression(lambda x, a: (a * x, a**2 * x), {"a": 2}, sd=[1, 4])
    found = od.curvature(model, od.Design({"x": [1]}))
    assert found == pytest.approx((0.25 / 2**0.5, 0.25 / 2**0.5, 0.25))


def test_a_linear_model_has_no_curvature():
    assert od.curvature(PARABOLA, od.Design(LINE)) == (0, 0, 0)


def test_a_black_box_has_the_curvature_of_its_formula():
    def opaque(time, a, ke, ka):
        return a * (math.exp(-ke * time) - math.exp(-ka * time))

    design = od.Design({"time": [0.2, 1, 3, 18]})
    found = od.curvature(od.Regression(opaque, EX3.nominal), design)
    assert found == pytest.approx(od.curvature(EX3, design), rel=1e-3)


@pytest.mark.parametrize("times", [[1.0], [0.2, 18], [0, 0.2, 18]])
def test_the_curvature_of_a_singular_design_is_refused(times):
    with pytest.raises(od.InputError, match="singular"):
        od.curvature(EX3, od.Design({"time": times}))


@pytest.mark.parametrize("space", [LINE, od.Box({"x": (-1, 1)})], ids=["table", "box"])
@pytest.mark.parametrize(
    ("kind", "best"), [(od.DOptimal, D_BEST), (od.AOptimal, A_BEST), (od.EOptimal, E_BEST)]
)
def test_only_the_optimal_design_passes_the_equivalence_theorem(kind, best, space):
    for design in (D_BEST, A_BEST, E_BEST):
        assert od.equivalence(kind(PARABOLA), design, space).optimal == (design is best)
    check = od.equivalence(kind(PARABOLA), best, space)
    assert check.sensitivity(best.points) == pytest.approx(0, abs=1e-8)
    assert check.sensitivity(LINE).max() <= 1e-8


def test_the_sensitivity_of_d_is_the_variance_function_minus_p():
    check = od.equivalence(od.DOptimal(PARABOLA), LOPSIDED, LINE)
    variance = (powers(LINE) @ np.linalg.inv(moments(LOPSIDED)) * powers(LINE)).sum(1)
    expected = d_and_e(LOPSIDED)[0] * (variance - 3) / 3
    assert check.sensitivity(LINE) == pytest.approx(expected, abs=1e-9)
    assert check.maximum == pytest.approx(expected.max())
    assert repr(check).startswith("optimal  no")


def test_on_a_box_the_maximum_is_found_between_grid_points():
    design = od.Design({"x": [-1, 0.7, 1]})
    fine = {"x": np.linspace(-1, 1, 200_001)}
    variance = (powers(fine) @ np.linalg.inv(moments(design)) * powers(fine)).sum(1)
    check = od.equivalence(od.DOptimal(PARABOLA), design, od.Box({"x": (-1, 1)}))
    assert check.maximum == pytest.approx(d_and_e(design)[0] * (variance.max() - 3) / 3, rel=1e-7)


def test_a_double_eigenvalue_needs_a_mixture_of_eigenvectors():
    # With f = (1, x), M = I at the ends, and x² − 1 certifies it. Most single directions do not.
    line = od.Regression.linear(lambda x: [(1 + 2 * x) / 5**0.5, (2 - x) / 5**0.5])
    check = od.equivalence(od.EOptimal(line), od.Design({"x": [-1, 1]}), LINE)
    assert check.optimal
    assert check.sensitivity(LINE).max() == pytest.approx(0, abs=1e-4)
    assert od.equivalence(od.EOptimal(PLANE), DIAGONALS, SQUARE).optimal
    poor = od.equivalence(od.EOptimal(PLANE), AXES, SQUARE)
    assert not poor.optimal
    assert poor.value + poor.maximum >= 1 - 1e-9


def test_a_singular_c_optimal_design_passes():
    # To predict at a candidate, measure only there. It takes the right generalised inverse.
    criterion = od.COptimal(PARABOLA, [1, 0.5, 0.25])
    check = od.equivalence(criterion, od.Design({"x": [0.5]}), LINE)
    assert check.optimal
    assert check.value == pytest.approx(1)
    assert check.sensitivity(LINE).max() <= 1e-4
    assert not od.equivalence(criterion, od.Design({"x": [0.5, -1]}), LINE).optimal


@pytest.mark.parametrize(
    ("criterion", "design", "space", "optimum"),
    [
        (od.DOptimal(PARABOLA), od.Design({"x": [-1, 1]}), LINE, (4 / 27) ** (1 / 3)),
        (od.COptimal(PARABOLA, [1, 0.5, 0.25]), od.Design({"x": [-1, 1]}), LINE, 1),
        (od.ExtendedE(EX2, BOX2), CLASSICAL_2, CORNERS, 0.00877859),
    ],
)
def test_a_design_that_scores_zero_fails_and_still_bounds_the_optimum(
    criterion, design, space, optimum
):
    check = od.equivalence(criterion, design, space)
    assert (check.value, check.optimal) == (0, False)
    assert check.maximum >= optimum * (1 - 1e-6)


def test_the_measure_of_an_extended_optimum_certifies_it():
    criterion = od.ExtendedE(EX2, BOX2)
    check = od.equivalence(criterion, od.optimize(criterion, CORNERS).design, CORNERS)
    assert check.optimal
    x1, x2 = CORNERS.to_numpy().T
    by_hand = -0.00877859 + sum(
        share
        * (cubic(x1, x2, a, b) - cubic(x1, x2, 0.125, 0.125)) ** 2
        / ((a - 0.125) ** 2 + (b - 0.125) ** 2)
        for a, b, share in check.worst_case.to_numpy()
    )
    assert check.sensitivity(CORNERS) == pytest.approx(by_hand, abs=2e-4)
    assert check.sensitivity(CORNERS)[[0, 1, 3]] == pytest.approx(0, abs=1e-6)
    assert check.sensitivity(CORNERS)[2] <= 1e-6
    assert not od.equivalence(criterion, od.Design(CORNERS), CORNERS).optimal


def test_the_optimum_on_a_grid_is_not_optimal_on_the_box():
    criterion = od.ExtendedE(EX3, BOX3)
    design = od.optimize(criterion, GRID3, prove=False).design
    assert od.equivalence(criterion, design, GRID3).optimal
    check = od.equivalence(criterion, design, od.Box({"time": (0, 24)}))
    assert not check.optimal
    assert check.value + check.maximum >= 0.28105


def test_the_theorem_holds_for_a_criterion_with_negative_values():
    assert od.equivalence(Shifted(PARABOLA), D_BEST, LINE).optimal
    assert not od.equivalence(Shifted(PARABOLA), A_BEST, LINE).optimal


def blend(design, towards, share):
    points = pd.concat([design.points, towards.points], ignore_index=True)
    return od.Design(points, np.append((1 - share) * design.weights, share * towards.weights))


@pytest.mark.parametrize(
    ("criterion", "design", "towards"),
    [
        (od.DOptimal(PARABOLA), LOPSIDED, E_BEST),
        (od.AOptimal(PARABOLA), LOPSIDED, od.Design({"x": [1]})),
        (od.GOptimal(PARABOLA, over=LINE), D_BEST, LOPSIDED),
        (od.COptimal(PARABOLA, [1, 0.5, 0.25]), od.Design({"x": [0.5]}), E_BEST),
        (od.AOptimal(PARABOLA), od.Design({"x": [-1, 1]}), od.Design({"x": [0]})),
        (od.EOptimal(PLANE), AXES, od.Design({"u": [1, 1], "v": [2, 1]})),
        (Shifted(PARABOLA), LOPSIDED, E_BEST),
        (od.ExtendedE(EX3, BOX3), od.Design({"time": [0.3, 2, 15]}), od.Design({"time": [1]})),
        (od.ExtendedG(EX2, BOX2, over=CORNERS), od.Design(CORNERS), CLASSICAL_2),
        (od.ExtendedE(EX2, BOX2), CLASSICAL_2, od.Design(CORNERS)),
    ],
    ids=[
        "D",
        "A",
        "G ties",
        "singular c",
        "singular A",
        "double E",
        "own",
        "eE",
        "eG ties",
        "twin",
    ],
)
def test_the_directional_derivative_is_the_one_sided_slope(criterion, design, towards):
    start, moved = (
        od.evaluate(criterion, each, prove=False).value
        for each in (design, blend(design, towards, 1e-5))
    )
    slope = od.directional_derivative(criterion, design, towards)
    assert slope == pytest.approx((moved - start) / 1e-5, rel=1e-3)


def test_the_slope_of_d_out_of_a_singular_design_is_infinite():
    # det(M)^(1/3) grows like the cube root of the step, and stays 0 if the rank does not rise.
    ends, criterion = od.Design({"x": [-1, 1]}), od.DOptimal(PARABOLA)
    assert od.directional_derivative(criterion, ends, D_BEST) == np.inf
    assert od.directional_derivative(criterion, ends, od.Design({"x": [1]})) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.compare([D_BEST], D_AND_E), "designs must be"),
        (lambda: od.compare({"D": D_BEST}, D_AND_E, prov=False), "'prove'"),
        (lambda: od.equivalence(None, D_BEST, LINE), "criterion"),
        (lambda: od.equivalence(D_AND_E["D"], D_BEST, None), "candidates"),
        (lambda: od.equivalence(D_AND_E["D"], D_BEST, LINE, tolerance=0), "tolerance"),
        (lambda: od.directional_derivative(D_AND_E["D"], D_BEST, LINE), "towards"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(od.InputError, match=message):
        call()
