"""Labelled Pyomo models, for the tests of implicit responses."""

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
