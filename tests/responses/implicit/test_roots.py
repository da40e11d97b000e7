"""Which root is taken, and that it is found from a poor start."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from experiments import labelled, one_equation
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import brentq
from scipy.special import lambertw

import pyomo_design as od


def solved(m, x):
    return od.Regression.from_experiment(m).predict({"x": x})


@pytest.mark.parametrize("start", [None, 1e-6, 1e5])
def test_a_poor_start_over_many_decades(start):
    x = np.geomspace(1e-6, 1e6, 25)
    m = one_equation(lambda y, x, a: y * pyo.exp(y) == a * x, start=start, bounds=(0, None))
    assert solved(m, x) == pytest.approx(lambertw(x).real, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("start", "bounds", "sign"),
    [(1, None, 1), (-1, None, -1), (0, (None, 0), -1), (None, (0, None), 1), (-1, (-1, None), -1)],
)
def test_bounds_choose_the_root_and_then_the_start_does(start, bounds, sign):
    m = one_equation(lambda y, x, a: y**2 == a * x, start=start, bounds=bounds)
    assert solved(m, [1e-4, 0.25]) == pytest.approx([sign * 0.01, sign * 0.5])


def test_a_branch_that_leaves_the_bounds_gives_way_to_a_root_within_them():
    m = one_equation(lambda y, x, a: y**2 == a * x, start=-1, bounds=(-2, None))
    assert solved(m, [1, 9]) == pytest.approx([-1, 3])


def test_a_branch_is_followed_past_other_roots_at_its_start():
    """The roots are x − 1, x and x + 1. At x = 3 and 4 others lie where the top one began."""
    m = one_equation(lambda y, x, a: (y - a * x) ** 3 == y - a * x, start=2.1)
    x = np.array([-7, 0, 1, 2, 3, 4, 50])
    assert solved(m, x) == pytest.approx(x + 1)


def test_past_a_fold_the_remaining_root_is_taken():
    """An exothermic tank has three steady states for x from 0.005 to 0.053, and then ignites."""

    def balance(y, x, a, exp=pyo.exp):
        return y - a * x * (1 - y) * exp(8 * y)

    m = one_equation(lambda *v: balance(*v) == 0, start=0.01, bounds=(0, 1), x=0.001)
    cold = [brentq(balance, 0, 0.146, (x, 1, np.exp)) for x in (0.01, 0.05)]
    hot = [brentq(balance, 0.9, 1, (x, 1, np.exp)) for x in (0.06, 1)]
    assert solved(m, [0.01, 0.05, 0.06, 1]) == pytest.approx(cold + hot)


@pytest.mark.parametrize("start", [None, 5])
def test_no_root_is_taken_from_beyond_a_pole(start):
    """Backward steps of Michaelis and Menten's law. Each has a second root, below −K."""
    m = pyo.ConcreteModel()
    m.x, m.top, m.K = pyo.Var(initialize=20), pyo.Var(initialize=2), pyo.Var(initialize=0.05)
    m.s = pyo.Var(range(1, 6), initialize=start)
    m.law = pyo.Constraint(
        range(1, 6),
        rule=lambda m, n: (
            (m.s[n - 1] if n > 1 else m.x) - m.s[n] == m.top * m.s[n] / (m.K + m.s[n])
        ),
    )
    x, top = np.geomspace(0.01, 100, 30), np.array([[0.3], [2], [9]])
    s = x
    for _ in m.s:
        middle = 0.05 + top - s
        s = 2 * 0.05 * s / (middle + np.sqrt(middle**2 + 4 * 0.05 * s))
    model = od.Regression.from_experiment(labelled(m, [m.x], [m.top, m.K], [m.s[5]]))
    assert model.predict({"x": x}, pd.DataFrame({"top": top[:, 0]})) == pytest.approx(s, rel=1e-7)


@pytest.mark.parametrize(
    ("hint", "sign"),
    [({"initialize": 1}, 1), ({"initialize": -1}, -1), ({"bounds": (None, 0)}, -1)],
)
def test_a_derivatives_value_or_bound_chooses_the_root(hint, sign):
    m = pyo.ConcreteModel()
    m.t, m.x, m.a = ContinuousSet(bounds=(0, 1)), pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.y = pyo.Var(m.t)
    m.speed = DerivativeVar(m.y, **hint)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] ** 2 == m.a * m.x)
    m.y[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=2)
    assert solved(labelled(m, [m.x], [m.a], [m.y[1]]), [1, 9]) == pytest.approx([sign, 3 * sign])


def titration():
    """A diprotic acid with a strong base. The unknowns span 20 decades, and have no values."""
    m = pyo.ConcreteModel()
    m.x, m.pK = pyo.Var(initialize=0), pyo.Var([1, 2], initialize={1: 2.1, 2: 7.2})
    m.c = pyo.Var(["H", "OH", 0, 1, 2], domain=pyo.PositiveReals)
    c, m.laws = m.c, pyo.ConstraintList()
    m.laws.add(c["H"] * c["OH"] == 1e-14)
    for n in m.pK:
        m.laws.add(c["H"] * c[n] == 10 ** -m.pK[n] * c[n - 1])
    m.laws.add(c[0] + c[1] + c[2] == 0.1)
    m.laws.add(c["H"] + m.x == c["OH"] + c[1] + 2 * c[2])
    m.pH = pyo.Expression(expr=-pyo.log10(c["H"]))
    return labelled(m, [m.x], m.pK.values(), [m.pH])


def test_unknowns_of_very_different_sizes():
    def excess(pH, base):
        forms = 10 ** np.array([0, pH - 2.1, 2 * pH - 9.3])
        return 10**-pH + base - 10 ** (pH - 14) - 0.1 * forms @ [0, 1, 2] / forms.sum()

    x = np.linspace(0, 0.3, 13)
    assert solved(titration(), x) == pytest.approx([brentq(excess, 0, 14, (b,)) for b in x])


def test_a_result_does_not_depend_on_what_else_was_asked():
    points = od.grid(x=np.linspace(0, 0.3, 5))
    values = pd.DataFrame({"pK[1]": [2.1, 1.0, 4.0], "pK[2]": [7.2, 9.0, 5.0]})
    together = od.Regression.from_experiment(titration()).predict(points, values)
    other = od.Regression.from_experiment(titration())
    for row, place in [(2, 4), (0, 1), (1, 3), (2, 1), (1, 4)]:
        alone = other.predict(points.iloc[[place]], values.iloc[row].to_dict())
        assert alone[0] == pytest.approx(together[row, place], rel=1e-14)


def test_the_models_own_inputs_need_have_no_solution():
    m = one_equation(lambda y, x, a: pyo.exp(y) == a * x, x=0)
    assert solved(m, [0.5, 20]) == pytest.approx(np.log([0.5, 20]))
