"""The times at which the integrator must stop and start afresh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ..function import Scope, slant
from .equations import Equations
from .pulses import find_pulses
from .switches import Switches
from .terms import Term, one_row

_PROBES = 37  # a count that no list of times within the rates is likely to share
_REMEMBERED = 4096


class Timetable:
    """The switches and the narrow pulses of rates that take the time.

    `probe` holds some systems, with states of a usual size. `branching` is as for `Switches`.
    """

    def __init__(
        self, equations: Equations, scope: Scope, probe: Mapping[str, Array], *, branching: bool
    ) -> None:
        self._time, self._parameters = equations.time, equations.parameters
        self._factors = [
            name for name in equations.factors[1:] if name in equations.rates.arguments
        ]
        self._horizon = float(probe[self._time].max())
        spread = {name: np.resize(column, _PROBES) for name, column in probe.items()}
        spread[self._time] = np.linspace(0, self._horizon, _PROBES)
        self.rates = Term(equations.rates, spread)
        """The rates, for calls in which each system has its own time."""
        sizes = np.nan_to_num([abs(probe[name]).max() for name in equations.states], nan=1.0)
        self._states = dict(zip(equations.states, sizes * slant(len(sizes)), strict=True))
        self._switches = Switches(
            equations.rates, self._time, self._states, by_row=self.rates.by_row, branching=branching
        )
        self._known: dict[tuple[Any, ...], Array] = {}
        self._moving_switches, self._moving_pulses = self._what_moves(scope, probe)

    def stops(self, inputs: Mapping[str, Array], horizon: float) -> Array:
        """The times (stops, systems) up to `horizon` at least, padded with infinity."""
        horizon = max(horizon, self._horizon)
        moving = self._moving_switches or self._moving_pulses
        names = self._factors + self._parameters * moving
        kind, first = distinct_rows([inputs[name] for name in names], len(inputs[self._time]))
        columns = {name: inputs[name][first] for name in self._factors + self._parameters}
        keys = [(horizon, *(columns[name][row] for name in names)) for row in range(len(first))]
        found = {row: self._known[key] for row, key in enumerate(keys) if key in self._known}
        if new := [row for row in range(len(keys)) if row not in found]:
            fresh = self._find({name: column[new] for name, column in columns.items()}, horizon)
            for row, times in zip(new, fresh, strict=True):
                found[row] = self._remember(keys[row], times)
        table = np.full((max(map(len, found.values())), len(found)), np.inf)
        for row, times in found.items():
            table[: len(times), row] = times
        return table[:, kind]

    def _find(self, columns: Mapping[str, Array], horizon: float) -> list[Array]:
        found, curved = self._switches.find(columns, horizon)
        for row, switches in enumerate(found if curved else []):
            pulses = self._pulses(one_row(columns, row), horizon, switches, self._moving_pulses)
            found[row] = np.union1d(switches, pulses)
        return found

    def _pulses(
        self, point: Mapping[str, Any], horizon: float, switches: Array, moving: bool
    ) -> Array:
        """The pulses of one system. Unless `moving`, those for other parameter values will do."""
        names = self._factors + self._parameters * moving
        key = ("pulses", horizon, *(point[name] for name in names))
        if (known := self._known.get(key)) is not None:
            return known
        pulses = find_pulses(self.rates, self._time, {**point, **self._states}, horizon, switches)
        return self._remember(key, pulses)

    def _remember(self, key: tuple[Any, ...], times: Array) -> Array:
        if len(self._known) >= _REMEMBERED:
            self._known.clear()
        self._known[key] = times
        return times

    def _what_moves(self, scope: Scope, probe: Mapping[str, Array]) -> tuple[bool, bool]:
        """Whether the switches, and whether the pulses, change with the parameters."""
        nominal = scope.samples[0]
        nudged = nominal + 0.01 * slant(len(nominal)) * np.where(nominal == 0, 1, nominal)
        theta = np.array([nominal, nudged, *scope.samples[1:3], scope.low, scope.high])
        theta = theta[np.isfinite(theta).all(1)]
        switches_move = pulses_move = False
        _, rows = distinct_rows([probe[name] for name in self._factors], len(probe[self._time]))
        for row in rows:
            columns = {name: probe[name][[row] * len(theta)] for name in self._factors}
            columns |= dict(zip(self._parameters, theta.T, strict=True))
            points = [one_row(columns, number) for number in range(len(theta))]
            found, curved = self._switches.find(columns, self._horizon)
            # The operands also betray a switch that lies past the horizon for these values.
            times = np.append(found[0][:_PROBES], [0, self._horizon])
            switches_move |= _differ(found)
            switches_move |= _differ([self._switches.operands(point, times) for point in points])
            if curved and not pulses_move:
                usual = self._pulses(points[0], self._horizon, found[0], False)
                # A scan is slow, so the absence of pulses is confirmed at one point only.
                others = [1, -1] if len(usual) or row == rows[0] else []
                moved = [self._pulses(points[n], self._horizon, found[n], True) for n in others]
                pulses_move = _differ([usual, *moved])
        return switches_move, pulses_move


def distinct_rows(columns: list[Array], count: int) -> tuple[Array, Array]:
    """For `count` rows, the number of each one's kind; and the first row of each kind."""
    kind = np.zeros(count, int)
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        kind = pd.factorize(kind * len(levels) + codes)[0]
    return kind, np.unique(kind, return_index=True)[1]


def knots(stops: Array, times: Array, *, apart: bool) -> Array:
    """The ends (pieces + 1, 1 or systems) of the pieces to integrate, from 0 to the last time.

    If the systems may go `apart`, each keeps its own stops where that makes fewer pieces than
    stopping all for each. A piece that they do not share has none of `times` inside it.
    """
    stops = np.sort(np.minimum(stops, times[-1]), axis=0)
    together = np.union1d(stops, [0, times[-1]])
    low, high = stops.min(1), stops.max(1)
    moving = low < high
    if not (apart and moving.any()):
        return together[:, None]
    among = np.searchsorted(low[moving], times, "right") > np.searchsorted(high[moving], times)
    shared = np.unique(np.concatenate([low, high, times[among], [0, times[-1]]]))
    if len(shared) + moving.sum() >= len(together):
        return together[:, None]
    return np.sort(np.concatenate([stops[moving], shared[:, None].repeat(stops.shape[1], 1)]), 0)


def _differ(lists: list[Any]) -> bool:
    return not all(np.array_equal(each, lists[0]) for each in lists)
