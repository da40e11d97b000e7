"""Ctrl-C is a status: it loses no design, and leaves no process or file behind."""

import json
import math
import os
import signal
import time

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from problems import BOX3, EX3, GRID3
from stopping import check_stop, child

import pyomo_design as od
from pyomo_design.proof.enclosure import Enclosure

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


class Fuse:
    """Example 3's response as a black box, which raises `times` from its call number `at` on."""

    def __init__(self):
        self.calls, self.at, self.times = 0, math.inf, 1

    def regression(self):
        def response(time, a, ke, ka):
            self.calls += 1
            if self.at <= self.calls < self.at + self.times:
                raise KeyboardInterrupt
            ke, ka = np.asarray(ke, dtype=float), np.asarray(ka, dtype=float)
            return a * (np.exp(-ke * time) - np.exp(-ka * time))

        return od.Regression(response, dict(EX3.nominal))

    def light(self, delay):
        """A callback that sets the fuse after the first iteration."""

        def callback(row):
            self.at = min(self.at, self.calls + delay)

        return callback


@pytest.mark.parametrize("delay", [1, 4, 15, 40])
def test_from_inside_the_response(delay):
    fuse = Fuse()
    model = od.build_model(od.ExtendedE(fuse.regression(), BOX3), GRID3)
    result = od.solve(model, callback=fuse.light(delay))
    check_stop(result, "interrupted")
    assert pyo.value(model.t) == result.value
    assert len(model.cuts) > 0


def test_with_two_criteria_and_whole_runs():
    for delay in range(1, 40, 4):
        fuse = Fuse()
        model = od.build_model(od.DOptimal(EX3), GRID3, runs=7)
        other = od.add_criterion(model, "other", od.DOptimal(fuse.regression()))
        model.objective.set_value(model.t + other.t)
        result = od.solve(model, callback=fuse.light(delay), max_iterations=3)
        assert result.status == ("interrupted" if fuse.calls >= fuse.at else "iteration_limit")
        assert result.design.counts.sum() == 7
        assert result.value <= 2 * 11.6699 <= result.bound * (1 + 1e-4)


def test_pressed_again_and_again_it_still_gives_a_design_with_a_warning():
    fuse = Fuse()
    fuse.times = math.inf
    model = od.build_model(od.ExtendedE(fuse.regression(), BOX3), GRID3)
    try:
        result = od.solve(model, callback=fuse.light(1))
    except KeyboardInterrupt:
        pytest.fail("the design was lost")
    assert result.status == "interrupted"
    assert "the value may be too high" in result.message
    assert pyo.value(model.t) == result.value
    assert result.design.weights.sum() == pytest.approx(1)


def test_in_a_proof(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Enclosure, "test", interrupt)
    result = od.optimize(od.ExtendedE(EX3, BOX3), GRID3, prove=True)
    check_stop(result, "interrupted")
    assert result.gap <= 1e-6
    assert (result.proved, result.lower) == (False, None)


@posix
def test_a_solver_cannot_swallow_it():
    class Greedy:
        calls = 0

        def solve(self, model, **options):
            self.calls += 1
            if self.calls == 2:
                with pytest.raises(KeyboardInterrupt):
                    signal.raise_signal(signal.SIGINT)
            return pyo.SolverFactory("highs").solve(model, **options)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert od.optimize(od.DOptimal(EX3), GRID3, solver=Greedy()).status == "interrupted"
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


ENDLESS_MILP = """
    import json, signal, sys, threading
    import psutil, pyomo_design as od
    from stopping import market_split
    from pyomo_design.solvers.checked import Solver

    signal.signal(signal.SIGINT, signal.default_int_handler)
    integer = Solver.integer
    Solver.integer = lambda *arguments: print("MILP") or integer(*arguments)

    for line in sys.stdin:
        result = od.solve(market_split(), line)
        print(json.dumps({
            "status": result.status,
            "runs": int(result.design.counts.sum()),
            "open": result.value < result.bound < 2,
            "processes": len(psutil.Process().children(recursive=True)),
            "threads": threading.active_count(),
        }))
"""


@pytest.fixture(scope="module")
def endless(tmp_path_factory):
    """A process that starts an endless MILP for each solver it is told, and its TMPDIR."""
    folder = tmp_path_factory.mktemp("temporary")
    with child(ENDLESS_MILP, TMPDIR=str(folder)) as process:
        yield process, folder


@posix
def test_a_real_signal_in_a_milp(solver, endless):
    check_signal(solver, *endless)


@posix
@pytest.mark.skipif("scip_direct" not in od.available_solvers(), reason="needs SCIP")
def test_a_real_signal_that_scip_catches_itself(endless):
    check_signal("scip_direct", *endless)


def check_signal(solver, process, folder):
    print(solver, file=process.stdin, flush=True)
    assert process.stdout.readline() == "MILP\n"
    while solver in ("glpk", "cbc") and not psutil.Process(process.pid).children():
        time.sleep(0.01)
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    report = json.loads(next(line for line in process.stdout if line != "MILP\n"))
    assert report == {
        "status": "interrupted",
        "runs": 3,
        "open": True,
        "processes": 0,
        "threads": 1,
    }
    assert not list(folder.iterdir())
