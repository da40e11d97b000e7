"""What must hold for any model, criterion, cost and solver, on cases that Hypothesis draws."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import pyomo_design as od

MODELS = {
    "decay": (lambda x, a, b: a * np.exp(-b * x), "ab"),
    "saturation": (lambda x, a, b: a * x / (b + x), "ab"),
    "logistic": (lambda x, a, b: 1 / (1 + np.exp(b * (a - x))), "ab"),
    "wave": (lambda x, a, b: a * np.sin(b * x), "ab"),
    "emax": (lambda x, a, b, c: c + a * x / (b + x), "abc"),
    "parabola": (lambda x, a, b, c: a + b * x + c * x**2, "abc"),
}
CRITERIA = {
    "D": lambda model, box: od.DOptimal(model),
    "A": lambda model, box: od.AOptimal(model),
    "E": lambda model, box: od.EOptimal(model),
    "c": lambda model, box: od.COptimal(model, lambda a, b: a / b),
    "G": lambda model, box: od.GOptimal(model, over={"x": [0.5, 2, 4]}),
    "eE": lambda model, box: od.ExtendedE(model, box),
    "eE with K": lambda model, box: od.ExtendedE(model, box, K=0.5),
    "ec": lambda model, box: od.ExtendedC(model, box, lambda a, b: a / b),
    "eG": lambda model, box: od.ExtendedG(model, box, over={"x": [0.5, 2, 4]}),
}
SOLVERS = [name for name in ("highs", "glpk", "cbc") if name in od.available_solvers()]
SLACK = 5e-6  # two solves, each within its gap


@dataclass(frozen=True)
class Case:
    model: str
    kind: str
    solver: str
    nominal: dict
    reach: float  # of the region, as a factor on each nominal value
    sd: float
    x: tuple
    cost: tuple
    budget: float  # between the least cost (0) and the greatest (1)

    @property
    def criterion(self):
        box = od.Box({k: (v / self.reach, v * self.reach) for k, v in self.nominal.items()})
        regression = od.Regression(MODELS[self.model][0], self.nominal, sd=self.sd)
        return CRITERIA[self.kind](regression, box)

    def solve(self, rows=slice(None), **options):
        limit = min(self.cost) + self.budget * (max(self.cost) - min(self.cost))
        table = pd.DataFrame({"x": self.x, "cost": self.cost}).iloc[rows]
        model = od.build_model(self.criterion, table, runs=options.pop("runs", None))
        model.budget = pyo.Constraint(expr=od.weighted_sum(model, "cost") <= limit)
        result = od.solve(model, self.solver, prove=False, **options)
        assert result.value <= result.bound
        assert result.design.weights.min() > 0
        assert result.design.weights @ result.design.points["cost"] <= limit * (1 + 1e-7)
        return result

    def optimum(self, rows=slice(None)):
        result = self.solve(rows)
        assert result.status == "optimal"
        assert result.gap <= 1e-6
        return result.value

    def score(self, design):
        return od.evaluate(self.criterion, design, prove=False, seed=1).value


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda number: number / 10)


@st.composite
def cases(draw, most=70, kinds=tuple(CRITERIA)):
    model, size = draw(st.sampled_from(list(MODELS))), draw(st.integers(5, most))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    return Case(
        model=model,
        kind=draw(st.sampled_from(kinds)),
        solver=draw(st.sampled_from(SOLVERS)),
        nominal={name: draw(tenths(0.3, 3)) for name in MODELS[model][1]},
        reach=draw(tenths(1.1, 3)),
        sd=10.0 ** draw(st.integers(-4, 4)),
        x=tuple(rng.uniform(0.05, 5, size).tolist()),
        cost=tuple((rng.uniform(1, 10, size) * 10.0 ** draw(st.integers(-3, 5))).tolist()),
        budget=draw(tenths(0.1, 1)),
    )


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@examples(10)
@given(cases())
def test_the_value_is_the_designs_and_no_feasible_design_beats_the_bound(case):
    result, cost = case.solve(), np.array(case.cost)
    assert result.status == "optimal"
    assert case.score(result.design) == pytest.approx(result.value, rel=SLACK)
    # Equal weights, moved towards the cheapest candidate until they are within the budget.
    share = min(1, case.budget * np.ptp(cost) / (cost.mean() - cost.min()))
    weights = share / len(cost) + (1 - share) * (cost == cost.min())
    assert case.score(od.Design({"x": case.x}, weights)) <= result.bound * (1 + 1e-9)


@examples(5)
@given(cases(), st.integers(0, 4))
def test_an_early_stop_brackets_the_optimum(case, iterations):
    result, optimum = case.solve(max_iterations=iterations), case.optimum()
    assert result.value <= optimum * (1 + SLACK)
    assert result.bound >= optimum * (1 - SLACK)
    assert case.score(result.design) == pytest.approx(result.value, rel=SLACK)


@examples(8)
@given(cases(most=8), st.integers(0, 1000), tenths(0.1, 0.9))
def test_a_mixture_scores_at_least_the_mixture_of_the_scores(case, seed, share):
    one, other = np.random.default_rng(seed).dirichlet(np.ones(len(case.x)), 2)
    mixture = share * one + (1 - share) * other
    scores = [case.score(od.Design({"x": case.x}, w)) for w in (one, other, mixture)]
    assert scores[2] >= (share * scores[0] + (1 - share) * scores[1]) * (1 - 1e-7)


@examples(4)
@given(cases())
def test_an_added_candidate_never_hurts(case):
    fewer = np.argsort(case.cost)[: max(4, len(case.x) // 2)]
    assert case.optimum() >= case.optimum(fewer) * (1 - SLACK)


@examples(4)
@given(cases(), st.randoms(use_true_random=False), st.sampled_from(SOLVERS))
def test_the_order_of_rows_and_parameters_and_the_solver_do_not_matter(case, random, solver):
    rows = random.sample(range(len(case.x)), len(case.x))
    other = replace(case, nominal=dict(reversed(case.nominal.items())), solver=solver)
    assert other.optimum(rows) == pytest.approx(case.optimum(), rel=SLACK)


@examples(4)
@given(cases(most=5, kinds=("D", "A", "E", "G")), st.integers(3, 5))
def test_an_exact_design_is_the_best_of_all_that_can_be_listed(case, runs):
    x, cost = np.array(case.x), np.array(case.cost)
    limit = cost.min() + case.budget * np.ptp(cost)
    best = max(
        case.score(od.Design({"x": x[list(choice)]}))
        for choice in itertools.combinations_with_replacement(range(len(x)), runs)
        if cost[list(choice)].mean() <= limit * (1 + 1e-12)
    )
    result = case.solve(runs=runs)
    assert result.status == ("optimal" if best else "not_identifiable")
    assert result.value == pytest.approx(best, rel=SLACK)
