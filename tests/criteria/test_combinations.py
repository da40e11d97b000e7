"""`known=` and `of=` together with priors, worst cases, whole runs, earlier runs and Blocks."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from problems import LINE, PARABOLA
from scipy.optimize import minimize

import pyomo_design as od


def levelling(time, a, rate, base):
    return base + a * np.exp(-rate * time)


MODEL = od.Regression(levelling, {"a": 2, "rate": 0.5, "base": 1})
SITES = pd.DataFrame({"time": [0, 0.4, 1, 2.5, 6], "cost": [3, 1, 2, 2, 4]}, index=list("vwxyz"))
TIMES, PILOT = SITES["time"].to_numpy(), pd.DataFrame({"time": [1.5, 1.5]})
RATES, CHANCES = [0.3, 1.2], np.array([0.7, 0.3])
ROOT = np.array([[0.5, -0.2, 0.1], [0, 0.1, 0.3]])
KNOWN = ROOT.T @ ROOT
RIVALS = np.random.default_rng(0).uniform([1, 0.1, 0], [3, 2, 2], (20, 3))
REGION = od.FiniteSet(pd.DataFrame(RIVALS, columns=list(MODEL.parameters)))


def slopes(time, rate):
    return np.c_[np.exp(-rate * time), -2 * time * np.exp(-rate * time), np.ones_like(time)]


def classical(formula):
    def score(time, amounts, rate):
        f = slopes(time, rate)
        matrix = KNOWN + f.T * amounts @ f
        return formula(np.linalg.inv(matrix), slopes(TIMES, rate))

    return score


def extended_e(time, amounts, rate):
    move = RIVALS - [2, rate, 1]
    change = levelling(time, *RIVALS.T[:, :, None]) - levelling(time, 2, rate, 1)
    return ((change**2 @ amounts + ((move @ ROOT.T) ** 2).sum(1)) / (move**2).sum(1)).min()


TWO = {"of": ["a", "rate"]}
CRITERIA = {
    "D": (od.DOptimal, {}, classical(lambda v, f: np.linalg.det(v) ** (-1 / 3))),
    "Ds": (od.DOptimal, TWO, classical(lambda v, f: np.linalg.det(v[:2, :2]) ** -0.5)),
    "As": (od.AOptimal, TWO, classical(lambda v, f: 2 / np.trace(v[:2, :2]))),
    "Es": (od.EOptimal, TWO, classical(lambda v, f: 1 / np.linalg.eigvalsh(v[:2, :2])[-1])),
    "I": (od.IOptimal, {}, classical(lambda v, f: 1 / (f @ v * f).sum(1).mean())),
    "eE": (od.ExtendedE, {"region": REGION}, extended_e),
}
PRIOR, WORST = "prior", "worst_case_over"


def problem(name, doubt):
    """The criterion, and its value by hand for amounts at the sites and at the pilot's time."""
    kind, arguments, score = CRITERIA[name]
    rates = {"rate": RATES}
    nominals = od.Prior.discrete(rates, CHANCES) if doubt == PRIOR else od.FiniteSet(rates)

    def by_hand(amounts, pilot=0):
        time, amounts = np.append(TIMES, 1.5), np.append(amounts, pilot)
        values = np.array([score(time, amounts, rate) for rate in RATES])
        if doubt == WORST:
            return values.min()
        return np.prod(values**CHANCES) if kind is od.DOptimal else 1 / (CHANCES @ (1 / values))

    return kind(MODEL, known=KNOWN, **arguments, **{doubt: nominals}), by_hand


@pytest.mark.parametrize(
    ("name", "doubt", "solver"),
    [
        ("D", WORST, "glpk"),
        ("Ds", PRIOR, "highs"),
        ("As", WORST, "highs"),
        ("I", PRIOR, "cbc"),
        ("eE", WORST, "glpk"),
    ],
)
def test_further_runs_after_a_plain_table_of_earlier_ones(name, doubt, solver):
    criterion, by_hand = problem(name, doubt)
    choices = itertools.combinations_with_replacement(range(5), 3)
    best = max(by_hand(np.bincount(rows, minlength=5), 2) for rows in choices) / (3 + 2)
    result = od.optimize(criterion, SITES, runs=3, previous=PILOT, solver=solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize(
    ("name", "doubt", "solver"),
    [
        ("D", PRIOR, "cbc"),
        ("Ds", WORST, "glpk"),
        ("Es", PRIOR, "highs"),
        ("I", WORST, "glpk"),
        ("eE", WORST, "highs"),
    ],
)
def test_a_block_on_sites_to_open_within_a_budget(name, doubt, solver):
    criterion, by_hand = problem(name, doubt)
    choices = np.array(list(itertools.product([0, 1], repeat=5)))
    best = max(by_hand(2 * chosen, 2) for chosen in choices[choices @ SITES["cost"] <= 7])
    m = pyo.ConcreteModel()
    m.open = pyo.Var(SITES.index, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(SITES["cost"][i] * m.open[i] for i in m.open) <= 7)
    twice = {i: 2 * m.open[i] for i in m.open}
    m.precision = od.CriterionBlock(criterion, SITES, weights=twice, previous=PILOT)
    m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)
    result = od.solve(m, solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))


@pytest.mark.parametrize(("name", "solver"), [("Ds", "cbc"), ("As", "glpk"), ("I", "highs")])
def test_amounts_whose_total_is_free_match_a_general_optimizer(name, solver):
    criterion, by_hand = problem(name, PRIOR)
    cost = SITES["cost"].to_numpy()
    m = pyo.ConcreteModel()
    m.hours = pyo.Var(SITES.index, domain=pyo.NonNegativeReals)
    m.budget = pyo.Constraint(expr=sum(SITES["cost"][i] * m.hours[i] for i in m.hours) <= 20)
    m.precision = od.CriterionBlock(criterion, SITES, weights=m.hours)
    m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)
    result = od.solve(m, solver)
    hours = np.array([m.hours[i].value for i in SITES.index])
    assert (result.status, result.value) == ("optimal", pytest.approx(by_hand(hours), rel=1e-6))
    budget = {"type": "eq", "fun": lambda x: cost @ x - 20}
    peer = minimize(
        lambda x: -by_hand(x), 4 / cost, bounds=[(0, 20)] * 5, constraints=budget, tol=1e-12
    )
    assert result.value == pytest.approx(-peer.fun, rel=2e-6)


def test_the_open_loop_counts_what_is_known():
    criterion, by_hand = problem("Ds", PRIOR)
    m = od.build_model(criterion, SITES, runs=3, previous=PILOT)
    solver = pyo.SolverFactory("glpk")
    while od.add_cuts(m):
        solver.solve(m)
    choices = itertools.combinations_with_replacement(range(5), 3)
    best = max(by_hand(np.bincount(rows, minlength=5), 2) for rows in choices) / (3 + 2)
    assert m.t.value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("form", ["frame", "dict", "list", "file"])
def test_previous_runs_come_as_any_table(form, tmp_path):
    table = pd.DataFrame({"x": [-1, -1, 1], "yield": [3.1, 2.9, 7.0]})
    table.to_csv(tmp_path / "pilot.csv", index=False)
    forms = {"frame": table, "dict": {"x": [-1, -1, 1]}, "list": [-1, -1, 1]}
    previous = forms.get(form, tmp_path / "pilot.csv")
    result = od.optimize(od.DOptimal(PARABOLA), LINE, runs=3, previous=previous)
    assert result.value == pytest.approx((4 / 27) ** (1 / 3))  # two runs at each of -1, 0 and 1
