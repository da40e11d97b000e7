"""What the adapter relies on in each solver, checked on the adapter's own programs."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import concentration
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from scipy import sparse
from scipy.optimize import linprog

from pyomo_design.control import Clock
from pyomo_design.errors import SolverError
from pyomo_design.solvers.checked import Solver
from pyomo_design.solvers.program import Answer, Program
from pyomo_design.solvers.registry import available_solvers, backend

INF = np.inf


def program(cost, rows, row_low, row_high, *, low=0.0, high=INF, integer=False):
    cost, matrix = np.array(cost, float), np.array(rows, float).reshape(len(row_low), len(cost))
    low, high, integer = (np.broadcast_to(x, len(cost)).copy() for x in (low, high, integer))
    limits = np.array(row_low, float), np.array(row_high, float)
    return Program(cost, sparse.csr_array(matrix), *limits, low * 1.0, high * 1.0, integer)


def checked(solver):
    return Solver(backend(solver, {}), 1e-9, Clock())


def knapsack():
    """A MILP with many points near its optimum, and that optimum by enumeration."""
    sizes = np.random.default_rng(1).uniform(1, 2, 10)
    gains = sizes + 1e-5 * np.arange(10)
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (choices @ gains)[choices @ sizes <= 7].max()
    return program(gains, sizes, [-INF], [7], high=1, integer=True), best


def market_split():
    """A MILP that no solver closes in minutes, and its optimum: a hidden point fills every row."""
    rng = np.random.default_rng(0)
    rows = rng.integers(0, 100, (5, 40))
    limits = rows @ rng.integers(0, 2, 40)
    milp = program(rows.sum(0) / 5000, rows, [-INF] * 5, limits, high=1.0, integer=True)
    return milp, limits.sum() / 5000


def test_every_setting_solves_an_lp_with_the_duals_of_a_maximum(solver):
    # Maximise 3x + 2y + z, with x + y ≤ 4, −x ≥ −3, 1 ≤ z ≤ 2 as a ranged row, and u = 5.
    rows = [[1, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    lp = program([3, 2, 1, -1], rows, [-INF, -3, 1, 5], [4, INF, 2, 5])
    engine = backend(solver, {})
    for attempt in range(engine.attempts):
        assert engine.solve(lp, attempt, 60.0, None).x == pytest.approx([3, 1, 2, 5])
    assert checked(solver).linear(lp).duals == pytest.approx([2, -1, 1, -1])
    dual = checked(solver).linear(lp.dual()).x
    assert dual[:4] - dual[4:8] == pytest.approx([2, -1, 1, -1])


def test_every_setting_solves_a_milp_past_the_default_gap(solver):
    (milp, best), engine = knapsack(), backend(solver, {})
    for attempt in range(engine.attempts):
        answer = engine.solve(milp, attempt, INF, None)
        assert (milp.cost @ answer.x, answer.bound) == pytest.approx((best, best), rel=1e-8)


@pytest.mark.parametrize("named", [True, False], ids=["by name", "as an object"])
def test_a_loose_gap_option_does_not_make_a_false_bound(solver, named):
    option = {"highs": "mip_rel_gap", "glpk": "mipgap", "cbc": "ratio"}[solver]
    engine = backend(solver if named else pyo.SolverFactory(solver), {option: 0.2})
    milp, best = market_split()
    answer = engine.solve(milp, 0, INF, None)
    assert milp.cost @ answer.x < best * (1 - 1e-6) < answer.bound


def test_eight_digits_among_nearly_parallel_cuts_are_made_whole():
    """CBC prints no more. Moving onto every row that is nearly met would make matters worse."""
    # Two cuts meet at w = 1/3, and a third, almost the first, passes 5e-9 above that corner.
    rows = [[2, -1], [-1, -1], [2 + 1e-5, -1]]
    lp = program([0, 1], rows, [0, -1, 1e-5 / 3 - 5e-9], [INF] * 3)

    class Rounding:
        name, attempts, limits_nodes, steepest = "rounding", 1, False, INF

        def solve(self, *_):
            return Answer(
                np.array([0.33333333, 0.66666667]), np.array([-0.33333333, -0.66666667, 0])
            )

    optimum = Solver(Rounding(), 1e-11, Clock()).linear(lp)
    assert optimum.x == pytest.approx([1 / 3, 2 / 3], abs=1e-14)
    assert optimum.duals == pytest.approx([-1 / 3, -2 / 3, 0], abs=1e-14)


@pytest.mark.parametrize("seed", range(2))
def test_cuts_with_tiny_entries_are_solved_to_nine_digits(solver, seed):
    rng, times = np.random.default_rng(seed), np.arange(1, 121) / 5
    nominal = np.array([21.8, 0.05884, 4.298])
    steps = rng.uniform(-1, 1, (25, 3)) * [5, 0.02, 1.5] * (rng.random((25, 3)) < 0.7) + 1e-9
    change = concentration(times, *(nominal + steps).T[:, :, None]) - concentration(times, *nominal)
    cuts = change**2 / (steps**2).sum(1, keepdims=True)
    rows = np.block([[cuts, -np.ones((25, 1))], [np.ones((1, 120)), 0]])
    lp = program(np.eye(121)[-1], rows, [0] * 25 + [1], [INF] * 25 + [1])
    x, duals = checked(solver).linear(lp)
    # Any weights give a lower bound, and any mixture of the cuts an upper one.
    lower, upper = (
        (cuts @ x[:-1]).min() / x[:-1].sum(),
        (duals[:-1] @ cuts / duals[:-1].sum()).max(),
    )
    assert duals[:-1].max() <= 1e-12
    assert lower == pytest.approx(upper, abs=5e-9)
    reference = linprog(-lp.cost, -rows[:-1], np.zeros(25), rows[-1:], [1])
    assert lower == pytest.approx(-reference.fun, abs=1e-6)


@pytest.mark.parametrize(
    "lp",
    [
        program([1, 1], [[1, 1], [1, 1]], [2, -INF], [INF, 1]),
        program([1, 1], [[1, -1]], [0], [1]),
        program([1], [[0]], [1], [2], high=1),
        program([1], [], [], []),
    ],
    ids=["infeasible", "unbounded", "empty row", "unbounded without rows"],
)
def test_an_lp_without_an_optimum_gives_none(solver, lp):
    assert checked(solver).linear(lp, insist=True) is None


def test_an_lp_without_rows_or_without_an_objective(solver):
    lp = program([1, -1, 0], [], [], [], low=1, high=2)
    assert checked(solver).linear(lp).x[:2] == pytest.approx([2, 1])
    assert checked(solver).linear(program([0, 0], [1, 0], [1], [1])).x == pytest.approx([1, 0])


@pytest.mark.parametrize("total", [1, -1], ids=["in integers", "in fractions too"])
def test_an_infeasible_milp_is_told_from_a_failure(solver, total):
    milp = program([1, 1], [2, 2], [total], [total], high=5, integer=True)
    answer = checked(solver).integer(milp, None)
    assert (answer.x, answer.infeasible, answer.stopped) == (None, True, False)


def test_a_row_that_a_presolver_would_let_slip_is_kept(solver):
    # With n = 1, the limits of t all lie within 1e-5, and the least upper one is 1.
    rows = [[1, 0], [1 + 4e-6, -1], [1, -1], [0, 1]]
    milp = program([0, 1], rows, [1, 0, 0, 1 - 5e-6], [1, INF, INF, INF], integer=[True, False])
    answer = checked(solver).integer(milp, None)
    assert (answer.x[1], answer.bound) == pytest.approx((1, 1), abs=2e-7)


def test_a_milp_that_runs_out_of_time_claims_no_optimum(solver):
    milp, best = market_split()
    answer = Solver(backend(solver, {}), 1e-9, Clock(0.3)).integer(milp, np.zeros(40))
    assert answer.stopped
    assert answer.bound >= best * (1 - 1e-9)


def test_a_milp_stops_at_a_limit_on_its_nodes(solver):
    milp, best = market_split()
    seconds = 0.5 if solver == "glpk" else 60  # GLPK has no such limit, but tells the count.
    answer = checked(solver).integer(milp, None, seconds, 200)
    assert answer.stopped
    assert answer.bound >= best * (1 - 1e-9)
    assert 150 < answer.nodes < (INF if solver == "glpk" else 300)


@pytest.mark.parametrize("solver", ["cbc"], indirect=True)
def test_a_program_that_overruns_its_time_is_ended(solver, tmp_path):
    script = tmp_path / "cbc"
    script.write_text('#!/bin/sh\ncase "$*" in *-sec*) exec sleep 600;; esac\nexec cbc "$@"\n')
    script.chmod(0o755)
    engine = backend(pyo.SolverFactory("cbc", executable=str(script)), {})
    answer = engine.solve(knapsack()[0], 0, 0.0, None)
    assert (answer.x, answer.stopped, answer.infeasible) == (None, True, False)


@pytest.mark.parametrize("solver", ["cbc"], indirect=True)
def test_an_increment_only_weakens_the_bound(solver):
    milp, best = market_split()
    answer = backend(solver, {"increment": 0.2}).solve(milp, 0, INF, None)
    assert milp.cost @ answer.x < best * (1 - 1e-6) < answer.bound


@pytest.mark.skipif("scip_direct" not in available_solvers(), reason="needs SCIP")
def test_a_gap_in_the_config_of_a_solver_object_only_weakens_the_bound():
    (milp, best), engine = market_split(), NewSolverFactory("scip_direct")
    engine.config.rel_gap = 0.2
    answer = backend(engine, {}).solve(milp, 0, INF, None)
    assert milp.cost @ answer.x < best * (1 - 1e-6) < answer.bound


@pytest.mark.parametrize("solver", ["glpk"], indirect=True)
def test_a_failure_of_glpk_is_no_infeasibility(solver, tmp_path):
    """Pyomo gives both the same status."""
    script = tmp_path / "glpsol"
    script.write_text('#!/bin/sh\nglpsol "$@" | sed "s/.*HAS NO.*/basis matrix is singular/"\n')
    script.chmod(0o755)
    engine = backend(pyo.SolverFactory("glpk", executable=str(script)), {})
    milp = program([1, 1], [2, 2], [-1], [-1], high=5, integer=True)
    with pytest.raises(SolverError, match="ended without a solution"):
        Solver(engine, 1e-9, Clock()).integer(milp, None)


def test_a_very_long_time_limit_is_taken(solver):
    lp = program([1], [1], [-INF], [2])
    for seconds in (9e8, 1e300):
        assert backend(solver, {}).solve(lp, 0, seconds, None).x == pytest.approx([2])


def test_the_limit_of_highs_holds_for_each_lp_though_its_clock_runs_on():
    engine, milp = backend("highs", {}), market_split()[0]
    assert engine.solve(milp, 0, 0.3, None).stopped
    assert engine.solve(replace(milp, integer=np.zeros(40, bool)), 0, 0.25, None).x is not None


def test_highs_through_pyomo_ignores_a_bad_option():
    """This is why the options are first tried on highspy."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.objective = pyo.Objective(expr=model.x)
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model, options={"no": 1}))
