"""Pyomo's three generations of solver interfaces, behind one call."""

import io
import math
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ..control import ctrl_c
from .process import supervised
from .quirks import Settings

SOLVED = ("optimal", "globallyOptimal", "locallyOptimal", "convergenceCriteriaSatisfied")
STOPPED = (
    "maxTimeLimit",
    "maxIterations",
    "maxEvaluations",
    "feasible",
    "intermediateNonInteger",
    "iterationLimit",
)
INFEASIBLE = ("infeasible", "provenInfeasible", "infeasibleOrUnbounded")
INTERRUPTED = ("interrupted", "userInterrupt")

# Pyomo's temporary files and its capture of output are global to the process.
_LOCK = threading.RLock()


class Outcome(NamedTuple):
    """How a solve ended. The solution, if there is one, is in the model's variables."""

    status: str
    bound: float | None
    duals: Mapping[Any, float] | None = None  # by constraint


class Request(NamedTuple):
    """How a solver is to be called."""

    options: Settings
    duals: bool  # whether they are wanted
    log: bool = False  # whether to print the solver's own
    seconds: float = math.inf  # after which a solver's program is ended


def call(solver: Any, model: Any, request: Request) -> Outcome:
    """Solve `model`, and leave the solver object with the options that it had.

    A solution is loaded only on a good status: some solvers attach one to an infeasible model.
    """
    if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
        return _call_new(solver, model, request)
    if isinstance(solver, appsi.Solver) and not isinstance(solver, appsi.LegacySolverInterface):
        return _call_appsi(solver, model, request)
    return _call_classic(solver, model, request)


def name_of(solver: Any) -> str:
    """The name of a solver object. Those from APPSI have none, so their class gives it."""
    if isinstance(solver, appsi.Solver):
        known = (c for c in type(solver).__mro__ if ".appsi.solvers." in c.__module__)
        return f"appsi_{next(known, type(solver)).__name__.lower()}"
    return str(getattr(solver, "name", None) or getattr(solver, "type", type(solver).__name__))


def options_of(solver: Any) -> Any:
    """The options that a solver object holds, as a mapping that can be changed."""
    if isinstance(solver, SolverBase):
        return solver.config.solver_options
    attribute = "options"
    if isinstance(solver, appsi.Solver):
        attribute = name_of(solver).removeprefix("appsi_") + "_options"
    options = getattr(solver, attribute, None)
    return options if isinstance(options, Mapping) else {}


def gaps_of(solver: Any) -> Settings:
    """The gaps that a solver object holds beside its options."""
    config = getattr(solver, "config", None)
    return {name: getattr(config, name, None) for name in ("rel_gap", "abs_gap", "mip_gap")}


@contextmanager
def quiet() -> Iterator[io.StringIO]:
    """Use Pyomo's solvers alone, and leave no temporary file behind. Yields what Pyomo logs."""
    log = io.StringIO()
    with _LOCK, ExitStack() as undo:
        with ctrl_c(deferred=True):
            undo.enter_context(LoggingIntercept(log, module="pyomo"))
            # CBC writes files that Pyomo does not keep track of, so all go in one folder.
            folder = undo.enter_context(tempfile.TemporaryDirectory(dir=TempfileManager.tempdir))
            undo.callback(_unwind, TempfileManager.push(), TempfileManager.tempdir)
            TempfileManager.tempdir = folder
        try:
            with ctrl_c(deferred=False):
                yield log
        finally:
            with ctrl_c(deferred=True):
                undo.close()


def _unwind(context: Any, folder: str | None) -> None:
    """A solve that is interrupted leaves its own context on the stack, above ours."""
    TempfileManager.tempdir = folder
    while TempfileManager.pop(remove=True) is not context:
        pass


def _call_classic(solver: Any, model: Any, request: Request) -> Outcome:
    options, duals, log, seconds = request
    if duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    extra = ({"options": dict(options)} if options else {}) | ({"tee": True} if log else {})
    try:
        with _options_restored(solver), supervised(solver, seconds, log=log):
            results = solver.solve(model, load_solutions=False, **extra)
    except subprocess.TimeoutExpired:
        return Outcome("maxTimeLimit", None)
    status = str(results.solver.termination_condition)
    if status == "resourceInterrupt" and isinstance(solver, LegacySolverWrapper):
        status = "interrupted"  # which the classic names have no word for
    if status in SOLVED + STOPPED and len(results.solution):
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
    prices = model.dual if duals and len(model.dual) else None
    return Outcome(status, _finite(results.problem.upper_bound), prices)


def _call_new(solver: Any, model: Any, request: Request) -> Outcome:
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={**options_of(solver), **request.options},
        **({"tee": True} if request.log else {}),
    )
    value, bound = results.incumbent_objective, results.objective_bound
    return _loaded(results, value, bound, duals=request.duals)


def _call_appsi(solver: Any, model: Any, request: Request) -> Outcome:
    config = solver.config
    loads, streams = config.load_solution, config.stream_solver
    config.load_solution, config.stream_solver = False, streams or request.log
    try:
        with _options_restored(solver) as own:
            own.update(request.options)
            results = solver.solve(model)
    finally:
        config.load_solution, config.stream_solver = loads, streams
    value, bound = results.best_feasible_objective, results.best_objective_bound
    return _loaded(results, value, bound, duals=request.duals)


def _loaded(results: Any, value: float | None, bound: float | None, *, duals: bool) -> Outcome:
    status, prices = results.termination_condition.name, None
    if status in SOLVED + STOPPED and value is not None:
        results.solution_loader.load_vars()
        prices = results.solution_loader.get_duals() if duals and status in SOLVED else None
    return Outcome(status, _finite(bound), prices)


@contextmanager
def _options_restored(solver: Any) -> Iterator[Any]:
    """Some solver objects keep the options of one call for the next, a time limit too."""
    options = options_of(solver)
    before = dict(options)
    try:
        yield options
    finally:
        options = options_of(solver)
        for name in set(options) - set(before):
            del options[name]
        for name, value in before.items():
            options[name] = value


def _finite(bound: Any) -> float | None:
    return float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else None
