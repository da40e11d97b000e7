"""What a run with integers believes and shows on its way."""

import io
import itertools
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
import tqdm
from by_hand import CRITERIA, all_counts, score, table

import pyomo_design as od
from pyomo_design.criteria.oracle import Assessment, Proof
from pyomo_design.driver.exact.whole_runs import WholeRuns

TEN = table(10)


def test_a_bound_that_a_design_beats_is_thrown_out(monkeypatch):
    def begin(whole, *arguments, begin=WholeRuns.begin):
        whole._bracket.claim(0.5 * whole._bracket.value)
        begin(whole, *arguments)

    monkeypatch.setattr(WholeRuns, "begin", begin)
    result = od.optimize(CRITERIA["eE"], TEN, runs=5)
    best = score("eE", TEN.x, all_counts(10, 5) / 5).max()
    assert result.history["bound"].min() == pytest.approx(best, rel=2e-6)
    assert len(result.history[result.history["gap"] <= 1e-6]) == 1


def test_the_log_says_when_a_search_has_lowered_the_value(monkeypatch, capsys):
    """The fault put in is a first proof that finds a tenth less than the search did."""
    proofs = itertools.count()

    def attempt(oracle, measure, value, options):
        return Proof(None, None if next(proofs) else Assessment(0.9 * value, []))

    monkeypatch.setattr("pyomo_design.driver.cutting.incumbent.attempt_proof", attempt)
    values = od.optimize(CRITERIA["eE"], TEN, runs=5, tee=True).history["value"]
    rows = capsys.readouterr().out.split("\n\n")[1].splitlines()[1:]
    fallen = values.diff() < -1e-9
    assert fallen.sum() == 1
    assert ["a search corrected the value" in row for row in rows] == fallen.tolist()


def test_a_design_that_is_found_after_the_time_is_up_is_reported():
    m = od.build_model(CRITERIA["D"], TEN)
    m.total.deactivate()
    m.w.domain = pyo.NonNegativeIntegers
    m.objective.set_value(-od.weighted_sum(m, "cost"))
    m.t.setlb(1)
    result = od.solve(m, time_limit=0)
    assert np.isnan(result.history["value"].iloc[0])
    assert result.history["value"].iloc[-1] == result.value


def test_branching_shows_a_bar_on_a_terminal(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    real = tqdm.tqdm
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"delay": 0}))
    od.optimize(CRITERIA["D"], TEN, runs=5)
    assert "whole runs" in sys.stderr.getvalue()
