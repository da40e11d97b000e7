"""Seeded random models: each answer holds by Pyomo's own evaluation, and matches brute force."""

import itertools
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, assert_optimum, e_cuts, full_lp, score, table

import pyomo_design as od
from pyomo_design.formulation.model import LAZY_ABOVE

SEEDS = range(int(os.environ.get("RANDOM_MODELS", "8")))


def assert_holds(m):
    for row in m.component_data_objects(pyo.Constraint, active=True):
        assert min(row.lslack(), row.uslack()) > -1e-6, row.name
    for variable in m.component_data_objects(pyo.Var):
        if variable.value is not None:
            low, high = variable.bounds
            assert low is None or variable.value >= low - 1e-9
            assert high is None or variable.value <= high + 1e-9
            assert variable.is_continuous() or variable.value % 1 == 0


def labelled(rng, size):
    """Candidates in a random order, under labels of a random kind."""
    labels = [np.arange(size), np.arange(size) * 7 - 3, [f"p{i}" for i in range(size)]]
    frame = table(size).set_axis(labels[rng.integers(3)])
    return frame.iloc[rng.permutation(size)]


def somewhere(rng, m):
    """The model, or a new Block at some depth in it."""
    for _ in range(rng.integers(3)):
        m.add_component(name := f"b{rng.integers(10**9)}", pyo.Block())
        m = m.component(name)
    return m


@pytest.mark.parametrize("seed", SEEDS)
def test_blocks_on_integers(seed, solver):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    tops = rng.integers(1, 3, 6)
    somewhere(rng, m).y = y = pyo.Var(
        range(6), domain=pyo.Integers, bounds=lambda _, j: (0, tops[j])
    )
    plans = np.array(list(itertools.product(*(range(top + 1) for top in tops))))
    if rng.random() < 0.5:
        y[0].fix(int(rng.integers(2)))
        plans = plans[plans[:, 0] == y[0].value]
    prices = rng.uniform(1, 3, 6)
    m.price = pyo.Param(range(6), initialize=dict(enumerate(prices)), mutable=True)
    somewhere(rng, m).budget = pyo.Constraint(expr=pyo.sum_product(m.price, y) <= 7)
    plans = plans[plans @ prices <= 7]
    terms, totals = [], np.zeros(len(plans))
    for number in range(rng.integers(1, 3)):
        frame, name = labelled(rng, 7), rng.choice(["eE", "D", "A"])
        matrix = rng.choice([0, 0, 0, 0, 1, 1, 2.5], (7, 6)) if seed % 3 else np.eye(7, 6)
        constants = np.append(np.zeros(6), 0.5)
        if rng.random() < 0.3:
            matrix[0], constants[0] = -np.eye(6)[1], tops[1]
        weights = {
            label: constant + sum(entry * y[j] for j, entry in enumerate(row) if entry)
            for label, row, constant in zip(frame.index, matrix, constants, strict=True)
        }
        block = od.CriterionBlock(CRITERIA[name], frame, weights=dict(reversed(weights.items())))
        somewhere(rng, m).add_component(f"criterion{number}", block)
        share = rng.uniform(0.5, 2)
        terms.append(share * block.t)
        totals += share * score(name, frame["x"], plans @ matrix.T + constants)
    sense = rng.choice([1, -1])
    aim = sense * (sum(terms) - 0.02 * y[2])
    m.aim = pyo.Objective(expr=aim, sense=pyo.maximize if sense > 0 else pyo.minimize)
    result = od.solve(m, solver)
    assert_optimum(result, sense * (totals - 0.02 * plans[:, 2]).max(), rel=3e-6)
    assert pyo.value(m.aim) == pytest.approx(result.value)
    assert_holds(m)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("size", [20, LAZY_ABOVE, LAZY_ABOVE + 1])
def test_optimize_on_each_side_of_the_lazy_size(seed, size):
    rng = np.random.default_rng([seed, size])
    frame, models = labelled(rng, size), []
    x, cost, limit = frame["x"].to_numpy(), frame["cost"].to_numpy(), rng.uniform(1.6, 2.5)
    held, floored, paired = rng.choice(size, 3, replace=False)
    pair = np.eye(size)[paired] - 2 * np.eye(size)[held]

    def constrain(m):
        w = [m.w[frame.index[row]] for row in (held, floored, paired)]
        m.cost = pyo.Param(m.points, initialize=frame["cost"].to_dict(), mutable=bool(seed % 2))
        somewhere(rng, m).budget = pyo.Constraint(expr=od.weighted_sum(m, m.cost) <= limit)
        w[0].fix(0.03), w[1].setlb(0.02)
        somewhere(rng, m).pair = pyo.Constraint(expr=w[2] >= 2 * w[0])
        if seed % 4 == 3:
            m.w.setub(0.3)
        models.append(m)

    result = od.optimize(DECAY_E, frame, constraints=constrain)
    top = 0.3 if seed % 4 == 3 else None
    bounds = dict.fromkeys(range(size), (0, top)) | {held: (0.03, 0.03), floored: (0.02, top)}
    assert_optimum(result, full_lp(e_cuts(x), [(None, cost, limit), (0, pair, None)], bounds))
    weights = result.amounts["t"].reindex(frame.index, fill_value=0).to_numpy()
    assert weights @ cost <= limit + 1e-7
    assert score("eE", x, weights) == pytest.approx(result.value)
    assert_holds(models[0])
