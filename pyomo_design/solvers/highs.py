"""HiGHS, embedded: one instance that is kept for the whole solve and is handed arrays."""

import threading
from collections.abc import Mapping
from numbers import Real
from typing import Any

import highspy
import numpy as np

from ..arrays import Array
from ..errors import SolverError
from .program import Answer, Program
from .quirks import quirks_of

_ALWAYS = {
    "primal_feasibility_tolerance": 1e-10,  # the least that it takes
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
}
_ATTEMPTS: list[dict[str, Any]] = [
    {},
    {"presolve": "off", "simplex_scale_strategy": 0, "simplex_strategy": 4, "random_seed": 1},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8},
]
# The MILPs are small and many, and come with a good start.
_LEAN: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}
_INFEASIBLE = ("kInfeasible", "kUnboundedOrInfeasible")
_STOPPED = ("kTimeLimit", "kSolutionLimit")  # The second is also that of the limit on nodes.


def _print(event: Any) -> None:
    print(event.message, end="", flush=True)


class Highs:
    name = "highs"
    attempts = len(_ATTEMPTS)
    limits_nodes = True
    steepest = quirks_of(name).steepest

    def __init__(self, options: Mapping[str, Any], *, log: bool = False) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._options, self._log = options, log
        if log:  # through Python, so that a notebook shows it too
            self._highs.cbLogging.subscribe(_print)
        self._mode: tuple[int, bool, bool] | None = None
        self._configure(0, integer=False)
        self._seconds = float(self._highs.getOptionValue("time_limit")[1])
        self._nodes = int(self._highs.getOptionValue("mip_max_nodes")[1])

    def solve(
        self,
        program: Program,
        attempt: int,
        seconds: float,
        start: Array | None,
        nodes: int | None = None,
    ) -> Answer:
        highs, matrix, integer = self._highs, program.matrix, bool(program.integer.any())
        self._configure(attempt, integer=integer, lean=attempt == 0 and start is not None)
        passed = highs.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            0.0,
            program.cost,
            program.low,
            program.high,
            program.row_low,
            program.row_high,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            program.integer.astype(np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            return Answer(None, status="the model was rejected")
        seconds = min(seconds, self._seconds)
        if integer:
            highs.setOptionValue("mip_max_nodes", min(nodes or self._nodes, self._nodes))
            return self._branch(seconds, start)
        # The clock of an LP runs on over the solves of one instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        self._run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if status != highspy.HighsModelStatus.kOptimal:
            stopped = status == highspy.HighsModelStatus.kTimeLimit
            return Answer(None, stopped=stopped, status=status.name)
        return Answer(np.array(solution.col_value), np.array(solution.row_dual))

    def _branch(self, seconds: float, start: Array | None) -> Answer:
        highs = self._highs
        highs.setOptionValue("time_limit", seconds)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self._run_interruptibly()
        status, info = highs.getModelStatus(), highs.getInfo()
        stopped, nodes = status.name in _STOPPED, max(0, info.mip_node_count)
        if not stopped and status != highspy.HighsModelStatus.kOptimal:
            infeasible = status.name in _INFEASIBLE
            return Answer(None, infeasible=infeasible, status=status.name, nodes=nodes)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        x = np.array(highs.getSolution().col_value) if found else None
        return Answer(
            x, bound=info.mip_dual_bound if found else np.inf, stopped=stopped, nodes=nodes
        )

    def _run(self) -> None:
        if "threads" not in self._options:
            self._highs.run()
            return
        # The first run in a thread fixes the size of its pool, and another size is then an error.
        self._highs.resetGlobalScheduler(True)
        self._highs.run()
        self._highs.resetGlobalScheduler(True)

    def _run_interruptibly(self) -> None:
        """Python sees Ctrl-C only in its main thread and between bytecodes, so that one waits."""
        stop, done = threading.Event(), threading.Event()

        def poll(event: Any) -> None:
            event.interrupt(stop.is_set())  # The flag would otherwise stay up for the next run.

        def work() -> None:
            try:
                self._run()
            finally:
                done.set()

        self._highs.cbMipInterrupt.subscribe(poll)
        worker = threading.Thread(target=work, daemon=True)
        try:
            worker.start()
            while not done.wait(0.1):
                pass
        finally:
            stop.set()
            if worker.is_alive():
                worker.join()
            self._highs.cbMipInterrupt.unsubscribe(poll)

    def _configure(self, attempt: int, *, integer: bool, lean: bool = False) -> None:
        if self._mode == (attempt, integer, lean):
            return
        self._mode = (attempt, integer, lean)
        self._highs.resetOptions()
        self._highs.setOptionValue("output_flag", self._log)
        self._highs.setOptionValue("log_to_console", not self._log)
        for option, value in _LEAN.items() if lean else ():
            self._highs.setOptionValue(option, value)
        settings = {
            **_ALWAYS,
            "presolve": "choose" if integer else "off",
            **self._options,
            **_ATTEMPTS[attempt],
        }
        if integer:
            settings.pop("solver", None)
        for option, value in settings.items():
            # HiGHS reports a bad option only through this status.
            plain = isinstance(value, str | Real)
            if not plain or self._highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                raise SolverError(
                    f"HiGHS does not take the option {option}={value!r}. Check solver_options."
                )
