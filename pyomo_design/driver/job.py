"""One call of `solve`: read the model, run, start again if a callback edits it, and answer."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .. import checks
from ..control import Clock, ctrl_c
from ..design import as_measure
from ..errors import InfeasibleError
from ..formulation.problem import Point, Problem
from ..formulation.reading import Reading
from ..points import Measure
from ..results import Iteration, Result, Status
from ..solvers.program import Backend
from ..solvers.registry import backend
from ..threads import one_thread
from .conflicts import explain
from .continuous.space import Space, check_reachable
from .mirror import Mirror, Values
from .options import Options
from .outcome import result_of
from .reporting.checkpoint import Checkpoint
from .reporting.log import Log
from .run import Run

_SECONDS_TO_EXPLAIN = 20.0
_WARM_SUPPORT = 500  # weights: values on more are an initial guess, not an earlier answer


class _EditedError(Exception):
    """Ends a run whose problem is no longer that of the model."""


class Job:
    """Solves a model. Unless it is `visible` to the user, it needs no cuts and cannot be edited."""

    def __init__(
        self,
        model: Any,
        solver: Any,
        options: Options,
        clock: Clock,
        space: Space | None,
        *,
        visible: bool,
    ) -> None:
        self._options, self._clock, self._space, self._visible = options, clock, space, visible
        self._backend = backend(solver, options.solver_options or {}, log=options.solver_log)
        self._before = Values()
        self._stop: Status | None = None  # once asked for, it holds for a new start too
        self._reading = self._checked(Reading(model))
        problem, path = self._reading.problem, options.checkpoint
        self._starts: list[Measure | Point] = []
        if options.start is not None:
            factors = tuple(problem.terms[0].allocation.points.columns)
            self._starts.append(as_measure(options.start, factors, "start"))
        self._checkpoint = None if path is None else Checkpoint(path, problem)
        live = visible and options.callback is not None
        logged = replace(options, callback=self._call_back) if live else options
        self._log = Log(problem, logged, clock, self._checkpoint)

    def result(self) -> Result:
        """If this raises, the variables hold what they held before."""
        try:
            with one_thread(), np.errstate(all="ignore"):
                result = self._answer(self._solve())
        except BaseException:
            self._before.restore()
            raise
        self._log.close(result, self._clock.elapsed)
        return result

    def _solve(self) -> Status:
        self._begin(self._reading)
        if self._checkpoint is not None:
            self._starts += self._checkpoint.resume(self._run)
        self._log.open(self._backend.name, continuous=self._space is not None)
        while True:
            with suppress(_EditedError):
                status = self._attempt()
                if not self._mirror.outdated():
                    return status
            self._begin_again()

    def _begin(self, reading: Reading) -> None:
        """Set up a run, which starts from the design that the variables hold."""
        self._reading, problem, held = reading, reading.problem, reading.present_point()
        warm = 0 < len(held.index) <= _WARM_SUPPORT
        self._run = Run(
            problem,
            self._backend,
            self._options,
            self._clock,
            space=self._space,
            report=self._report,
            wanted=held.index if warm else None,
            memory=reading.criteria[0].state.memory if self._visible else None,
        )
        if warm and problem.discrete:
            self._starts.append(held)
        self._mirror = Mirror(reading, self._run, self._before, visible=self._visible)

    def _begin_again(self) -> None:
        """Set up a run on the edited model, with the cuts and the design of the last."""
        last, self._starts = self._run, []
        self._begin(self._checked(Reading(self._reading.model)))
        pools = zip(last.problem.terms, last.pools, strict=True)
        cuts = {id(term.criterion): pool.by_age()[::-1] for term, pool in pools}
        for term, pool in zip(self._run.problem.terms, self._run.pools, strict=True):
            records = [cut.record() for cut in cuts.get(id(term.criterion), [])]
            pool.resume([cut for cut in pool.oracle.restore(records) if cut is not None])
        if self._space is not None and last.best is not None and len(last.best.point.index):
            point = last.best.point
            self._starts.append(Measure(last.problem.points.take(point.index), point.weights))

    def _attempt(self) -> Status:
        """Run to the end. However that comes, the cuts are kept."""
        try:
            status = self._run.solve(self._starts)
        except InfeasibleError:
            optimum = partial(_optimum, self._backend, self._options, self._space)
            raise explain(self._reading.problem, optimum) from None
        finally:
            kept = self._keep_cuts()
        return status if kept else Status.interrupted

    def _keep_cuts(self) -> bool:
        """Save them in the checkpoint and in the model. Say if Ctrl-C let that finish."""
        try:
            self._log.save(self._run, final=True)
            self._mirror.write_cuts()
        except KeyboardInterrupt:
            return False
        return True

    def _report(self, run: Run) -> Status | None:
        self._stop = self._stop or self._log(run)
        if self._mirror.outdated():
            raise _EditedError
        return self._stop

    def _call_back(self, row: Iteration) -> object:
        assert self._options.callback is not None
        self._mirror.show()
        try:
            stop = self._options.callback(row)
        except KeyboardInterrupt:
            stop = True
        self._mirror.reread()
        return stop

    def _answer(self, status: Status) -> Result:
        """There is nothing left for Ctrl-C to stop, but the search for ties in the worst case."""
        run, options = self._run, self._options
        with suppress(KeyboardInterrupt), ctrl_c(deferred=True):
            answer = self._mirror.deliver(options.rel_gap)
        outcome = partial(result_of, run, answer, self._log, options, self._backend.name)
        try:
            return outcome(status)
        except KeyboardInterrupt:
            return outcome(Status.interrupted, bare=True)

    def _checked(self, reading: Reading) -> Reading:
        if (space := self._space) is not None:
            terms = reading.problem.terms
            used = [name for term in terms for name in term.criterion.regression.factors]
            checks.known_names(space.names, list(dict.fromkeys(used)), "The space", "factors")
            check_reachable(reading.problem)
        return reading


def _optimum(
    engine: Backend, options: Options, space: Space | None, problem: Problem
) -> float | None:
    """The optimum of a variant of the user's problem, None if there is none, −∞ if not in time."""
    prove: Literal["auto", False] = "auto" if options.prove else False
    quiet = replace(options, max_iterations=Options.max_iterations, method="auto", prove=prove)
    limit = options.time_limit
    if problem.discrete and problem.on_t[-1].any():  # Proving an exact optimum can take hours.
        limit = _SECONDS_TO_EXPLAIN if limit is None else min(limit, _SECONDS_TO_EXPLAIN)
    try:
        run = Run(problem, engine, quiet, Clock(limit), space=space)
        if (status := run.solve()) is Status.interrupted:
            raise KeyboardInterrupt
    except InfeasibleError:
        return None
    unknown = run.best is None or status in (Status.time_limit, Status.iteration_limit)
    return -np.inf if unknown else run.standing.value
