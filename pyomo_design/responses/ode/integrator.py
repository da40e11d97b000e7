"""The observed outputs of an initial-value problem, for parameter values and points."""

import numpy as np

from ... import checks
from ...arrays import Array, batches
from ...errors import InputError
from ...points import Points
from ..function import Scope
from .doses import Dosing
from .equations import Equations
from .integration import Batch, Systems
from .knots import knots
from .sizes import Sizes
from .terms import Term, with_slopes
from .timetable import Timetable, distinct_rows

BATCH = 2048
"""Systems in a batch share their steps, so the size must not depend on the executor."""

_SPARSE, _MANY_TIMES = 3, 16  # Scattered points have few times for a system, and many in all.
_SIZINGS = 4  # the most trial solutions for the sizes of the states
_RESOLVED = 1e-6  # A peak below this share of the guess was lost in the absolute tolerance.


class Integrator:
    """The equations, checked within `scope`. It can be sent to a worker.

    `sizes` are those of the parameters.
    """

    def __init__(self, equations: Equations, scope: Scope, sizes: Array) -> None:
        self._equations, self._parameter_sizes = equations, sizes
        pairs = _flat(equations, scope.samples[:3], scope.points)
        self._initial = Term(equations.initial, pairs)
        if self._initial.width != len(equations.states):
            raise InputError("An initial value must be one number. Give each state its own.")
        self._dosing = Dosing(equations.doses, pairs) if equations.doses else None
        given, inside = self._first_guess(pairs)
        probe = pairs | dict(zip(equations.states, inside, strict=True))
        self._rates = Term(equations.rates, probe | {equations.time: pairs[equations.time].max()})
        if self._rates.width != len(given):
            raise InputError(
                f"rates returns {self._rates.width} values for the {len(given)} states "
                f"{checks.listed(equations.states)}. Return one for each, in that order."
            )
        self._observe = Term(equations.observe, probe)
        self._timetable = None
        if equations.time in equations.rates.arguments:
            self._timetable = Timetable(equations, scope, probe, branching=self._rates.by_row)
        parts = (self._initial, self._rates, self._observe, self._dosing)
        self.smooth = all(part.smooth for part in parts if part)
        self.by_row = self._rates.by_row
        self._sizes = self._state_sizes(pairs, given)

    def __call__(self, theta: Array, points: Points, slopes: bool, tolerance: float) -> Array:
        """The outputs (m, n, r, 1), or with `slopes` followed by their derivatives."""
        pairs = _flat(self._equations, theta, points)
        states = self._states(pairs, len(theta), slopes, tolerance)
        inputs = pairs | dict(zip(self._equations.states, states[:, 0], strict=True))
        if slopes:
            result = with_slopes(self._observe, inputs, states)
        else:
            result = self._observe.values(inputs)[:, None]
        return result.transpose(2, 0, 1).reshape(len(theta), points.size, *result.shape[:2])

    def _first_guess(self, pairs: dict[str, Array]) -> tuple[Array, Array]:
        """The most that each state starts with or is given; and values that the states may take."""
        start = self._initial.values(pairs)
        if self._dosing:
            start = np.where(start == 0, self._dosing.at(pairs, False).largest(len(start)), start)
        given = np.where(np.isfinite(start), abs(start), 0).max(1)
        return given, np.where(start == 0, 0.3 * _least(given), 0.9 * start)

    def _state_sizes(self, pairs: dict[str, Array], given: Array) -> Sizes:
        """How large each state gets, which only a first solution can tell."""
        equations = self._equations
        asked = np.unique(pairs[equations.time])
        times = np.union1d(asked, asked[-1] * np.geomspace(1e-6, 1, 60))
        systems = self._systems(pairs, times, False)
        peaks = np.where(given > 0, given, _least(given))
        for _ in range(_SIZINGS):
            batch = self._batch(systems, peaks[:, None], equations.tolerance)
            paths = batch.paths(times)
            reached, before = batch.peaks.max(1), peaks
            peaks = np.where(reached > 0, np.maximum(reached, given), before)
            if (peaks > _RESOLVED * before).all():
                break
        observed = np.isin(equations.states, equations.observe.arguments)
        return Sizes.of(peaks, observed, paths[np.isin(times, asked)])

    def _states(self, pairs: dict[str, Array], count: int, slopes: bool, tolerance: float) -> Array:
        """The states and their sensitivities at each pair: (states, 1 or 1 + p, pairs)."""
        equations = self._equations
        times, moment = np.unique(pairs[equations.time], return_inverse=True)
        system = np.arange(count).repeat(len(moment) // count)
        columns = [system, *(pairs[name] for name in equations.factors[1:])]
        system, first = distinct_rows(columns, len(moment))
        single = self._scattered(len(times), len(first), len(moment))
        if single:
            system = first = np.arange(len(moment))
        blocks = 1 + slopes * len(equations.parameters)
        result = np.empty((len(equations.states), blocks, len(moment)))
        for part in batches(len(first), 1, BATCH):
            inside = (system >= part.start) & (system < part.stop)
            needed, place = np.unique(moment[inside], return_inverse=True)
            inputs = {name: column[first[part]] for name, column in pairs.items()}
            own = inputs[equations.time] if single else None
            systems = self._systems(inputs, times[needed], slopes, own)
            paths = self._paths(systems, times[needed], tolerance)
            result[:, :, inside] = paths[place, system[inside] - part.start].T
        return result

    def _scattered(self, times: int, systems: int, pairs: int) -> bool:
        """Whether each pair is best a system of its own, as for points of a continuous space.

        Systems with different stops would otherwise have to meet at each of the times.
        """
        stopping = self._dosing is not None or self._timetable is not None
        return stopping and not self.by_row and pairs <= _SPARSE * systems and times > _MANY_TIMES

    def _paths(self, systems: Systems, times: Array, tolerance: float) -> Array:
        batch = self._batch(systems, self._sizes.usual(tolerance), tolerance)
        paths = batch.paths(times)
        if (sizes := self._sizes.corrected(tolerance, paths, batch.peaks)) is not None:
            return self._batch(systems, sizes, tolerance).paths(times)
        return paths

    def _systems(
        self, inputs: dict[str, Array], times: Array, slopes: bool, own: Array | None = None
    ) -> Systems:
        start, rates = self._initial.with_derivatives(inputs, slopes), self._rates
        doses = self._dosing.at(inputs, slopes) if self._dosing else None
        stops = doses.times if doses else np.zeros((0, start.shape[2]))
        if self._timetable is None:
            return Systems(rates, inputs, start, doses, knots(stops, times, own, apart=True))
        stops = np.concatenate([stops, self._timetable.stops(inputs, times[-1])])
        # Rates that take arrays only with a single time are faster if the systems stay together.
        each = self._timetable.rates
        apart = each.by_row == rates.by_row and (each.smooth or not slopes)
        ends = knots(stops, times, own, apart=apart)
        return Systems(each if ends.shape[1] > 1 else rates, inputs, start, doses, ends)

    def _batch(self, systems: Systems, sizes: Array, tolerance: float) -> Batch:
        """A batch in which the states have these sizes: (states, 1 or systems)."""
        shape = systems.start.shape
        units = sizes[:, None] / np.append(1, self._parameter_sizes)[: shape[1], None]
        return Batch(self._equations, systems, np.broadcast_to(units, shape), tolerance)


def _least(given: Array) -> float:
    """The size to guess for a state that starts at 0."""
    return float(given[given > 0].min()) if given.any() else 1.0


def _flat(equations: Equations, theta: Array, points: Points) -> dict[str, Array]:
    """Parameters and factors by name, with an entry for each pair of a value and a point."""
    columns = points.spread_over(len(theta))
    flat = {name: columns[name].ravel() for name in equations.factors}
    if flat[equations.time].dtype.kind != "f" or flat[equations.time].min() < 0:
        raise InputError(f"{equations.time!r} must hold numbers from 0 on: the ODE starts at 0.")
    flat = {name: v * 1.0 if v.dtype == bool else v for name, v in flat.items()}
    return flat | dict(zip(equations.parameters, theta.T.repeat(points.size, 1), strict=True))
