"""The times at which a condition in the rates changes, found by bisection."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .terms import Clause, one_row
from .watching import Notes, Watched

_MAX_SWITCHES = 10_000
_EARLIEST = 1e-18  # of the horizon: bisection towards 0 would go on through all the exponents
_LEVELS = (1e-3, 1.0, 1e3)  # An `if` on a state can hide one on the time, so states are varied.
_MIXER = 1_000_003


class Switches:
    """The conditions on the time in `rates`, with the states held at `states`.

    `by_row` says that the rates take single numbers only, and `branching` that they may have an
    `if` on a state.
    """

    def __init__(
        self,
        rates: Clause,
        time: str,
        states: Mapping[str, float],
        *,
        by_row: bool,
        branching: bool,
    ) -> None:
        self._rates, self._time, self._by_row = rates, time, by_row
        self._states = [
            {name: np.float64(level * value) for name, value in states.items()}
            for level in (_LEVELS if branching else [1.0])
        ]

    def find(self, inputs: Mapping[str, Array], horizon: float) -> tuple[list[Array], bool]:
        """For each system, the first float after each switch; and whether the rates are curved."""
        count = len(next(iter(inputs.values())))
        system, low, high = np.arange(count), np.zeros(count), np.full(count, horizon)
        (before, curved), (after, too) = (self._marks(inputs, system, t) for t in (low, high))
        curved |= too
        cells: Any = (system, low, high, before, after)
        owners, times = [], []
        while True:
            cells = system, low, high, before, after = [x[cells[3] != cells[4]] for x in cells]
            middle = (low + high) / 2
            done = (middle == low) | (middle == high) | (high < _EARLIEST * horizon)
            owners.append(system[done])
            times.append(high[done])
            if done.all():
                break
            if np.bincount(np.concatenate([*owners[:-1], system])).max() > _MAX_SWITCHES:
                raise InputError(
                    f"The rates switch more than {_MAX_SWITCHES:,} times before "
                    f"{self._time}={horizon:g}. Use their average, or earlier times."
                )
            system, low, high, before, after, middle = (x[~done] for x in (*cells, middle))
            marks, too = self._marks(inputs, system, middle)
            curved |= too
            halves = (system, low, middle, before, marks), (system, middle, high, marks, after)
            cells = [np.concatenate(pair) for pair in zip(*halves, strict=True)]
        owner, time = np.concatenate(owners), np.concatenate(times)
        ends = np.bincount(owner, minlength=count).cumsum()[:-1]
        return np.split(time[np.lexsort((time, owner))], ends), curved

    def operands(self, point: Mapping[str, Any], times: Array) -> list[float]:
        """The numbers that decide the conditions at these times, for one system."""
        notes = [self._notes(point, time) for time in times]
        return [x for each in notes for part in each.operands for x in np.nan_to_num(part).flat]

    def _marks(
        self, inputs: Mapping[str, Array], system: Array, times: Array
    ) -> tuple[Array, bool]:
        """For each pair of a system and a time, a hash of all the outcomes."""
        columns = {name: column[system] for name, column in inputs.items()}
        marks = np.zeros(len(times), np.int64)
        if not self._by_row:
            notes = Notes()
            states = {name: np.full(len(times), x) for name, x in self._states[0].items()}
            with suppress(Exception):
                self._rates(**columns, **states, **{self._time: Watched(times.copy(), notes)})
                for outcome in notes.outcomes:
                    marks = marks * _MIXER + np.asarray(outcome).astype(np.int64) + 1
                if marks.shape == times.shape:
                    return marks, notes.curved
        each = [self._notes(one_row(columns, row), time) for row, time in enumerate(times)]
        packed = (b"".join(np.asarray(x, np.int64).tobytes() for x in n.outcomes) for n in each)
        return np.array(list(map(hash, packed))), any(notes.curved for notes in each)

    def _notes(self, point: Mapping[str, Any], time: float) -> Notes:
        notes = Notes()
        for states in self._states:
            try:
                self._rates(**point, **states, **{self._time: Watched(time, notes)})
            except Exception:  # Either they are undefined here, or they saw through the stand-in.
                notes.curved = True
        return notes
