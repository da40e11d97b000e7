"""The equivalence theorem under constraints, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from problems import BOX3, EX3, GRID3
from scipy.optimize import minimize

import pyomo_design as od

D = od.DOptimal(od.Regression.linear(lambda x: [1, x]))
DOSES = od.grid(x=np.arange(11) / 10)
# With a mean dose of at most 0.2, φ = √(p(1 − p)) is best at p = 0.2. Its slope there, the price,
# is 0.75, and d(x) = 1 + (x − 0.2)² / 0.16. So Ψ = φ·(d / 2 − 1) − 0.75·(x − 0.2) = 1.25·x·(x − 1).
BEST = od.Design({"x": [0, 1]}, [0.8, 0.2])
PSI = (1.25 * DOSES["x"] * (DOSES["x"] - 1)).to_numpy()


def mean_dose(m):
    m.mean = pyo.Constraint(expr=od.weighted_sum(m, "x") <= 0.2)


def own_model(weights=lambda n: n, domain=pyo.NonNegativeReals):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(DOSES.index, domain=domain, bounds=(0, 20))
    m.d = od.CriterionBlock(D, DOSES, weights=[weights(m.n[i]) for i in DOSES.index])
    m.objective = pyo.Objective(expr=m.d.t, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "space", [DOSES, od.grid(x=np.arange(2001) / 2000), od.Box({"x": (0, 1)})], ids=type
)
def test_the_price_of_a_mean_dose(space):
    check = od.equivalence(D, BEST, space, constraints=mean_dose)
    assert (check.optimal, check.value, check.ignored) == (True, pytest.approx(0.4), ())
    assert check.sensitivity(DOSES) == pytest.approx(PSI, abs=1e-6)
    timid = od.Design({"x": [0, 1]}, [0.9, 0.1])
    check = od.equivalence(D, timid, space, constraints=mean_dose)
    assert (check.optimal, check.value) == (False, pytest.approx(0.3))
    assert check.maximum == pytest.approx(0.1 * 0.4 / 0.3)  # the tangent at 0.1, up to 0.2


def test_without_a_constraint_a_model_gives_the_classical_function():
    m, weights = od.build_model(D, DOSES), np.arange(11) / 55
    m.w.set_values(dict(enumerate(weights)))
    x = DOSES["x"].to_numpy()
    squares = (x - weights @ x) ** 2
    variance = weights @ squares
    expected = variance**0.5 * (squares / variance - 1) / 2
    assert od.equivalence(m).sensitivity(DOSES) == pytest.approx(expected, abs=1e-8)


def ten_runs(weight):
    m = own_model(weight)
    amounts = [weight(m.n[i]) for i in DOSES.index]
    m.runs = pyo.Constraint(expr=sum(amounts) <= 10)
    m.dose = pyo.Constraint(expr=sum(a * x for a, x in zip(amounts, DOSES["x"], strict=True)) <= 2)
    od.solve(m)
    return m


@pytest.mark.parametrize("scale", [1, 3])
def test_amounts_in_a_block(scale):
    m = ten_runs(lambda n: scale * n)
    for check in (od.equivalence(m), od.equivalence(m.d)):
        assert (check.optimal, check.value) == (True, pytest.approx(4, rel=1e-5))
        assert check.sensitivity(DOSES) == pytest.approx(10 * PSI, abs=1e-3)


def test_amounts_that_fall_as_their_variables_rise():
    # The bound on n keeps the amount from falling below 0, so it may take any share of −Ψ.
    check = od.equivalence(ten_runs(lambda n: 20 - n))
    assert (check.optimal, check.value) == (True, pytest.approx(4, rel=1e-5))
    psi = check.sensitivity(DOSES)
    assert ((psi >= 10 * PSI - 1e-3) & (psi <= 1e-3)).all()


def test_the_least_cost_for_a_floor():
    # φ = √(ab) ≥ 2 at the cost a + 4b is cheapest with a = 4 and b = 1.
    m = own_model()
    m.objective.deactivate()
    m.cost = pyo.Objective(expr=sum((1 + 3 * x) * m.n[i] for i, x in DOSES["x"].items()))
    m.floor = pyo.Constraint(expr=m.d.t >= 2)
    for a, b, optimal in [(4, 1, True), (2, 2, False)]:
        m.n.set_values(dict.fromkeys(DOSES.index, 0) | {0: a, 10: b})
        check = od.equivalence(m)
        assert (check.optimal, check.value) == (optimal, pytest.approx(a + 4 * b))
        assert check.value - check.maximum <= 8 + 1e-6
    m.n[0] = 1
    with pytest.raises(od.InputError, match="misses a bound, a floor"):
        od.equivalence(m)


def test_a_profit_that_the_tangent_alone_leaves_unbounded():
    # With 4 runs at 0, √(4b) − b / 2 is largest at b = 4, where it is 2.
    m = pyo.ConcreteModel()
    m.b = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    m.d = od.CriterionBlock(D, {"x": [0, 1]}, weights=[4, m.b])
    m.profit = pyo.Objective(expr=m.d.t - m.b / 2, sense=pyo.maximize)
    check = od.equivalence(m)
    assert (check.optimal, check.value) == (False, pytest.approx(1.5))
    assert check.maximum == pytest.approx(0.5, abs=1e-3)
    assert np.isnan(check.sensitivity({"x": [0]})).all()


def test_a_stale_variable_does_not_flatter_the_lesser_of_two_studies():
    m = own_model()
    m.k = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    m.e = od.CriterionBlock(D, {"x": [0, 3]}, weights=m.k)
    m.runs = pyo.Constraint(expr=pyo.quicksum([*m.n.values(), *m.k.values()]) <= 8)
    m.least = pyo.Var()
    m.both = pyo.Constraint([0, 1], rule=lambda m, i: m.least <= (m.d, m.e)[i].t)
    m.objective.expr = m.least
    od.solve(m)
    check = od.equivalence(m.e)
    assert (check.optimal, check.value) == (True, pytest.approx(3, rel=1e-5))
    assert check.sensitivity({"x": [3, 0]}) == pytest.approx(0, abs=1e-2)
    m.k.set_values({0: 0.5, 1: 0.5})
    check = od.equivalence(m.e)
    assert (check.optimal, check.value) == (False, pytest.approx(1.5))


@pytest.mark.parametrize("seed", range(3))
def test_random_costs_and_caps(seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"x": random.uniform(-1, 1, 12), "cost": random.uniform(1, 9, 12)})
    rows, cost = np.vander(table["x"], 3), table["cost"].to_numpy()
    budget = np.quantile(cost, 0.35)

    def limits(m):
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= budget)
        m.w.setub(0.2)

    def best(aim):
        held = [
            {"type": "eq", "fun": lambda w: w.sum() - 1},
            {"type": "ineq", "fun": lambda w: budget - cost @ w},
        ]
        start, bounds = np.full(12, 1 / 12), [(0, 0.2)] * 12
        w = minimize(aim, start, bounds=bounds, constraints=held, tol=1e-13).x
        return od.Design(table, np.where(w > 1e-12, w, 0))

    criterion = od.DOptimal(od.Regression.linear(lambda x: [1, x, x**2]))
    optimum = best(lambda w: -np.linalg.slogdet(rows.T * w @ rows)[1])
    check = od.equivalence(criterion, optimum, table, constraints=limits)
    assert check.optimal
    assert check.sensitivity(table).max() <= 1e-4
    assert check.sensitivity(optimum.points) == pytest.approx(0, abs=1e-4)
    other = od.equivalence(criterion, best(lambda w: w @ w), table, constraints=limits)
    assert not other.optimal
    assert other.value + other.maximum >= check.value


def test_rounding_errors_in_the_variables_are_forgiven():
    m = own_model(domain=pyo.NonNegativeIntegers)
    m.spent = pyo.Var(bounds=(0, 4), initialize=4)
    m.runs = pyo.Constraint(expr=pyo.quicksum(m.n.values()) == m.spent)
    m.n.set_values({0: 2 + 1e-6, 1: 1e-7, 10: 2}, skip_validation=True)
    assert od.equivalence(m).optimal
    rounded = od.Design({"x": [0, 1]}, [0.79999, 0.20001])
    assert od.equivalence(D, rounded, DOSES, constraints=mean_dose).optimal


def test_rows_with_equal_factors_keep_their_own_prices():
    table = pd.DataFrame({"x": [0, 1, 1], "cost": [0, 2, 1]}, index=["a", "dear", "cheap"])

    def budget(m):
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") <= 0.2)

    check = od.equivalence(D, od.Design(table, [0.8, 0, 0.2]), table, constraints=budget)
    assert check.sensitivity(table) == pytest.approx([0, -0.75, 0], abs=1e-6)
    assert check.sensitivity({"x": [1]}) == pytest.approx(0, abs=1e-6)
    with pytest.raises(od.InputError, match="fits several candidates"):
        od.equivalence(D, BEST, table, constraints=budget)


def test_whole_numbers_are_said_to_be_ignored():
    m = own_model(domain=pyo.NonNegativeIntegers)
    m.runs = pyo.Constraint(expr=pyo.quicksum(m.n.values()) <= 3)
    od.solve(m)
    ax = od.plots.equivalence(m.d, ax=Figure().subplots())
    assert ax.get_title().startswith("not optimal if whole numbers are ignored")
    exact = od.Design.from_counts({"x": [0, 1]}, [4, 1])
    assert od.equivalence(D, exact, DOSES, constraints=mean_dose).optimal
    assert "no, if side constraints and whole" in repr(od.equivalence(D, exact, DOSES))


def test_the_picture_is_net_of_prices():
    ax = od.plots.equivalence(D, BEST, DOSES, constraints=mean_dose, ax=Figure().subplots())
    assert ax.lines[-1].get_ydata() == pytest.approx(PSI, abs=1e-6)
    assert (ax.get_title(), ax.get_ylabel()) == ("optimal", "Ψ, net of prices")
    ax = od.plots.equivalence(D, BEST, DOSES, ax=Figure().subplots())
    assert ax.get_title().startswith("not optimal if side constraints are ignored")


def test_the_picture_of_the_design_in_the_readme():
    m = od.build_model(od.ExtendedE(EX3, BOX3), GRID3)
    m.mean_wait = pyo.Constraint(expr=od.weighted_sum(m, "time") <= 2)
    design = od.solve(m, prove=False).design
    ax = od.plots.equivalence(m, ax=Figure().subplots())
    assert ax.get_title() == "optimal"
    time, psi = np.array(ax.collections[0].get_offsets()).T
    assert time.tolist() == design.points["time"].tolist()
    assert psi == pytest.approx(0, abs=1e-4)
    assert max(ax.lines[-1].get_ydata()) <= 1e-4


def with_binary(m):
    m.y = pyo.Var(domain=pyo.Binary)
    m.either = pyo.Constraint(expr=m.w[0] + m.w[1] <= m.y)


@pytest.mark.parametrize(
    ("design", "space", "constraints", "message"),
    [
        (od.Design({"x": [0, 1]}), DOSES, mean_dose, "misses the constraint 'mean' by 0.3"),
        (od.Design({"x": [0, 0.15]}), DOSES, mean_dose, "0.15} is no candidate"),
        (BEST, od.Box({"x": (0, 0.5)}), mean_dose, "outside the Box"),
        (BEST, DOSES, lambda m: m.w[10].fix(0), "misses a bound"),
        (BEST, DOSES, with_binary, "adds integers"),
        (None, DOSES, mean_dose, "with a design and candidates"),
    ],
)
def test_a_design_outside_the_problem_is_refused(design, space, constraints, message):
    with pytest.raises(od.InputError, match=message):
        od.equivalence(D, design, space, constraints=constraints)


def test_a_model_comes_alone_and_with_values():
    with pytest.raises(od.InputError, match="Solve the model first"):
        od.equivalence(own_model())
    with pytest.raises(od.InputError, match="Pass it alone"):
        od.equivalence(own_model(), BEST)
