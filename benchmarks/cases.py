"""The timed problems. Each gives its own run, a peer's, and the value that ours must reach."""

import math
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import peers
import pyomo.environ as pyo

import pyomo_design as od

NOMINAL = {"a": 21.8, "ke": 0.05884, "ka": 4.298}
BOUNDS = {"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)}


@dataclass
class Case:
    """`ours` returns a Result, and `peer` a value. With `passes` the peer returns its seconds."""

    ours: Callable
    peer: Callable
    peer_name: str
    expected: float | None  # None where the peer's value is the reference
    tolerance: float = 1e-5
    passes: bool = False
    close: Callable = lambda: None


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


def times(count):
    return np.arange(1, count + 1) * (24 / count)


def extended_e(regression=None):
    return od.ExtendedE(regression or od.Regression(concentration, NOMINAL), od.Box(BOUNDS))


def plain(count, mean_time=None):
    low, high = zip(*BOUNDS.values(), strict=True)
    arguments = (concentration, list(NOMINAL.values()), low, high, times(count), mean_time)
    return partial(peers.plain_script, *arguments)


def example_3(count, expected, solver="highs"):
    def ours():
        return od.optimize(extended_e(), times(count), solver=solver, prove=False)

    return Case(ours, plain(count), "plain script", expected, 1e-5 if count == 120 else 1e-4)


def example_3_with_cost():
    def ours():
        m = od.build_model(extended_e(), times(10_000))
        m.cost = pyo.Constraint(expr=od.weighted_sum(m, "time") <= 2)
        return od.solve(m, prove=False)

    return Case(ours, plain(10_000, 2), "plain script", None, 5e-3)


def own_variables():
    """A CriterionBlock on the user's variables, against the same model from build_model."""
    criterion, table = extended_e(), od.grid(time=times(10_000))

    def finish(m, home):
        m.cost = pyo.Constraint(expr=od.weighted_sum(home, "time") <= 2)
        return od.solve(m, prove=False)

    def ours():
        m = pyo.ConcreteModel()
        m.share = pyo.Var(range(len(table)), domain=pyo.NonNegativeReals)
        m.total = pyo.Constraint(expr=pyo.quicksum(m.share.values()) == 1)
        m.precision = od.CriterionBlock(criterion, table, weights=m.share)
        m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)
        return finish(m, m.precision)

    def peer():
        m = od.build_model(criterion, table)
        return finish(m, m).value

    return Case(ours, peer, "`build_model`", None)


def quadratic(factors, levels):
    regressors = {
        3: lambda u, v, w: peers.quadratic_terms(u, v, w),
        5: lambda u, v, w, x, y: peers.quadratic_terms(u, v, w, x, y),
    }[factors]
    return regressors, od.grid(**dict.fromkeys("uvwxy"[:factors], np.linspace(-1, 1, levels)))


def constrained(name):
    regressors, table = quadratic(3, 21)
    cost = (1 + (table.to_numpy() + 1) @ [1, 2, 3]) / 4

    def budget(m):
        m.cost = pyo.Constraint(expr=od.weighted_sum(m, cost) <= 1.3)

    def ours():
        criterion = {"D": od.DOptimal, "E": od.EOptimal}[name](od.Regression.linear(regressors))
        return od.optimize(criterion, table, constraints=budget)

    return Case(
        ours, partial(peers.conic, peers.regressor_matrix(table), cost, 1.3, name), "CVXPY", None
    )


def large_d(factors, levels, expected):
    regressors, table = quadratic(factors, levels)
    return Case(
        lambda: od.optimize(od.DOptimal(od.Regression.linear(regressors)), table),
        lambda: peers.one_pass(peers.regressor_matrix(table)),
        "one pass",
        expected,
        passes=True,
    )


def million():
    def ours(count):
        return od.optimize(extended_e(), times(count))

    return Case(
        partial(ours, 1_000_000), lambda: ours(100_000).value, "ours on 100,000", 0.28106, 1e-4
    )


def ode():
    def ours():
        drug = od.Regression.from_ode(
            lambda gut, blood, ke, ka: (-ka * gut, (ka - ke) * gut - ke * blood),
            NOMINAL,
            initial={"gut": lambda a: a, "blood": 0},
            observe="blood",
        )
        return od.optimize(extended_e(drug), times(120))

    return Case(ours, plain(120), "plain script", 0.278056, 1e-4)


def slow_decay(x, rate):
    end = time.process_time() + 0.005
    while time.process_time() < end:
        pass
    return np.exp(-math.fabs(rate) * x)


def two_processes():
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    list(pool.map(slow_decay, [1.0] * 20, [1.0] * 20))

    def run(executor=None):
        criterion = od.ExtendedE(
            od.Regression(slow_decay, {"rate": 1.0}), od.Box({"rate": (0.2, 3)})
        )
        return od.optimize(criterion, np.linspace(0.1, 3, 30), executor=executor)

    return Case(
        partial(run, pool), lambda: run().value, "ours, serial", None, 0.0, close=pool.shutdown
    )


CASES = {
    "Example 3, 120 candidates": partial(example_3, 120, 0.278056),
    "Example 3, 2,400 candidates": partial(example_3, 2400, 0.28105),
    "Example 3, 10,000 candidates": partial(example_3, 10_000, 0.28106),
    "Example 3, 10,000 candidates, a model with a cost": example_3_with_cost,
    "Example 3, a Block on 10,000 variables": own_variables,
    "Example 3, 2,400 candidates, GLPK": partial(example_3, 2400, 0.28105, "glpk"),
    "Example 3, 2,400 candidates, CBC": partial(example_3, 2400, 0.28105, "cbc"),
    "Quadratic, 9,261 candidates, D with a cost": partial(constrained, "D"),
    "Quadratic, 9,261 candidates, E with a cost": partial(constrained, "E"),
    "Quadratic, D, 101³ candidates": partial(large_d, 3, 101, 0.474478),
    "Quadratic, D, 11⁵ candidates": partial(large_d, 5, 11, 0.506859),
    "Example 3, 1,000,000 candidates": million,
    "Example 3 as an ODE, 120 candidates": ode,
    "A response of 5 ms a call, 2 processes": two_processes,
}

_SQUARE = quadratic(3, 21)
BY_METHOD = {
    "Methods, example 3, eE": (extended_e(), times(120), 0.278056),
    "Methods, example 3, D": (
        od.DOptimal(od.Regression(concentration, NOMINAL)),
        times(120),
        11.6698,
    ),
    "Methods, quadratic, 10 parameters, D": (
        od.DOptimal(od.Regression.linear(_SQUARE[0])),
        _SQUARE[1],
        0.474478,
    ),
}
