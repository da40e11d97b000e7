"""On a Box, the best runs may lie on an edge that the model's own limits draw."""

import numpy as np
import pyomo.environ as pyo
import pytest
from experiments import labelled

import pyomo_design as od


def optimum(m, **options):
    criterion = od.DOptimal(od.Regression.from_experiment(m))
    return od.optimize(criterion, od.Box.from_bounds(m.experiment_inputs), **options)


@pytest.mark.parametrize(("size", "power"), [(2, 2), (3, 1)])
def test_a_product_of_powers_under_a_limit_on_a_sum(size, power):
    """By Lagrange's rule, each term of the sum takes a share in proportion to its exponent."""
    m, exponents = pyo.ConcreteModel(), np.arange(1, size + 1) / 2
    m.x, m.a, m.y = pyo.Var(range(size), bounds=(0, 1)), pyo.Var(initialize=1), pyo.Var()
    m.law = pyo.Constraint(expr=m.y == m.a * pyo.prod(m.x[i] ** exponents[i] for i in m.x))
    m.limit = pyo.Constraint(expr=sum(x**power for x in m.x.values()) <= 1.1)
    result = optimum(labelled(m, [m.x], [m.a], [m.y]))
    best = np.prod((1.1 * exponents / exponents.sum()) ** (2 * exponents / power))
    assert [result.value, result.bound] == pytest.approx([best, best], rel=1e-6)
    assert (result.design.points**power).sum(axis=1).max() <= 1.1 + 1e-9


def test_three_runs_for_a_plane_on_a_disc_are_an_equilateral_triangle():
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var([1, 2], bounds=(-1.3, 1.2)), pyo.Var([0, 1, 2], initialize=1)
    m.y, m.stress = pyo.Var(), pyo.Var(bounds=(None, 1))
    m.law = pyo.Constraint(expr=m.y == m.a[0] + m.a[1] * m.x[1] + m.a[2] * m.x[2])
    m.strain = pyo.Constraint(expr=m.stress == m.x[1] ** 2 + m.x[2] ** 2)
    result = optimum(labelled(m, [m.x], m.a.values(), [m.y]), runs=3)
    assert result.value == pytest.approx(0.25 ** (1 / 3), rel=1e-6)


def test_g_guards_the_response_only_at_possible_runs():
    """Then the largest variance is the number of parameters, by Kiefer and Wolfowitz's theorem."""
    m = pyo.ConcreteModel()
    m.x, m.a, m.y = pyo.Var(bounds=(0, 5)), pyo.Var([0, 1], initialize=1), pyo.Var(bounds=(0, 3))
    m.law = pyo.Constraint(expr=m.y == m.a[0] + m.a[1] * m.x)
    line = od.Regression.from_experiment(labelled(m, [m.x], m.a.values(), [m.y]))
    for space in (od.Box({"x": (0, 5)}), od.grid(x=range(6))):
        assert od.optimize(od.GOptimal(line), space).value == pytest.approx(1 / 2)
