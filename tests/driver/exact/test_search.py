"""The local search, on problems whose best design is known."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_design as od


def until(value):
    """A callback that ends a solve once it has reached this value."""
    return lambda row: row.value >= value


def test_eleven_factors_in_twelve_runs_form_a_hadamard_matrix():
    table = od.grid(**dict.fromkeys("abcdefghijk", (-1, 1)))
    model = od.Regression.from_formula(" + ".join(table), table)
    result = od.optimize(od.DOptimal(model), table, runs=12)
    columns = np.c_[np.ones(12), result.design.points]
    assert result.status == "optimal"
    assert (columns.T @ columns == 12 * np.eye(12)).all()


def test_sixty_terms_in_96_runs():
    def columns(a, b, c, d, e, f):
        coded = [
            [1.0 * (x == level) - 1.0 * (x == 0) for level in range(1, count)]
            for x, count in zip((a, b, c, d, e, f), counts, strict=True)
        ]
        pairs = itertools.combinations(coded, 2)
        return [1, *itertools.chain(*coded), *(u * v for x, y in pairs for u in x for v in y)]

    counts, best = (2, 2, 2, 3, 4, 4), 0.356099
    table = od.grid(**dict(zip("abcdef", map(range, counts), strict=True)))
    criterion = od.DOptimal(od.Regression.linear(columns))
    assert od.optimize(criterion, table, runs=96, callback=until(best)).value >= best


def test_a_factorial_in_four_blocks():
    runs = od.grid(**dict.fromkeys("abcd", (-1, 1))).assign(run=range(16))
    table = runs.merge(od.grid(block=range(4)), how="cross")
    model = od.Regression.linear(
        lambda a, b, c, d, block: [*(block == k for k in range(4)), a, b, c, d]
    )
    m = od.build_model(od.DOptimal(model), table, runs=16)

    def count(column, level):
        return sum(m.n[i] for i in table.index[table[column] == level])

    m.once = pyo.Constraint(range(16), rule=lambda m, k: count("run", k) == 1)
    m.block_size = pyo.Constraint(range(4), rule=lambda m, k: count("block", k) == 4)
    result = od.solve(m)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.5))
    chosen = table.loc[result.design.points.index]
    assert not chosen.groupby("block")[list("abcd")].sum().any(axis=None)


def test_ten_sensors_under_extended_e():
    def plume(x, y, q, x0, y0, s):
        return q * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * s**2))

    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"x": rng.uniform(0, 10, 200), "y": rng.uniform(0, 10, 200)})
    costs = rng.integers(5, 21, 200)
    model = od.Regression(plume, {"q": 5, "x0": 4, "y0": 6, "s": 2}, sd=0.2)
    region = od.Box({"q": (3, 8), "x0": (2, 7), "y0": (3, 8), "s": (1.2, 3)})
    m = od.build_model(od.ExtendedE(model, region), sites, runs=10)
    m.open = pyo.Var(m.points, domain=pyo.Binary)
    m.link = pyo.Constraint(m.points, rule=lambda m, i: m.n[i] == m.open[i])
    m.budget = pyo.Constraint(expr=sum(costs[i] * m.open[i] for i in m.points) <= 90)
    result = od.solve(m, callback=until(4.77), prove=False)
    assert result.value >= 4.77
    assert result.design.counts.tolist() == [1] * 10
    assert costs[result.design.points.index].sum() <= 90
