"""The times at which the integrator must stop and start afresh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Array
from ...errors import DesignError
from ..function import Scope, slant
from .equations import Equations
from .pulses import find_pulses
from .switches import Switches
from .terms import Term, one_row

_PROBES = 37  # a count that no list of times within the rates is likely to share
_REMEMBERED = 4096
_NUDGE = 0.01  # of a parameter: enough to move a pulse by more than a cell of the scan
_INSIDE = 0.382  # of a factor's range: a place that is neither an end nor the middle

Point = Mapping[str, Any]


class Timetable:
    """The switches and the narrow pulses of rates that take the time.

    `probe` holds some systems, with states of a usual size. They show what the switches and the
    pulses move with, so that systems which agree in that share one search. `branching` is as for
    `Switches`.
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
        _, rows = distinct_rows([probe[name] for name in self._factors], len(probe[self._time]))
        settings = [{name: probe[name][row] for name in self._factors} for row in rows]
        values = [dict(zip(self._parameters, row, strict=True)) for row in _trial_values(scope)]
        self._pulse_movers = self._what_moves_pulses(settings, values)
        moving = self._parameters[0] in self._pulse_movers or any(
            self._switches_move([setting | theta for theta in values]) for setting in settings
        )
        self._movers = self._factors + self._parameters * moving

    def stops(self, inputs: Mapping[str, Array], horizon: float) -> Array:
        """The times (stops, systems) up to `horizon` at least, padded with infinity."""
        horizon = max(horizon, self._horizon)
        kind, first = distinct_rows([inputs[k] for k in self._movers], len(inputs[self._time]))
        columns = {name: inputs[name][first] for name in self._factors + self._parameters}
        keys = [(horizon, *(inputs[name][row] for name in self._movers)) for row in first]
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
            pulses = self._pulses(one_row(columns, row), horizon, switches, self._pulse_movers)
            found[row] = np.union1d(switches, pulses) if len(pulses) else switches
        return found

    def _pulses(self, point: Point, horizon: float, switches: Array, movers: list[str]) -> Array:
        """The pulses of one system, or of another that has the same values of `movers`."""
        key = ("pulses", horizon, *(point[name] for name in movers))
        if (known := self._known.get(key)) is not None:
            return known
        pulses = find_pulses(self.rates, self._time, {**point, **self._states}, horizon, switches)
        return self._remember(key, pulses)

    def _remember(self, key: tuple[Any, ...], times: Array) -> Array:
        if len(self._known) >= _REMEMBERED:
            self._known.clear()
        self._known[key] = times
        return times

    def _switches_move(self, points: list[dict[str, Any]]) -> bool:
        found, _ = self._switches.find(_columns(points), self._horizon)
        # The operands also betray a switch that lies past the horizon for these values.
        times = np.append(found[0][:_PROBES], [0, self._horizon])
        return _differ(found) or _differ([self._switches.operands(p, times) for p in points])

    def _what_moves_pulses(
        self, settings: list[dict[str, Any]], values: list[dict[str, Any]]
    ) -> list[str]:
        """The factors, the parameters, both or neither."""
        usual = [self._trial(setting | values[0]) for setting in settings]
        try:
            inside = [self._trial(setting | values[0]) for setting in _interior(settings)]
        except DesignError:
            raise
        except Exception:  # A factor is a code, and the rates know no number in between.
            inside = [None]
        by_factors = any(pulses is None for pulses in usual + inside) or _differ(usual + inside)
        # A scan is slow, so the parameters are tried where there are most pulses only.
        best = np.argmax([-1 if pulses is None else len(pulses) for pulses in usual])
        moved = [self._trial(settings[best] | theta) for theta in (values[1], values[-1])]
        return self._factors * by_factors + self._parameters * _differ([usual[best], *moved])

    def _trial(self, point: dict[str, Any]) -> Array | None:
        """The pulses of one system, or None if it needs no scan."""
        (switches,), curved = self._switches.find(_columns([point]), self._horizon)
        return self._pulses(point, self._horizon, switches, list(point)) if curved else None


def _trial_values(scope: Scope) -> Array:
    """The nominal value, one next to it, and a few that lie far off."""
    nominal = scope.samples[0]
    nudged = nominal + _NUDGE * slant(len(nominal)) * np.where(nominal == 0, 1, nominal)
    theta = np.array([nominal, nudged, *scope.samples[1:3], scope.low, scope.high])
    return np.asarray(theta[np.isfinite(theta).all(1)])


def _interior(settings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The settings with each number inside its range, since scattered points favour the ends."""
    inside = {
        name: column.min() + _INSIDE * np.ptp(column)
        for name, column in _columns(settings).items()
        if column.dtype.kind == "f" and len(set(column)) > 1
    }
    return [setting | inside for setting in settings]


def _columns(points: list[dict[str, Any]]) -> dict[str, Array]:
    return {name: pd.Series([point[name] for point in points]).to_numpy() for name in points[0]}


def _differ(lists: list[Any]) -> bool:
    return not all(np.array_equal(each, lists[0]) for each in lists)


def distinct_rows(columns: list[Array], count: int) -> tuple[Array, Array]:
    """For `count` rows, the number of each one's kind; and the first row of each kind."""
    kind = np.zeros(count, int)
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        kind = pd.factorize(kind * len(levels) + codes)[0]
    return kind, np.unique(kind, return_index=True)[1]
