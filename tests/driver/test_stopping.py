"""Limits and callbacks end a run with the best design so far, a true bound and their status."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from problems import BOX2, BOX3, CORNERS, EX2, EX3, GRID3, LINE, PARABOLA, mean_time
from stopping import OPTIMUM3, check_stop, market_split

import pyomo_design as od
from pyomo_design import control

E3 = od.ExtendedE(EX3, BOX3)


@pytest.fixture
def clock(monkeypatch):
    """The library's time, which passes only as a test says: by `tick` at each look, or by `now`."""
    state = SimpleNamespace(now=0.0, tick=0.0)

    def monotonic():
        state.now += state.tick
        return state.now

    monkeypatch.setattr(control, "time", SimpleNamespace(monotonic=monotonic))
    return state


@pytest.mark.parametrize("count", [0, 1, 3])
def test_max_iterations(solver, count):
    options = {"constraints": mean_time(2), "max_iterations": count, "prove": False}
    result = od.optimize(E3, GRID3, solver=solver, **options)
    check_stop(result, "iteration_limit", 0.250664)
    assert len(result.history) == count
    assert result.design.weights @ result.design.points["time"] <= 2 + 1e-7


def test_max_iterations_counts_both_phases_of_an_exact_design():
    options = {"runs": 10, "prove": False}
    needed = len(od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, **options).history)
    for count in range(max(1, needed - 3), needed):
        result = od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, max_iterations=count, **options)
        assert (result.status, len(result.history)) == ("iteration_limit", count)
        assert result.design.counts.sum() == 10
        assert result.value * (1 - 1e-6) <= 0.00876267 <= result.bound * (1 + 1e-6)


@pytest.mark.usefixtures("clock")
def test_no_time_at_all_still_gives_a_feasible_design(solver):
    result = od.optimize(E3, GRID3, constraints=mean_time(2), solver=solver, time_limit=0)
    check_stop(result, "time_limit", 0.250664)
    assert result.design.weights @ result.design.points["time"] <= 2 + 1e-7
    exact = od.optimize(od.DOptimal(PARABOLA), LINE, runs=4, solver=solver, time_limit=0)
    assert exact.design.counts.sum() == 4
    assert exact.value - 1e-12 <= 0.5 <= exact.bound + 1e-12


@pytest.mark.parametrize("looks", [3, 25, 60])
def test_time_that_runs_out_anywhere_in_a_search(clock, looks):
    clock.tick = 1e-3
    check_stop(od.optimize(E3, GRID3, time_limit=looks * 1e-3), "time_limit")


@pytest.mark.usefixtures("clock")
def test_the_bound_on_a_continuous_space_holds_without_time():
    # The optimum is at 1 / rate, which is not on the first grid.
    decay = od.Regression(lambda t, rate: 2.718281828459045 ** (-rate * t), {"rate": 0.7391})
    for limit in (0, None):
        result = od.optimize(od.DOptimal(decay), od.Box({"t": (0, 30)}), time_limit=limit)
        assert result.bound >= (1 / 0.7391 / math.e) ** 2 * (1 - 1e-8)


def test_time_that_runs_out_in_a_proof_leaves_a_weaker_lower_bound(clock, monkeypatch):
    from pyomo_design.proof.enclosure import Enclosure

    def slow(*arguments, test=Enclosure.test):
        clock.now += 60
        return test(*arguments)

    monkeypatch.setattr(Enclosure, "test", slow)
    result = od.optimize(E3, GRID3, prove=True, time_limit=50)
    check_stop(result, "time_limit")
    assert result.value == pytest.approx(OPTIMUM3, rel=1e-5)
    assert not result.proved
    assert 0 <= result.lower < result.value


def test_a_search_that_cannot_be_finished_says_so(clock):
    clock.tick = 10.0
    result = od.optimize(E3, GRID3, time_limit=1)
    assert result.status == "time_limit"
    assert "the value may be too high" in result.message
    assert result.bound >= OPTIMUM3


def test_time_that_runs_out_in_a_milp(solver, clock):
    def time_passes(row):
        clock.now += 1e6 * (not math.isnan(row.value))

    model = market_split()
    result = od.solve(model, solver, time_limit=0.3, callback=time_passes)
    assert result.status == "time_limit"
    assert result.design.counts.sum() == 3
    assert result.value == pytest.approx(pyo.value(model.objective))
    assert result.value < result.bound < 2


def test_a_stop_before_any_feasible_design_gives_none():
    model = od.build_model(E3, GRID3)
    model.floor = pyo.Constraint(expr=model.t >= 0.278)
    result = od.solve(model, max_iterations=1)
    assert (result.status, result.design) == ("iteration_limit", None)
    assert math.isnan(result.value)
    assert "no design met the constraints" in str(result)
    assert od.solve(model, prove=False).value == pytest.approx(OPTIMUM3, rel=1e-5)


def test_a_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []
    model = od.build_model(E3, GRID3)
    result = od.solve(model, callback=lambda row: seen.append(row) or row.iteration == 3)
    check_stop(result, "interrupted")
    assert [row.iteration for row in seen] == [1, 2, 3]
    assert [row.bound for row in seen] == result.history["bound"].tolist()
    assert all(a.bound >= b.bound and a.seconds <= b.seconds for a, b in itertools.pairwise(seen))
    assert pyo.value(model.t) == result.value


def test_an_error_in_a_callback_is_passed_on_and_the_cuts_are_kept():
    model = od.build_model(od.DOptimal(PARABOLA), LINE)
    with pytest.raises(ZeroDivisionError):
        od.solve(model, callback=lambda row: 1 / 0)
    assert len(model.cuts) > 0


def test_two_threads_solve_two_models_at_once(solver, capfd):
    both = threading.Barrier(2, timeout=100)

    def meet(row):
        if row.iteration == 1:
            both.wait()

    options = {"solver": solver, "callback": meet, "prove": False}
    with ThreadPoolExecutor(2) as pool:
        one = pool.submit(od.optimize, od.ExtendedE(EX2, BOX2), CORNERS, runs=10, **options)
        other = pool.submit(od.optimize, E3, GRID3, **options)
    assert one.result().value == pytest.approx(0.00876267, rel=1e-5)
    assert other.result().value == pytest.approx(OPTIMUM3, rel=1e-5)
    assert capfd.readouterr() == ("", "")
