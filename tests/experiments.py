"""Labelled Pyomo models, for the tests of implicit responses."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment

TIMES = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]
KINETICS = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}


def reactor(elements=10):
    """The reactor of Pyomo.DoE's examples, with their data."""
    data = KINETICS | {"CA0": 5.0, "CB0": 0.0, "CA_bounds": [1, 5], "T_bounds": [300, 700]}
    data |= {"t_range": [0, 1], "control_points": dict.fromkeys(TIMES, 300) | {0: 500}}
    return ReactorExperiment(data, nfe=elements, ncp=3)


def batches(charges, first_temperatures):
    """Runs of the reactor in which all temperatures but the first are 300."""
    later = {f"T[{t}]": 300.0 for t in TIMES[1:]}
    return pd.DataFrame({"CA[0]": charges, "T[0]": first_temperatures} | later)


def radau(points):
    """The reactor's A and B at the stages of each element of Radau IIA, by the element's end.

    Each is (parameters, points, stages), with a complex step in that parameter. A stage has the
    temperature that was set last.
    """
    nodes = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
    powers = np.vander(nodes, 3, increasing=True)
    butcher = (powers * nodes[:, None] / [1, 2, 3]) @ np.linalg.inv(powers)
    theta = np.array(list(KINETICS.values())) + 1e-20j * np.eye(4)
    a1, a2, e1, e2 = theta.T[..., None, None]
    heat = 8.314e-3 * points[[f"T[{time}]" for time in TIMES]].to_numpy()
    charge = points[["CA[0]"]].to_numpy() + np.zeros((4, 1, 1))
    states = {0: (charge, 0 * charge)}
    for start, end in pairwise(reactor().get_labeled_model().t.get_finite_elements()):
        stages = heat[:, [int(8 * start), int(8 * start), int(8 * end)]]
        first, second = (
            (end - start) * butcher * (factor * np.exp(-energy / stages))[..., None, :]
            for factor, energy in [(a1, e1), (a2, e2)]
        )
        a, b = (np.ones((3, 1)) * state[..., -1:, None] for state in states[start])
        a = np.linalg.solve(np.eye(3) + first, a)
        b = np.linalg.solve(np.eye(3) + second, b + first @ a)
        states[end] = a[..., 0], b[..., 0]
    return states


def reactor_by_hand(points):
    """The reactor's sensitivities over its sd: (points, species, times, parameters)."""
    states = radau(points)
    a, b = np.transpose([np.imag(states[time])[..., -1] for time in TIMES], (1, 3, 0, 2)) / 1e-20
    return np.stack([a, b, -a - b], axis=1) / 0.01


def log_det(value, runs=1):
    """From our D of the reactor to what Pyomo.DoE prints: log10 det of the scaled information."""
    return 4 * np.log10(runs * value) + 2 * np.log10(list(KINETICS.values())).sum()


def labelled(m, inputs, parameters, outputs, error=1.0):
    """The model with the four Suffixes."""
    for name, entries in {
        "experiment_inputs": [(each, None) for each in inputs],
        "unknown_parameters": [(each, pyo.value(each)) for each in parameters],
        "experiment_outputs": [(each, None) for each in outputs],
        "measurement_error": [(each, error) for each in outputs],
    }.items():
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
        m.component(name).update(entries)
    return m


def one_equation(rule, *, start=None, bounds=None, x=1.0, a=1.0):
    """A model in which `rule(y, x, a)` ties the output y to the input x and the parameter a."""
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(initialize=x), pyo.Var(initialize=a)
    m.y = pyo.Var(initialize=start, bounds=bounds)
    m.law = pyo.Constraint(expr=rule(m.y, m.x, m.a))
    return labelled(m, [m.x], [m.a], [m.y])
