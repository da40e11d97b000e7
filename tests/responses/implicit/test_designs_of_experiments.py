"""Designs for implicit models, against reference values and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from experiments import batches, labelled, log_det, one_equation, radau, reactor
from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment

import pyomo_design as od


@pytest.fixture(scope="module")
def kinetics():
    return od.Regression.from_experiment(reactor())


@pytest.mark.parametrize(
    ("charge", "temperature", "expected"),
    [(1, 350, 11.773518), (1.5, 350, 13.182248), (5, 500, 19.297038), (5, 481.9, 19.318060)],
)
def test_the_information_of_the_reactor(kinetics, charge, temperature, expected):
    """The values are from a separate Radau scheme. Pyomo's own tests have the first two."""
    found = od.evaluate(od.DOptimal(kinetics), od.Design(batches([charge], [temperature])))
    assert log_det(found.value) == pytest.approx(expected, abs=1e-6)


def test_the_best_batch_is_found_without_a_hint():
    """The reference is the best of 40 local searches. Others end at 19.240, 19.073 and 18.858."""
    m = reactor().get_labeled_model()
    for each in m.experiment_inputs:
        each.value = each.lb
    criterion = od.DOptimal(od.Regression.from_experiment(m))
    result = od.optimize(criterion, od.Box.from_bounds(m.experiment_inputs), runs=1)
    assert log_det(result.value) == pytest.approx(19.318060, abs=1e-6)


def test_the_next_hour_for_rooney_and_biegler():
    experiment = RooneyBieglerExperiment({"hour": 1.78, "y": 15}, measure_error=0.1)
    model = od.Regression.from_experiment(experiment)
    known = 6 * model.information(od.Design({"hour": [1, 2, 3, 4, 5, 7]}))
    hours = od.Box.from_bounds(experiment.get_labeled_model().experiment_inputs)
    result = od.optimize(od.DOptimal(model, known=known), hours, runs=1)
    assert result.design.points["hour"].tolist() == pytest.approx([10])
    assert 2 * np.log10(result.value) == pytest.approx(6.864795, abs=1e-6)


def binding():
    """A ligand and its receptor at equilibrium. The other root has more bound than there is."""
    m = pyo.ConcreteModel()
    m.ligand, m.sites, m.K = pyo.Var(initialize=1), pyo.Var(initialize=2), pyo.Var(initialize=0.5)
    m.c = pyo.Var(["free", "empty", "bound"], bounds=(0, None), initialize=1e3)
    m.equilibrium = pyo.Constraint(expr=m.c["free"] * m.c["empty"] == m.K * m.c["bound"])
    m.all_ligand = pyo.Constraint(expr=m.c["free"] + m.c["bound"] == m.ligand)
    m.all_sites = pyo.Constraint(expr=m.c["empty"] + m.c["bound"] == m.sites)
    return labelled(m, [m.ligand], [m.sites, m.K], [m.c["bound"]])


def bound(ligand, sites, K):
    total = ligand + sites + K
    return 2 * ligand * sites / (total + np.sqrt(total**2 - 4 * ligand * sites))


@pytest.mark.parametrize("kind", [od.DOptimal, od.ExtendedE, od.ExtendedG])
def test_the_optima_of_a_closed_form(kind):
    region = [] if kind is od.DOptimal else [od.Box({"sites": (1, 4), "K": (0.1, 2)})]
    points = od.grid(ligand=np.geomspace(0.01, 100, 9))
    closed_form = od.Regression(bound, {"sites": 2, "K": 0.5})
    exact = od.optimize(kind(closed_form, *region), points, prove=False)
    ours = od.optimize(kind(od.Regression.from_experiment(binding()), *region), points)
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(exact.value, rel=1e-5)
    assert not ours.proved


def limited(how):
    """y = a·x with a = 2, where y ≤ 6 is said in one of several ways."""
    m = one_equation(lambda y, x, a: y == a * x, a=2)
    if how == "bound":
        m.y.setub(6)
    elif how == "inequality":
        m.limit = pyo.Constraint(expr=m.y**2 <= 36)
    elif how == "range":
        m.limit = pyo.Constraint(expr=(-1, m.a * m.x, 6))
    elif how == "input":
        m.x.setub(3)
    else:
        m.spare = pyo.Var(domain=pyo.NonNegativeReals)
        m.limit = pyo.Constraint(expr=m.spare + m.y == 6)
    return od.Regression.from_experiment(m)


@pytest.mark.parametrize("how", ["bound", "inequality", "range", "input", "unmeasured"])
def test_a_run_that_is_ruled_out_gets_no_weight(how):
    result = od.optimize(od.DOptimal(limited(how)), od.grid(x=[1, 2, 3, 4, 5]))
    assert result.design.points["x"].tolist() == [3]
    assert result.value == pytest.approx(9)


def test_no_candidate_is_a_possible_run():
    with pytest.raises(od.InfeasibleError, match="rules out every candidate"):
        od.optimize(od.DOptimal(limited("bound")), od.grid(x=[4, 5]))


def test_only_the_nominal_value_rules_out():
    criterion = od.ExtendedE(limited("bound"), od.Box({"a": (1, 9)}))
    assert od.optimize(criterion, od.grid(x=[1, 2, 3, 4, 5])).value == pytest.approx(9)


def test_the_reactors_corners_with_a_negative_concentration_are_ruled_out(kinetics):
    corners = od.grid(**od.Box.from_bounds(reactor().get_labeled_model().experiment_inputs).bounds)
    a, b = np.concatenate(list(radau(corners).values()), axis=-1)[:, 0].real
    negative = np.min([a, b, a[:, :1] - a - b], axis=(0, 2)) < -1e-12
    result = od.optimize(od.DOptimal(kinetics), corners)
    assert f"rules out {negative.sum()} of the 1,024" in result.message
    assert negative.sum() == 256
    assert not negative[result.design.points.index].any()
