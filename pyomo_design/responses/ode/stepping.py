"""SciPy's integrators on one smooth piece of a batch, with each system held to the tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, sparse

from ...arrays import EPSILON, Array

MAX_CALLS = 200_000

_LEAST_RTOL = 101 * EPSILON  # SciPy's limit
_SHORTEST = 1e-10  # of the time gone: rates that are undefined this near are truly undefined
_RETREAT = 4


class UndefinedError(Exception):
    """The rates of some systems are not finite at `time`."""

    def __init__(self, time: float, systems: Array) -> None:
        self.time, self.systems = time, systems


class StuckError(Exception):
    """The integrator cannot go on."""


@dataclass(frozen=True, eq=False)
class Stepper:
    """Integrates `rates` from 0. `atol` has the shape (systems, 1 or 1 + p, states).

    The rates may return the same array each time, and raise UndefinedError. Where no shorter step
    avoids that, `abandon` gets the time and the systems, and must make their rates finite.
    """

    rates: Callable[[float, Array], Array]
    abandon: Callable[[float, Array], None]
    method: str
    rtol: float
    atol: Array
    longest: float

    def solve(self, start: Array, times: Array) -> Array:
        """The solution at rising times, with shape (times, start.size)."""
        if self.method != "LSODA":
            return self._stepwise(self.method, start, times)
        try:
            return self._with_odeint(start, times)
        except UndefinedError:  # LSODA takes a NaN for a good step, and cannot be taken back.
            return self._stepwise("Radau", start, times)

    def _with_odeint(self, start: Array, times: Array) -> Array:
        """LSODA without a return to Python at each step. Its norm is the largest error."""
        warnings.filterwarnings("ignore", category=integrate.ODEintWarning, module=__name__)
        # Newton's iteration may ignore how the sensitivities depend on the states.
        band = self.atol.shape[2] - 1
        options: dict[str, Any] = {"rtol": self.rtol, "atol": self.atol.ravel(), "tfirst": True}
        options |= {"ml": band, "mu": band, "tcrit": times[-1:], "mxstep": MAX_CALLS}
        flat, report = integrate.odeint(
            self.rates, start, np.append(0.0, times), hmax=self.longest, full_output=True, **options
        )
        if "success" not in report["message"]:
            raise StuckError(report["message"])
        return np.asarray(flat[1:])

    def _stepwise(self, method: str, start: Array, times: Array) -> Array:
        """Step by step. A step that tries undefined rates is rejected, and tried again shorter."""
        path, filled = np.empty((len(times), len(start))), 0
        now, state, first, options = 0.0, start, None, self._options(method)
        while filled < len(times):
            try:
                solver = getattr(integrate, method)(
                    self._fresh_rates, now, state, times[-1], first_step=first, **options
                )
                while filled < len(times):
                    if message := solver.step():
                        raise StuckError(message)
                    if (passed := int(np.searchsorted(times, solver.t, "right"))) > filled:
                        path[filled:passed] = solver.dense_output()(times[filled:passed]).T
                    now, state, filled = solver.t, solver.y.copy(), passed
            except UndefinedError as trial:
                first = (trial.time - now) / _RETREAT
                if first <= _SHORTEST * max(now, _SHORTEST * times[-1]):
                    self.abandon(trial.time, trial.systems)
                    first = None
        return path

    def _fresh_rates(self, time: float, state: Array) -> Array:
        return self.rates(time, state).copy()

    def _options(self, method: str) -> dict[str, Any]:
        count, blocks, size = self.atol.shape
        # These methods bound the root mean square, in which quiet systems would hide a busy one.
        share = max(count**-0.5, _LEAST_RTOL / self.rtol)
        options = {"rtol": share * self.rtol, "atol": share * self.atol.ravel()}
        if method in ("BDF", "Radau"):
            block = np.ones((blocks * size,) * 2)
            options["jac_sparsity"] = sparse.kron(sparse.eye_array(count), block)
        return options | {"max_step": self.longest}
