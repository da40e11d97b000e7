"""Models as Pyomo users write them give the values and the information of their closed forms."""

import io
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from experiments import batches, labelled, one_equation, reactor
from pyomo.contrib.parmest.examples.reactor_design.reactor_design import ReactorDesignExperiment
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Arc, Port

import pyomo_design as od


def assert_same(ours, closed_form, points, tolerance=1e-9):
    design = od.Design(points)
    assert ours.predict(points) == pytest.approx(closed_form.predict(points), rel=tolerance)
    assert ours.information(design).to_numpy() == pytest.approx(
        closed_form.information(design).to_numpy(), rel=tolerance
    )


def decay(transformation, **options):
    """dc/dt = −k·c², with c(1) and the area under c as outputs."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.c = pyo.Var(m.t, domain=pyo.NonNegativeReals)
    m.rate = DerivativeVar(m.c)
    m.k, m.charge = pyo.Var(initialize=0.7), pyo.Var(initialize=1)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.k * m.c[t] ** 2)
    m.start = pyo.Constraint(expr=m.c[0] == m.charge)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.c[t])
    pyo.TransformationFactory(transformation).apply_to(m, **options)
    return m


@pytest.mark.parametrize("scheme", ["LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"])
def test_collocation(scheme):
    m = decay("dae.collocation", nfe=8, ncp=4, scheme=scheme)
    ours = od.Regression.from_experiment(labelled(m, [m.charge], [m.k], [m.c[1]]))
    exact = od.Regression(lambda charge, k: charge / (1 + k * charge), {"k": 0.7})
    assert_same(ours, exact, od.grid(charge=[0.01, 1, 3]), 1e-6)


@pytest.mark.parametrize(
    ("scheme", "step"),
    [
        ("FORWARD", lambda c, h: c - h * c**2),
        ("BACKWARD", lambda c, h: 2 * c / (1 + np.sqrt(1 + 4 * h * c))),
    ],
)
def test_finite_differences_and_an_integral(scheme, step):
    def by_hand(charge, k):
        c = [charge]
        for _ in range(5):
            c.append(step(c[-1], k / 5))
        return c[-1], (sum(c) - (c[0] + c[-1]) / 2) / 5

    m = decay("dae.finite_difference", nfe=5, scheme=scheme)
    ours = od.Regression.from_experiment(labelled(m, [m.charge], [m.k], [m.c[1], m.area]))
    assert_same(ours, od.Regression(by_hand, {"k": 0.7}), od.grid(charge=[0.01, 1, 5]))


@pytest.mark.parametrize("elements", [10, 200], ids=["dense", "sparse"])
def test_a_nonlinear_boundary_value_problem(elements):
    """(u²)″ = −2·heat/k with u = 1 at both ends. Central differences are exact for a parabola."""
    m = pyo.ConcreteModel()
    m.z = ContinuousSet(bounds=(0, 1))
    m.u, m.v = pyo.Var(m.z, bounds=(0, None)), pyo.Var(m.z)
    m.bend = DerivativeVar(m.v, wrt=(m.z, m.z))
    m.k, m.heat = pyo.Var(initialize=2), pyo.Var(initialize=1)
    m.square = pyo.Constraint(m.z, rule=lambda m, z: m.v[z] == m.u[z] ** 2)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=elements, scheme="CENTRAL")
    # The factor 1 + u, which adds no root, puts all of u and v into one nonlinear block.
    m.law = pyo.Constraint(
        list(m.z)[1:-1], rule=lambda m, z: (m.k * m.bend[z] + 2 * m.heat) * (1 + m.u[z]) == 0
    )
    m.u[0].fix(1)
    m.u[1].fix(1)
    ours = od.Regression.from_experiment(labelled(m, [m.heat], [m.k], [m.u[0.5]]))
    exact = od.Regression(lambda heat, k: np.sqrt(1 + heat / (4 * k)), {"k": 2})
    assert_same(ours, exact, od.grid(heat=[0.1, 10, 1000]), 1e-8)


def test_the_stirred_tank_of_parmest_with_params_as_inputs():
    def by_hand(sv, caf, k1, k2, k3):
        ca = 2 * sv * caf / (sv + k1 + np.sqrt((sv + k1) ** 2 + 8 * k3 * sv * caf))
        cb = k1 * ca / (sv + k2)
        return ca, cb, k2 * cb / sv, k3 * ca**2 / sv

    data = pd.DataFrame([{"sv": 1.05, "caf": 1e4, "ca": 3458, "cb": 1060, "cc": 1683, "cd": 1898}])
    m = ReactorDesignExperiment(data, 0).get_labeled_model()
    m.experiment_inputs = pyo.Suffix()
    m.experiment_inputs.update([(m.sv, None), (m.caf, None)])
    exact = od.Regression(by_hand, {"k1": 5 / 6, "k2": 5 / 3, "k3": 1 / 6000}, sd=10)
    points = od.grid(sv=[0.01, 1, 100], caf=[1, 1e4, 1e7])
    assert_same(od.Regression.from_experiment(m, sd=10), exact, points)


def tanks():
    """Three tanks in a row, as nested blocks with units, joined by arcs."""
    units, m = pyo.units, pyo.ConcreteModel()
    m.k = pyo.Var(initialize=2, units=1 / units.hour)
    m.stay = pyo.Var(initialize=10, units=units.minute, bounds=(1, 2 * units.hour))
    m.plant = pyo.Block()

    def vessel(b, _):
        b.feed, b.c = pyo.Var(units=units.mol / units.L), pyo.Var(units=units.mol / units.L)
        b.used = pyo.Expression(expr=units.convert(m.k * m.stay, units.dimensionless) * b.c)
        b.balance = pyo.Constraint(expr=b.feed == b.c + b.used)
        b.inlet, b.outlet = Port(initialize={"c": b.feed}), Port(initialize={"c": b.c})

    tank = m.plant.tank = pyo.Block([1, 2, 3], rule=vessel)
    m.pipes = Arc([1, 2], rule=lambda m, i: (tank[i].outlet, tank[i + 1].inlet))
    m.spare = pyo.Block()
    m.spare.clash = pyo.Constraint(expr=tank[3].c == 0)
    m.spare.deactivate()
    tank[1].feed.fix(2)
    m.outlets = pyo.Reference(tank[:].c)
    return labelled(m, [m.stay], [m.k], [m.outlets], error=10 * units.mmol / units.L)


def test_nested_blocks_with_arcs_references_and_units():
    m = tanks()
    with pytest.raises(od.InputError, match=r"Arc 'pipes'.*expand_arcs"):
        od.Regression.from_experiment(m)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    exact = od.Regression(
        lambda stay, k: [2 / (1 + k * stay / 60) ** n for n in (1, 2, 3)], {"k": 2}, sd=0.01
    )
    assert_same(od.Regression.from_experiment(m), exact, od.grid(stay=[1, 30, 120]))
    assert od.Box.from_bounds(m.experiment_inputs).bounds == {"stay": (1, 120)}


def test_params_fixed_vars_and_expressions_count_as_they_were_when_read():
    m = pyo.ConcreteModel()
    m.x, m.offset = pyo.Var(), pyo.Var()
    m.theta = pyo.Param(["a", "b"], initialize={"a": 2, "b": 0.5}, mutable=True)
    m.gain = pyo.Param(initialize=3, mutable=True)
    m.offset.fix(1)
    m.y = pyo.Expression(expr=m.gain * m.theta["a"] * pyo.exp(-m.theta["b"] * m.x) + m.offset)
    ours = od.Regression.from_experiment(labelled(m, [m.x], m.theta.values(), [m.y]))
    m.gain, m.offset = 5, 7
    exact = od.Regression(lambda x, a, b: 3 * a * np.exp(-b * x) + 1, {"a": 2, "b": 0.5})
    assert ours.parameters == ("theta[a]", "theta[b]")
    assert_same(ours, exact, od.grid(x=[0, 1, 4]))


def test_kinks():
    m = one_equation(lambda y, x, a: y + abs(y) == a * pyo.Expr_if(x >= 1, x, x**2), start=1)
    exact = od.Regression(lambda x, a: a * np.minimum(x, x**2) / 2, {"a": 1})
    assert_same(od.Regression.from_experiment(m), exact, od.grid(x=[0.5, 1, 3]))


def test_errors_by_output():
    m = decay("dae.finite_difference", nfe=2)
    labelled(m, [m.charge], [m.k], [m.c[1], m.area], error=0.5)
    design = od.Design({"charge": [1.0]})

    def information(design=design, **options):
        return od.Regression.from_experiment(m, **options).information(design).iloc[0, 0]

    end, area = (
        information(od.Design({"charge": [1.0], "y": [name]}), by="y") for name in ("c[1]", "area")
    )
    assert information() == pytest.approx(end + area)
    assert information(sd=1) == pytest.approx((end + area) / 4)
    assert information(sd={"area": 5}) == pytest.approx(end + area / 100)
    assert information(sd=[5, 0.5]) == pytest.approx(end / 100 + area)
    assert information(covariance=np.diag([25, 0.25])) == pytest.approx(end / 100 + area)


def test_the_model_is_not_changed():
    m = reactor().get_labeled_model()
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    od.optimize(od.DOptimal(od.Regression.from_experiment(m)), batches([5, 5, 1], [400, 600, 500]))
    m.pprint(after)
    assert before.getvalue() == after.getvalue()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_pickled_model_on_an_executor_gives_the_same_result(pool):
    m = decay("dae.finite_difference", nfe=2)
    ours = od.Regression.from_experiment(labelled(m, [m.charge], [m.k], [m.c[1], m.area]), by="y")
    model = od.build_model(od.DOptimal(ours), od.grid(charge=[1, 2, 9], y=["c[1]", "area"]))
    copy = pickle.loads(pickle.dumps(model.clone()))
    with pool(2) as executor:
        assert od.solve(copy, executor=executor).value == od.solve(model).value
