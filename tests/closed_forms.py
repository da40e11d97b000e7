"""Closed forms for ODEs, and the comparison of a model with one."""

import numpy as np
import pandas as pd
import pytest

import pyomo_design as od

TIMES = {"time": [4.0, 0.0, 0.5, 2.0]}


def agree(ode, closed_form, points=TIMES, rel=1e-6):
    """The values, at the nominal and two other parameter values, and the information."""
    known = od.Regression(closed_form, ode.nominal)
    others = pd.DataFrame({k: v * np.array([1, 0.8, 1.1]) for k, v in ode.nominal.items()})
    expected = known.predict(points, others)
    size = abs(expected).max((0, 1))
    assert ode.predict(points, others) / size == pytest.approx(expected / size, abs=rel)
    expected = known.information(od.Design(points)).to_numpy()
    size = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    matrix = ode.information(od.Design(points)).to_numpy()
    assert matrix / size == pytest.approx(expected / size, abs=10 * rel)


def bolus(time, at, k):
    """What is left of one unit that was added at once."""
    return np.where(time >= at, np.exp(-k * np.maximum(time - at, 0)), 0)


def infusion(time, at, duration, k):
    """What is left of one unit that was added at a steady rate."""
    since = np.maximum(time - at, 0)
    run = np.minimum(since, duration)
    return -np.expm1(-k * run) / (k * duration) * np.exp(-k * (since - run))
