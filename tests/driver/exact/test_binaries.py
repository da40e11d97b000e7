"""Continuous weights that binaries switch on, against enumeration of the supports."""

import itertools
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import EX3
from pyomo.gdp import Disjunction

import pyomo_design as od

D = od.DOptimal(EX3)
VISITS = [0.1, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24]
SEEDS = range(int(os.environ.get("RANDOM_BINARIES", 2)))


def slopes(time):
    time, (a, ke, ka) = np.array(time), EX3.nominal.values()
    slow, fast = np.exp(-ke * time), np.exp(-ka * time)
    return np.c_[slow - fast, -a * time * slow, a * time * fast]


def best_of_three(name, time, rents=0.0):
    """On as many points as parameters, the optimal weights have a closed form."""
    triples = np.array(list(itertools.combinations(range(len(time)), 3)))
    matrices, costs = slopes(time)[triples], (np.ones(len(time)) * rents)[triples].sum(1)
    if name == "D":
        return (abs(np.linalg.det(matrices)) ** (2 / 3) / 3 - costs).max()
    return (3 / np.linalg.norm(np.linalg.inv(matrices), axis=1).sum(1) ** 2 - costs).max()


def three_visits(time, big_m=1, criterion=D):
    m = od.build_model(criterion, od.grid(time=time))
    m.used = pyo.Var(m.points, domain=pyo.Binary)
    m.only_if_used = pyo.Constraint(m.points, rule=lambda m, i: m.w[i] <= big_m * m.used[i])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= 3)
    return m


@pytest.mark.parametrize(
    ("time", "big_m", "solver"),
    [
        (VISITS, 1, "glpk"),
        (VISITS, 100, "glpk"),
        (VISITS, 1e6, "glpk"),
        (VISITS, 1e10, "highs"),
        ([0.1, 0.18, 0.27, 0.42, 0.8, 0.88, 1.01, 3.21, 4.42], 1, "cbc"),
    ],
    indirect=["solver"],
)
def test_three_visits(time, big_m, solver):
    result = od.solve(three_visits(time, big_m), solver)
    assert result.status == "optimal"
    assert result.value == pytest.approx(best_of_three("D", time), rel=2e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_models_have_true_bounds_and_optima(seed, solver):
    rng = np.random.default_rng(seed)
    time = np.unique(np.exp(rng.uniform(np.log(0.05), np.log(30), rng.integers(6, 13))).round(2))
    name, criterion = [("D", D), ("A", od.AOptimal(EX3))][seed % 2]
    m = three_visits(time, 10 ** rng.uniform(0, 4), criterion)
    rents = rng.uniform(0, 0.1, len(time)) * best_of_three(name, time) * (seed % 3 > 0)
    m.objective.set_value(m.t - sum(rents[i] * m.used[i] for i in m.points))
    result, optimum = od.solve(m, solver), best_of_three(name, time, rents)
    assert result.bound >= optimum * (1 - 1e-7)
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, rel=2e-6))


@pytest.mark.parametrize("runs", [None, 5])
def test_a_huge_big_m_changes_nothing(runs, solver):
    def limited(sign, limit):
        def constraints(m):
            m.mean = pyo.Constraint(expr=sign * od.weighted_sum(m, "time") <= sign * limit)

        return od.optimize(D, od.grid(time=VISITS), runs=runs, constraints=constraints).value

    m = od.build_model(D, od.grid(time=VISITS), runs=runs)
    mean = od.weighted_sum(m, "time")
    m.either = Disjunction(expr=[[mean <= 3], [mean >= 15]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e10)
    result = od.solve(m, solver)
    assert not 3 + 1e-6 < pyo.value(mean) < 15 - 1e-6
    assert result.status == "optimal"
    assert result.value == pytest.approx(max(limited(1, 3), limited(-1, 15)), rel=3e-6)


def test_a_huge_big_m_that_cannot_be_shrunk_gives_no_false_design(solver):
    """The row holds a variable without a bound, so nothing says how large M has to be."""
    m = od.build_model(D, od.grid(time=VISITS))
    m.wait, m.pay = pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.waiting = pyo.Constraint(expr=m.wait >= od.weighted_sum(m, "time"))
    m.unless_paid = pyo.Constraint(expr=m.wait <= 3 + 1e10 * m.pay)
    m.objective.set_value(m.t - 5 * m.pay)
    result = od.solve(m, solver)
    assert (result.status, m.pay.value) == ("optimal", 0)
    assert pyo.value(od.weighted_sum(m, "time")) == pytest.approx(3)
