"""Many copies of an initial-value problem, integrated as one system from stop to stop."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..function import describe
from .doses import Doses
from .equations import Equations
from .pulses import LEAST_STEPS
from .stepping import MAX_CALLS, Stepper, StuckError, UndefinedError
from .terms import Term, with_slopes

_ABSOLUTE = 1e-2  # The absolute tolerance, as a share of the relative one times a state's size.
_OVERSHOOT = 1e-4  # of its size: how far below 0 a state may be taken for 0
_OVERFLOW = 1e100
_PEAK_CALLS, _PROGRESS_CALLS = 16, 2000  # how often the states' sizes and the time are looked at
_MOST_ABANDONED = 8  # Finding where a solution ends is slow, so after this many a NaN is believed.


@dataclass(frozen=True, eq=False)
class Systems:
    """Copies of the problem, with an entry for each in `inputs`.

    `start` has shape (states, 1 or 1 + p, systems), and `knots` (pieces + 1, 1 or systems).
    """

    rates: Term
    inputs: dict[str, Array]
    start: Array
    doses: Doses | None
    knots: Array


class Piece:
    """The time between two knots. The integrator's clock runs from 0 to `length`.

    Unless the knots are `shared`, a system with a shorter piece goes at a slower `pace`.
    """

    def __init__(self, begin: Array, end: Array) -> None:
        self.length = float((end - begin).max())
        self.shared = bool(np.ptp(begin) == np.ptp(end) == 0)
        self.pace = (end - begin) / (self.length or 1.0)
        # The rates are never asked at the end itself, where they may have switched already.
        last = np.maximum(np.nextafter(end, 0), begin)
        self._begin: Any = begin[0] if self.shared else begin
        self._last: Any = last[0] if self.shared else last

    def time(self, clock: float) -> Any:
        if self.shared:
            return min(self._begin + clock, self._last)
        return np.minimum(self._begin + clock * self.pace, self._last)

    def among(self, times: Array) -> slice:
        """The rising `times` that lie inside."""
        if not self.shared:
            return slice(0, 0)
        return slice(*np.searchsorted(times, [self._begin, self._last], "right"))


class Batch:
    """Systems that share their steps. Absolute tolerances refer to `units`, shaped as `start`."""

    def __init__(
        self, equations: Equations, systems: Systems, units: Array, tolerance: float
    ) -> None:
        self._equations, self._systems, self._sizes = equations, systems, units[:, 0]
        self._time = equations.time
        self._rates = systems.rates.holding(
            {name: column for name, column in systems.inputs.items() if name != self._time}
        )
        # Where nothing moves yet, a free step would pass over a later rise of the rates.
        self._timed = self._time in equations.rates.arguments
        longest = systems.knots[-1].max() / (LEAST_STEPS if self._timed else 1)
        atol = _ABSOLUTE * tolerance * units.T
        self._stepper = Stepper(
            self._change, self._abandon, equations.method, tolerance, atol, longest
        )
        # The rates read the states through views of one array, and write into another. Both are
        # laid out as the integrator's vector.
        self._flat_states, self._flat_change = np.zeros((2, systems.start.size))
        self._states = self._flat_states.reshape(atol.shape).T
        self._slopes = self._flat_change.reshape(atol.shape).T
        self._values = self._slopes[:, 0] if atol.shape[1] == 1 else None
        self._inputs: dict[str, Any] = dict(systems.inputs)
        self._inputs.update(zip(equations.states, self._states[:, 0], strict=True))
        self._since = np.full(len(atol), np.inf)
        self._undefined = np.zeros(len(atol), bool)
        self._abandoned, self._broken = 0, False
        self._piece = Piece(systems.knots[0], systems.knots[0])
        self._calls, self._clock, self._mark = 0, 0.0, -1.0
        self._inflow: Array | None = None
        self.peaks = np.zeros_like(self._sizes)
        """About the largest size that each state has reached in each system."""

    def paths(self, times: Array) -> Array:
        """The solution (times, systems, 1 or 1 + p, states).

        It is NaN once the rates are undefined, and may be at a time that is not the system's own.
        """
        start, doses, knots = self._systems.start, self._systems.doses, self._systems.knots
        paths = np.full((len(times), *start.T.shape), np.nan)
        state, begin = start.copy(), np.array([-1.0])
        for number, end in enumerate(knots):
            if number:
                state = self._advance(state, begin, end, times, paths)
            if doses is not None:
                state = doses.give(state, begin, end, partial(self._rates_at, end))
            if not np.isfinite(state.sum()):
                lost: Array = np.asarray(~np.isfinite(state).all((0, 1)))
                self._freeze(np.nextafter(end, -1), lost)
                state[:, :, lost] = 0.0
            np.maximum(self.peaks, abs(state[:, 0]), out=self.peaks)
            place = np.broadcast_to(np.searchsorted(times, end), self._since.shape)
            arrived = np.flatnonzero(times[place] == end)
            paths[place[arrived], arrived] = state.T[arrived]
            begin = end
        if self._broken:
            paths[times[:, None] > self._since] = np.nan
        np.fmax(self.peaks, np.fmax.reduce(abs(paths[:, :, 0])).T, out=self.peaks)
        return paths

    def _advance(self, state: Array, begin: Array, end: Array, times: Array, paths: Array) -> Array:
        """The state at `end`. The solution at the times on the way goes into `paths`."""
        self._piece = piece = Piece(begin, end)
        if piece.length == 0:
            return state
        doses, inside = self._systems.doses, piece.among(times)
        self._inflow = None if doses is None else doses.inflow(begin, len(state))
        self._calls, self._mark, self._clock = 0, -1.0, 0.0
        clocks = np.append(times[inside] - begin[0], piece.length)
        try:
            flat = self._stepper.solve(state.T.ravel(), clocks)
        except StuckError as error:
            raise self._failure(str(error)) from None
        solution = flat.reshape(-1, *paths.shape[1:])
        paths[inside] = solution[:-1]
        return np.asarray(solution[-1].T)

    def _rates_at(self, time: Array, state: Array) -> Array:
        self._states[:] = state
        self._inputs[self._time] = time if np.ptp(time) else time[0]
        return self._rates.values(self._inputs)

    def _change(self, clock: float, flat: Array) -> Array:
        self._calls += 1
        self._clock = clock
        self._flat_states[:] = flat
        if self._timed:
            self._inputs[self._time] = self._piece.time(clock)
        if not self._calls % _PEAK_CALLS:
            self._look()
        self._evaluate()
        change: Array = self._flat_change
        if self._broken or not math.isfinite(change.dot(change)):
            self._mend()
        if self._inflow is not None:
            self._slopes += self._inflow
        if not self._piece.shared:
            self._slopes *= self._piece.pace
        if self._broken:
            self._slopes[:, :, self._undefined] = 0.0
        return change

    def _evaluate(self) -> None:
        if self._values is None:
            self._slopes[:] = with_slopes(self._rates, self._inputs, self._states)
        else:
            self._rates.values(self._inputs, self._values)

    def _look(self) -> None:
        np.fmax(self.peaks, abs(self._states[:, 0]), out=self.peaks)
        if self._calls % _PROGRESS_CALLS == 0:
            if abs(self._clock - self._mark) <= 1e-9 * self._clock:
                raise StuckError("Its steps have shrunk to nothing.")
            if self._calls >= MAX_CALLS:
                raise StuckError(f"It needs more than {MAX_CALLS:,} evaluations of the rates.")
            self._mark = self._clock

    def _mend(self) -> None:
        """Deal with rates that are not finite."""
        if not self._faulty().any():
            return
        # A state that decays to 0 overshoots a little, and then has no root or real power.
        states = self._states[:, 0]
        states[(states < 0) & (states > -_OVERSHOOT * self._sizes)] = 0.0
        self._evaluate()
        if (faulty := self._faulty()).any():
            if self._calls > 1 and self._abandoned < _MOST_ABANDONED:
                raise UndefinedError(self._clock, faulty)
            self._abandon(self._clock, faulty)

    def _faulty(self) -> Array:
        faulty: Array = ~(np.isfinite(self._slopes).all((0, 1)) | self._undefined)
        return faulty

    def _abandon(self, clock: float, systems: Array) -> None:
        if (abs(self._states[:, 0, systems]) > _OVERFLOW).any():
            raise StuckError("The solution overflows.")
        self._abandoned += 1
        self._freeze(self._piece.time(clock), systems)

    def _freeze(self, time: Any, systems: Array) -> None:
        """From here on these systems stand still, and their solution is undefined."""
        self._since = np.where(systems, np.minimum(time, self._since), self._since)
        self._undefined |= systems
        self._broken = bool(self._undefined.any())

    def _failure(self, reason: str) -> InputError:
        """Blames the system that changes fastest."""
        equations = self._equations
        self._evaluate()
        speed = abs(self._slopes[:, 0]) / self._sizes
        worst = np.where(self._undefined, -1, speed.max(0)).argmax()
        now = np.broadcast_to(self._piece.time(self._clock), self._since.shape)[worst]
        point = {self._time: now} | {k: self._inputs[k][worst] for k in equations.factors[1:]}
        values = {name: self._inputs[name][worst] for name in equations.parameters}
        return InputError(
            f"The ODE cannot be integrated past {describe(point)} for the parameter values "
            f"{describe(values)}. {reason} If the solution is not finite there, narrow the region "
            "or the times; otherwise try another method or a looser tolerance."
        )
