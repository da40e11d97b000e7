"""`of=`: some of the parameters, or several functions of them."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import EX3, GRID3, LINE, PARABOLA

import pyomo_design as od

CUBIC = od.Regression.linear(lambda x: [1, x, x**2, x**3])
TIMES = np.array([0.3, 1, 4, 9, 20])
RATES = (0.04, 0.09)
KNOWN = np.diag([0.2, 30, 0])
FORMULAS = {
    od.DOptimal: lambda covariance: np.linalg.det(covariance) ** -0.5,
    od.AOptimal: lambda covariance: 2 / np.trace(covariance),
    od.EOptimal: lambda covariance: 1 / np.linalg.eigvalsh(covariance)[-1],
}


def test_ds_for_the_rates_of_example_3():
    result = od.optimize(od.DOptimal(EX3, of=["ke", "ka"]), GRID3)
    assert (result.status, result.value) == ("optimal", pytest.approx(64.6258, rel=1e-5))


def test_ds_for_the_top_terms_of_a_cubic():
    result = od.optimize(od.DOptimal(CUBIC, of=["b2", "b3"]), od.Box({"x": (-1, 1)}))
    assert result.value == pytest.approx(108**-0.5, rel=1e-6)
    assert result.design.points["x"].tolist() == pytest.approx([-1, -(6**-0.5), 6**-0.5, 1], 1e-3)
    assert list(result.design.weights) == pytest.approx([0.2, 0.3, 0.3, 0.2], abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "value"), [(od.DOptimal, 0.5), (od.AOptimal, 6 - 32**0.5), (od.EOptimal, 0.2)]
)
def test_a_singular_optimum(kind, value):
    """With the weight w at ±1 and the rest at 0, the even terms have M = [[1, w], [w, w]]."""
    result = od.optimize(kind(CUBIC, of=["b0", "b2"]), LINE)
    assert result.value == pytest.approx(value, rel=1e-6)
    assert result.design.points["x"].tolist() == pytest.approx([-1, 0, 1])


@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize(("over", "solver"), [("prior", "highs"), ("worst_case_over", "cbc")])
def test_functions_with_known_information_and_whole_runs_match_enumeration(kind, over, solver):
    def score(times, ke, a=21.8, ka=4.298):
        slow, fast = np.exp(-ke * times), np.exp(-ka * times)
        f = np.array([slow - fast, -a * times * slow, a * times * fast])
        k = np.array([[1 / ke, -a / ke**2, 0], [0, 0, 300]])
        return FORMULAS[kind](k @ np.linalg.solve(KNOWN + f @ f.T, k.T)) / len(times)

    scores = np.array(
        [[score(np.array(t), ke) for ke in RATES] for t in itertools.product(TIMES[:3], repeat=3)]
    )
    mean = scores.prod(1) ** 0.5 if kind is od.DOptimal else 1 / (1 / scores).mean(1)
    nominals = (od.Prior.discrete if over == "prior" else od.FiniteSet)({"ke": RATES})
    criterion = kind(EX3, of=lambda a, ke, ka: (a / ke, 300 * ka), known=KNOWN, **{over: nominals})
    result = od.optimize(criterion, TIMES[:3], runs=3, solver=solver)
    best = (mean if over == "prior" else scores.min(1)).max()
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_name_and_pyomo_expressions():
    m = pyo.ConcreteModel()
    m.b1, m.b2 = pyo.Var(), pyo.Var()
    design = od.Design({"x": [-1, 0, 1]})  # The variances of b1 and b2 are 3/2 and 9/2.
    assert od.evaluate(od.DOptimal(PARABOLA, of="b2"), design).value == pytest.approx(2 / 9)
    both = od.AOptimal(PARABOLA, of=[2 * m.b1, m.b2])
    assert od.evaluate(both, design).value == pytest.approx(2 / (6 + 4.5))


def test_what_no_design_can_estimate():
    result = od.optimize(od.DOptimal(CUBIC, of=["b1", "b2"]), [-1, 0, 1])
    assert result.status == "not_identifiable"
    assert "'b1', 'b3'" in result.message


@pytest.mark.parametrize(
    ("of", "message"),
    [
        (["b1", "b7"], "'b7', which is not one of the parameters"),
        (["b1", "b1"], "twice"),
        ([], "list of parameters' names"),
        ([0, 1], "list of parameters' names"),
        (lambda x: x, "'x', which is not one of the parameters"),
        (lambda b0, b1: (b0 + b1, 2 * b0 + 2 * b1), "not independent"),
        (lambda b0: b0**2, "gradient is zero"),
    ],
)
def test_bad_input(of, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(od.DOptimal(PARABOLA, of=of), LINE)
