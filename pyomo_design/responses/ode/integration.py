"""Many copies of an initial-value problem, integrated as one system by SciPy."""

import math
import warnings
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from ...arrays import Array
from ...errors import InputError
from ..function import describe
from .equations import Equations, Term

_MAX_CALLS = 200_000


def with_slopes(term: Term, inputs: dict[str, Any], states: Array) -> Array:
    """The term, then its total derivative in each parameter: (width, 1 + p, systems).

    `states` (states, 1 + p, systems) are followed by their sensitivities in the same way.
    """
    values, partials = term.jacobian(inputs)
    size = len(states)
    total: Array = np.einsum("abs,bps->aps", partials[:, :size], states)
    if not np.isfinite(total.sum()):  # The slope of √y is infinite while y rests at 0.
        finite = np.where(np.isfinite(partials[:, :size]), partials[:, :size], 0.0)
        total = np.einsum("abs,bps->aps", finite, states)
    total[:, 0] = values
    total[:, 1:] += partials[:, size:]
    return total


class Batch:
    """Systems that share their steps. `start` has shape (systems, 1 or 1 + p, states).

    `units` (1 or 1 + p, states) are the sizes to which the absolute tolerances refer.
    """

    def __init__(
        self,
        equations: Equations,
        rates: Term,
        inputs: dict[str, Array],
        start: Array,
        units: Array,
    ) -> None:
        self._equations, self._units = equations, units
        self._rates = rates.holding({k: v for k, v in inputs.items() if k != equations.time})
        self._undefined = np.asarray(~np.isfinite(start).all((1, 2)))
        self._start = np.where(self._undefined[:, None, None], 0.0, start)
        self._since = np.where(self._undefined, -1.0, np.inf)
        self._calls, self._mark, self._broken = 0, -1.0, bool(self._undefined.any())
        # The rates read the states through views of one array, which each step overwrites.
        self._states = self._start.T.copy()
        self._inputs: dict[str, Any] = inputs | {equations.time: np.float64(0)}
        self._inputs.update(zip(equations.states, self._states[:, 0], strict=True))

    def paths(self, times: Array) -> Array:
        """The solution (times, systems, 1 or 1 + p, states), NaN once the rates are undefined."""
        flat = self._solve(times) if times[-1] > 0 else self._start
        paths = flat.reshape(len(times), *self._start.shape)
        paths[times[:, None] > self._since] = np.nan
        return paths

    def _solve(self, times: Array) -> Array:
        equations = self._equations
        atol = np.broadcast_to(1e-2 * equations.tolerance * self._units, self._start.shape)
        options = {"rtol": equations.tolerance, "atol": atol.ravel()}
        # Where nothing moves yet, a free step would pass over a later input such as an infusion.
        longest = times[-1] / (200 if equations.time in equations.rates.arguments else 1)
        if equations.method == "LSODA":
            return self._with_odeint(times, options | {"hmax": longest})
        return self._with_solve_ivp(times, options | {"max_step": longest})

    def _with_odeint(self, times: Array, options: dict[str, Any]) -> Array:
        """The same LSODA as solve_ivp's, without a return to Python at each step."""
        warnings.filterwarnings("ignore", category=ODEintWarning, module=__name__)
        # Newton's iteration may ignore how the sensitivities depend on the states.
        band = self._start.shape[2] - 1
        options |= {"ml": band, "mu": band, "tcrit": times[-1:], "mxstep": _MAX_CALLS}
        start, moments = self._start.ravel(), np.append(0.0, times)
        flat, report = odeint(
            self._change, start, moments, tfirst=True, full_output=True, **options
        )
        if "success" not in report["message"]:
            self._give_up(report["message"])
        return np.asarray(flat[1:])

    def _with_solve_ivp(self, times: Array, options: dict[str, Any]) -> Array:
        count, blocks, size = self._start.shape
        options |= {"method": self._equations.method, "t_eval": times}
        if self._equations.method in ("BDF", "Radau"):
            block = np.ones((blocks * size,) * 2)
            options["jac_sparsity"] = sparse.kron(sparse.eye_array(count), block)
        solution = solve_ivp(self._change, (0, times[-1]), self._start.ravel(), **options)
        if not solution.success:
            self._give_up(solution.message)
        return np.asarray(solution.y.T)

    def _change(self, time: float, flat: Array) -> Array:
        self._calls += 1
        self._inputs[self._equations.time] = np.float64(time)
        self._states.T[:] = flat.reshape(self._start.shape)
        if self._calls % 2000 == 0:
            if abs(time - self._mark) <= 1e-9 * time:
                self._give_up("Its steps have shrunk to nothing.")
            if self._calls >= _MAX_CALLS:
                self._give_up(f"It needs more than {_MAX_CALLS:,} evaluations of the rates.")
            self._mark = time
        change = self._evaluate().T.ravel()
        if self._broken or not math.isfinite(change.dot(change)):
            return self._mended(time).T.ravel()
        return change

    def _evaluate(self) -> Array:
        if self._states.shape[1] > 1:
            return with_slopes(self._rates, self._inputs, self._states)
        return self._rates.values(self._inputs)[:, None]

    def _mended(self, time: float) -> Array:
        """The rates where some are not finite. A system that is really undefined stands still."""
        # A state that decays to 0 overshoots a little, and then has no root or real power.
        states = self._states[:, 0]
        states[(states < 0) & (states > -1e-4 * self._units[0][:, None])] = 0.0
        change = self._evaluate()
        undefined = ~np.isfinite(change).all((0, 1))
        if (undefined & ~self._undefined & (abs(states) > 1e100).any(0)).any():
            self._give_up("The solution overflows.")
        self._since[undefined & ~self._undefined] = time
        self._undefined |= undefined
        self._broken = bool(self._undefined.any())
        change[:, :, self._undefined] = 0.0
        return change

    def _give_up(self, reason: str) -> NoReturn:
        """Blame the system that changes fastest."""
        equations, time = self._equations, self._inputs[self._equations.time]
        speed = abs(self._evaluate()[:, 0]) / self._units[0][:, None]
        worst = np.where(self._undefined, -1, speed.max(0)).argmax()
        point = {name: self._inputs[name][worst] for name in equations.factors[1:]}
        values = {name: self._inputs[name][worst] for name in equations.parameters}
        raise InputError(
            f"The ODE cannot be integrated past {describe({equations.time: time} | point)} for the "
            f"parameter values {describe(values)}. {reason} If the solution is not finite there, "
            "narrow the region or the times; otherwise try another method or a looser tolerance."
        )
