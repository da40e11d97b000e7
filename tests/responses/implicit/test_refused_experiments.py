"""An experiment that cannot be used gets an InputError that names the cause."""

import pyomo.environ as pyo
import pytest
from experiments import labelled, one_equation, reactor
from pyomo.dae import ContinuousSet

import pyomo_design as od


@pytest.fixture
def m():
    return one_equation(lambda y, x, a: y == a * x)


def refused(experiment, message, **options):
    with pytest.raises(od.InputError, match=message):
        od.Regression.from_experiment(experiment, **options)


@pytest.mark.parametrize(
    "name", ["experiment_inputs", "unknown_parameters", "experiment_outputs", "measurement_error"]
)
def test_a_missing_suffix(m, name):
    m.del_component(name)
    refused(m, f"no Suffix '{name}'")


@pytest.mark.parametrize("error", [None, 0, -1, "large"])
def test_a_missing_or_useless_measurement_error(m, error):
    m.measurement_error[m.y] = error
    refused(m, "measurement_error.*'y'")
    assert od.Regression.from_experiment(m, sd=2).information(od.Design([4.0])).iloc[0, 0] == 4


def test_a_measurement_error_in_other_units_than_its_output(m):
    m.z = pyo.Var(units=pyo.units.K)
    m.same = pyo.Constraint(expr=m.z == m.y)
    m.experiment_outputs[m.z], m.measurement_error[m.z] = None, 2 * pyo.units.kg
    refused(m, "measurement_error of 'z'.*kilogram.*kelvin")


def test_what_is_no_model():
    refused(type(reactor()), "instance of ReactorExperiment")
    refused(pyo.AbstractModel(), "ConcreteModel")
    refused(lambda x: x, "get_labeled_model")


def test_a_continuous_set_that_is_not_discretized(m):
    m.part = pyo.Block()
    m.part.time = ContinuousSet(bounds=(0, 1))
    refused(m, r"'part.time' is not discretized")


def test_too_few_equations(m):
    m.u, m.v = pyo.Var(), pyo.Var()
    m.tie = pyo.Constraint(expr=m.u + m.v == m.y)
    refused(m, "1 too few equations: the variables '[uv]', '[uv]' have only the constraints 'tie' ")


def test_too_many_equations(m):
    m.again = pyo.Constraint(expr=m.y == m.a)
    refused(m, "1 too many equations: the constraints 'again', 'law' .* variables 'y' ")


def test_a_discrete_unknown(m):
    m.y.domain = pyo.Integers
    refused(m, "'y' is discrete")


def test_functions_that_cannot_be_read(m):
    m.outside = pyo.ExternalFunction(lambda x: x**2)
    for function, name in [(m.outside, "outside"), (pyo.floor, "floor")]:
        m.law.set_value(m.y == function(m.a * m.x))
        refused(m, f"'law' cannot be read.*{name}")


def test_names_of_outputs(m):
    refused(m, "by must be a new name", by="x")
    refused(m, "sd.*'z'", sd={"z": 1})
    with pytest.raises(od.InputError, match=r"'sensor'.*'z'"):
        od.Regression.from_experiment(m, by="sensor").predict({"x": [1], "sensor": ["z"]})


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (lambda y, x, a: y**2 == a * (x - 3.5), "no solution"),
        (lambda y, x, a: y**3 == a * (x - 3), "singular Jacobian"),
        (lambda y, x, a: (x - 3) * y == a, "singular Jacobian"),
    ],
)
def test_a_point_without_a_regular_solution(rule, fault):
    model = od.Regression.from_experiment(one_equation(rule, start=1, x=5, a=2))
    with pytest.raises(od.InputError, match=f"'law' for 'y'.*{fault}.*x=3 .*a=2"):
        od.optimize(od.DOptimal(model), od.grid(x=[3, 4, 5]))


def test_a_parameter_value_without_a_solution():
    model = od.Regression.from_experiment(one_equation(lambda y, x, a: pyo.exp(y) == a * x))
    with pytest.raises(od.InputError, match=r"no solution.*x=\d .*a=-"):
        od.optimize(od.ExtendedE(model, od.Box({"a": (-1, 2)})), od.grid(x=[1, 2]))


def test_equations_that_repeat_each_other():
    m = pyo.ConcreteModel()
    m.x, m.a, m.u, m.v = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var(), pyo.Var()
    m.one = pyo.Constraint(expr=0.1 * m.u + 0.7 * m.v == m.a * m.x)
    m.two = pyo.Constraint(expr=0.3 * m.u + 2.1 * m.v == 3 * m.a * m.x)
    with pytest.raises(od.InputError, match="'one', 'two' for 'u', 'v' have a singular Jacobian"):
        od.Regression.from_experiment(labelled(m, [m.x], [m.a], [m.u])).predict({"x": [1]})
