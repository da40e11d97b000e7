"""The classical criteria, against closed forms, NumPy and CVXPY."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from problems import BOX3, EX3, GRID3, LINE, PARABOLA, area, concentration, decay, full_quadratic

import pyomo_design as od

SOME = od.Design({"time": [0.2, 1, 3, 20]}, [0.1, 0.4, 0.3, 0.2])


def slopes(time, a=21.8, ke=0.05884, ka=4.298):
    slow, fast = np.exp(-ke * np.asarray(time)), np.exp(-ka * np.asarray(time))
    return np.c_[slow - fast, -a * time * slow, a * time * fast]


def information(**theta):
    f = slopes(SOME.points["time"].to_numpy(), **theta)
    return f.T * SOME.weights @ f


def test_values_are_their_formulas():
    matrix, f, c = information(), slopes(GRID3["time"].to_numpy()), np.array([1, -2, 3])
    inverse = np.linalg.inv(matrix)
    variances = (f @ inverse * f).sum(1)
    expected = {
        od.DOptimal(EX3): np.linalg.det(matrix) ** (1 / 3),
        od.AOptimal(EX3): 3 / np.trace(inverse),
        od.EOptimal(EX3): np.linalg.eigvalsh(matrix)[0],
        od.COptimal(EX3, c): 1 / (c @ inverse @ c),
        od.COptimal(EX3, lambda a, ke, ka: a - 2 * ke + 3 * ka): 1 / (c @ inverse @ c),
        od.GOptimal(EX3): 1 / variances.max(),
        od.IOptimal(EX3): 1 / variances.mean(),
        od.IOptimal(EX3, over=GRID3[:10]): 1 / variances[:10].mean(),
    }
    for criterion, value in expected.items():
        assert od.evaluate(criterion, SOME, candidates=GRID3).value == pytest.approx(value, 1e-9)


@pytest.mark.parametrize(
    ("kind", "weights"),
    [
        (od.DOptimal, [1, 1, 1]),
        (od.AOptimal, [1, 2, 1]),
        (od.EOptimal, [1, 3, 1]),
        (od.GOptimal, [1, 1, 1]),
    ],
)
def test_the_parabola(kind, weights, solver):
    design = od.optimize(kind(PARABOLA), LINE, solver=solver).design
    assert design.points["x"].tolist() == [-1, 0, 1]
    assert design.weights == pytest.approx(np.divide(weights, sum(weights)), abs=1e-4)


def test_the_g_optimum_is_one_over_p():
    assert od.optimize(od.GOptimal(EX3), GRID3).value == pytest.approx(1 / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("factors", "levels", "d", "a"), [(3, 21, 0.474478, 0.334163), (5, 11, 0.506859, 0.352913)]
)
def test_full_quadratics_take_few_iterations(factors, levels, d, a):
    regression, table = full_quadratic(factors, levels)
    for kind, optimum in ((od.DOptimal, d), (od.AOptimal, a)):
        result = od.optimize(kind(regression), table)
        assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=1e-5))
        assert len(result.history) < 50


def test_example_3_on_its_grid(solver):
    result = od.optimize(od.DOptimal(EX3), GRID3, solver=solver)
    assert (result.value, result.proved) == (pytest.approx(11.6698, rel=1e-5), True)


@pytest.mark.parametrize("name", "DAE")
def test_constrained_optima_agree_with_cvxpy(name, solver):
    regression, table = full_quadratic(2, 7)
    u, v = table.to_numpy().T
    f, cost = np.c_[np.ones(49), u, v, u * u, u * v, v * v], 4 + u + 2 * v
    w = cp.Variable(49, nonneg=True)
    matrix = f.T @ cp.diag(w) @ f
    kind, objective, value = {
        "D": (od.DOptimal, cp.log_det(matrix), lambda best: np.exp(best / 6)),
        "A": (od.AOptimal, -cp.tr_inv(matrix), lambda best: -6 / best),
        "E": (od.EOptimal, cp.lambda_min(matrix), lambda best: best),
    }[name]
    conic = cp.Problem(cp.Maximize(objective), [cp.sum(w) == 1, cost @ w <= 3, w <= 0.2])
    m = od.build_model(kind(regression), table)
    m.cost = pyo.Constraint(expr=od.weighted_sum(m, cost) <= 3)
    m.w.setub(0.2)
    expected = value(conic.solve(solver=cp.CLARABEL))
    assert od.solve(m, solver).value == pytest.approx(expected, rel=1e-5)


def test_doubling_sd_quarters_the_value():
    def values(sd):
        model = od.Regression(concentration, EX3.nominal, sd=sd)
        criteria = [kind(model) for kind in (od.DOptimal, od.AOptimal, od.EOptimal)]
        criteria += [od.COptimal(model, area), od.ExtendedC(model, BOX3, area)]
        criteria += [od.ExtendedE(model, BOX3)]
        return np.array([od.evaluate(each, SOME, prove=False).value for each in criteria])

    assert values(2) == pytest.approx(values(1) / 4, rel=1e-8)


def test_the_information_of_several_responses_adds():
    both = od.Regression(lambda x, a, b: (a + b * x, a * x**2), {"a": 1, "b": 1}, sd=[1, 2])
    matrix = np.outer([1, 3], [1, 3]) + np.outer([9, 0], [9, 0]) / 4
    found = od.evaluate(od.DOptimal(both), od.Design([3.0]))
    assert found.value == pytest.approx(np.linalg.det(matrix) ** 0.5)


def test_a_singular_c_optimum(solver):
    result = od.optimize(od.COptimal(PARABOLA, [0, 1, 0]), LINE, solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(1, rel=1e-6))
    assert result.design.points["x"].tolist() == [-1, 1]


@pytest.mark.parametrize("kind", [od.DOptimal, od.AOptimal, od.EOptimal])
def test_parameters_that_cannot_be_told_apart_are_named(kind, solver):
    model = od.Regression(lambda x, a, b, c: a * b * x + c, {"a": 2, "b": 3, "c": 1})
    result = od.optimize(kind(model), LINE, solver=solver)
    assert (result.status, result.value) == ("not_identifiable", 0)
    assert "'a', 'b' cannot be estimated apart" in result.message


def test_g_with_fewer_runs_than_parameters_scores_zero():
    result = od.optimize(od.GOptimal(EX3), GRID3, runs=2, max_iterations=50)
    assert (result.status, result.value) == ("not_identifiable", 0)


def test_a_plateau_gets_one_point():
    rise = od.Regression(lambda t, top, k: top * (1 - np.exp(-k * t)), {"top": 1, "k": 1})
    design = od.optimize(od.DOptimal(rise), np.arange(60)).design
    assert design.weights == pytest.approx([0.5, 0.5], abs=1e-4)
    assert design.points["t"].iloc[0] == 1


def test_candidates_of_very_different_size_are_not_singular():
    growth = od.Regression(lambda t, a, k: a * np.exp(k * t), {"a": 2, "k": 0.5})
    result = od.optimize(od.DOptimal(growth), [1, 2, 60])
    assert (result.status, result.value) == ("optimal", pytest.approx(58 * np.exp(31), rel=1e-6))


@pytest.mark.parametrize(
    ("extended", "classical"),
    [
        (lambda ball: od.ExtendedE(EX3, ball), od.EOptimal(EX3)),
        (lambda ball: od.ExtendedC(EX3, ball, area), od.COptimal(EX3, area)),
        (lambda ball: od.ExtendedG(EX3, ball), od.GOptimal(EX3)),
    ],
)
def test_a_shrinking_ball_gives_the_classical_criterion(extended, classical):
    limit, *values = (
        od.evaluate(criterion, SOME, candidates=GRID3, prove=False).value
        for criterion in (classical, *(extended(od.Ball(r)) for r in (0.05, 1e-3, 1e-5)))
    )
    assert values[0] < values[1] < values[2] <= limit * (1 + 1e-9)
    assert values[2] == pytest.approx(limit, rel=1e-3)


def test_a_discrete_prior_averages():
    rates, shares = [0.03, 0.06, 0.1], np.array([0.2, 0.5, 0.3])
    prior = od.Prior.discrete({"ke": rates}, 10 * shares)
    matrices = np.array([information(ke=rate) for rate in rates])
    expected = {
        od.DOptimal: np.exp(shares @ np.linalg.slogdet(matrices)[1] / 3),
        od.AOptimal: 3 / (shares @ np.trace(np.linalg.inv(matrices), axis1=1, axis2=2)),
    }
    for kind, value in expected.items():
        assert od.evaluate(kind(EX3, prior=prior), SOME).value == pytest.approx(value, rel=1e-9)


def test_a_uniform_prior_has_its_closed_form():
    """E log det M is linear in the rate, so the mean rate of 0.5 decides: times 0 and 2."""
    model, prior = od.Regression(decay, {"a": 1, "rate": 9}), od.Box({"rate": (0.4, 0.6)})
    result = od.optimize(od.DOptimal(model, prior=od.Prior.uniform(prior)), np.arange(21) / 2)
    assert result.design.points["time"].tolist() == [0, 2]
    assert (result.value, result.proved) == (pytest.approx(np.exp(-1), rel=1e-6), False)
