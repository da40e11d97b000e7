"""What a run with integers believes and shows on its way."""

import io
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
import tqdm
from by_hand import CRITERIA, all_counts, score, table

import pyomo_design as od
from pyomo_design.criteria.oracle import Assessment
from pyomo_design.driver.cutting.incumbent import Incumbent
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
    """The fault put in is a search that finds a tenth less once the second row is printed."""
    rows = []

    def revise(incumbent, best, found, revise=Incumbent._revise):
        revise(incumbent, best, [Assessment(0.9 * each.value, each.cuts) for each in found])

    def spoil(row):
        rows.append(row)
        if len(rows) == 2:
            monkeypatch.setattr(Incumbent, "_revise", revise)
        return len(rows) == 2

    result = od.optimize(CRITERIA["eE"], TEN, runs=5, tee=True, callback=spoil, prove=False)
    assert result.value < rows[-1].value
    assert capsys.readouterr().out.count("a search corrected the value") == 1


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
