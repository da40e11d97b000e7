"""What the tests of early stops share."""

import os
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from dense import least_h
from problems import BOX3, EX3, PARABOLA, concentration

import pyomo_design as od

OPTIMUM3 = 0.278056


def check_stop(result, status, optimum=OPTIMUM3):
    """A stopped run of example 3 has a true bound, and the value that brute force finds."""
    assert (result.status, result.message) == (status, "")
    assert optimum * (1 - 1e-5) <= result.bound < float("inf")
    truth = least_h(concentration, dict(EX3.nominal), dict(BOX3.bounds), result.design, size=4000)
    assert result.value == pytest.approx(truth, rel=1e-4)


def market_split():
    """A MILP that no solver closes in minutes, though it is easy to find a feasible point."""
    shares = np.random.default_rng(0).integers(0, 100, (5, 40))
    m = od.build_model(od.DOptimal(PARABOLA), {"x": [-1, 0, 1]}, runs=3)
    m.pick = pyo.Var(range(40), domain=pyo.Binary)
    taken = [sum(int(share) * m.pick[j] for j, share in enumerate(row)) for row in shares]
    m.half = pyo.Constraint(range(5), rule=lambda m, i: taken[i] <= int(shares[i].sum() // 2))
    m.objective.set_value(m.t + sum(taken) / 5000)
    return m


@contextmanager
def child(code, *arguments, **environment):
    """A Python process that can import the tests' problems, with its output piped."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    with subprocess.Popen(
        [sys.executable, "-u", "-c", textwrap.dedent(code), *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": path, **environment},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()
