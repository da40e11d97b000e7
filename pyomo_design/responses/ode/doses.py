"""Doses: amounts that are added to a state, at once or at a steady rate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import checks, tables
from ...arrays import EPSILON, Array
from ...errors import InputError
from ..function import describe
from .terms import Clause, Term, one_row

_COLUMNS = ("time", "state", "amount", "duration")
_NUMBERS = ("time", "duration", "amount")
_EARLY = 1 - 8 * EPSILON  # An observation at 0.3 sees the dose at 3 * 0.1, which rounds higher.


class DoseTable:
    """The `doses` argument, checked. In `cells`, each column has numbers or names, or functions."""

    def __init__(
        self, table: tables.Table, states: Sequence[str], parameters: Sequence[str], time: str
    ) -> None:
        self.states, self.parameters = list(states), list(parameters)
        self.cells = {
            name: [self._cell(cell, name, row) for row, cell in column.items()]
            for name, column in _columns(table).items()
        }
        self.arguments: list[str] = []
        for name in _COLUMNS:
            arguments = self.clause(name, self.functions(name)).arguments
            barred = {time, *states, *(parameters if name == "state" else ())}
            if barred := barred & set(arguments):
                raise InputError(
                    f"A dose's {name} cannot depend on {checks.listed(barred)}. "
                    f"Write it in factors other than {time!r}, which is the time of observation."
                )
            self.arguments += arguments

    def functions(self, column: str) -> list[Callable[..., Any]]:
        """The distinct functions in a column."""
        return list({id(cell): cell for cell in self.cells[column] if callable(cell)}.values())

    def clause(self, column: str, functions: Sequence[Callable[..., Any]]) -> Clause:
        return Clause(functions, self.parameters, self.parameters, f"A dose's {column}")

    def _cell(self, cell: Any, column: str, row: Any) -> Any:
        if callable(cell):
            return cell
        if column == "state":
            cell = cell.strip() if isinstance(cell, str) else cell
            checks.known_names([cell], self.states, "A dose", "states")
            return cell
        if column == "duration" and (pd.isna(cell) is True or not str(cell).strip()):
            return 0.0
        what = f"The {column} in row {row!r} of doses, unless a function,"
        return (checks.finite if column == "amount" else checks.not_negative)(cell, what)


@dataclass(frozen=True, eq=False)
class Doses:
    """The doses of a batch. `state` has shape (doses, systems).

    The rest have shape (doses, 1 or 1 + p, systems): a value, then its derivatives.
    """

    state: Array
    start: Array
    stop: Array
    amount: Array

    @property
    def times(self) -> Array:
        """Where the solution jumps or its rate does: (times, systems)."""
        start, stop = self.start[:, 0], self.stop[:, 0]
        return np.concatenate([start, stop[(stop > start).any(1)]])

    def largest(self, states: int) -> Array:
        """The size of the largest dose for each state: (states, systems)."""
        sizes = abs(self.amount[:, 0])
        return np.array([np.where(self.state == s, sizes, 0).max(0) for s in range(states)])

    def inflow(self, time: Array, states: int) -> Array:
        """The rate of the infusions just after `time`: (states, 1 or 1 + p, systems)."""
        running = (self.start[:, 0] <= time) & (time < self.stop[:, 0])
        return self._total(self._rate, running, states)

    def give(
        self, state: Array, after: Array, until: Array, rates: Callable[[Array], Array]
    ) -> Array:
        """The states and their sensitivities, with what happens in (after, until] added.

        Where a parameter moves a change in the rates, its sensitivities jump by the rates before
        less those after, times the derivative of the time. `rates` gives them for such a `state`.
        """
        starting, stopping = (
            (after < edge[:, 0]) & (edge[:, 0] <= until) for edge in (self.start, self.stop)
        )
        state, size = state.copy(), len(state)
        if self._moving:
            for edge, due, sign in ((self.start, starting, -1), (self.stop, stopping, 1)):
                state[:, 1:] += sign * self._total(self._rate[:, :1] * edge[:, 1:], due, size)
        boluses = starting & (self.start[:, 0] == self.stop[:, 0])
        for dose in np.flatnonzero(boluses.any(1)).tolist():
            jump = self._placed(dose, self.amount[dose] * boluses[dose], size)
            if (delay := self.start[dose, 1:] * boluses[dose]).any():
                state[:, 1:] += (rates(state) - rates(state + jump))[:, None] * delay
            state += jump
        return state

    @cached_property
    def _moving(self) -> bool:
        return bool(self.start[:, 1:].any() or self.stop[:, 1:].any())

    @cached_property
    def _rate(self) -> Array:
        """Amount over duration, and its derivatives. It is 0 for a bolus."""
        duration = self.stop - self.start
        length = np.where(duration[:, :1] > 0, duration[:, :1], np.inf)
        rate: Array = self.amount / length
        rate[:, 1:] -= rate[:, :1] * duration[:, 1:] / length
        return rate

    def _total(self, values: Array, chosen: Array, states: int) -> Array:
        """For each state, the sum of `values` over the doses `chosen` (doses, systems)."""
        total = np.zeros((states, *values.shape[1:]))
        for dose in np.flatnonzero(chosen.any(1)).tolist():
            total += self._placed(dose, values[dose] * chosen[dose], states)
        return total

    def _placed(self, dose: int, values: Array, states: int) -> Array:
        return np.where(self.state[dose] == np.arange(states)[:, None, None], values, 0.0)


class Dosing:
    """A table of doses, with its functions checked at `probe`."""

    def __init__(self, table: DoseTable, probe: Mapping[str, Array]) -> None:
        self._table = table
        self._cells: dict[str, list[Any]] = {}
        self.smooth = True
        """Whether every cell has exact derivatives."""
        for column in _NUMBERS:
            bound = {}
            for function in table.functions(column):
                clause = table.clause(column, [function])
                term, uncertain = Term(clause, probe), set(clause.arguments) & set(table.parameters)
                if term.width != 1:
                    raise InputError(f"{clause.what} must be one number. Give each dose a row.")
                self.smooth &= not uncertain or term.smooth
                bound[id(function)] = _Cell(term, bool(uncertain))
            self._cells[column] = [bound.get(id(cell), cell) for cell in table.cells[column]]

    def at(self, inputs: Mapping[str, Array], slopes: bool) -> Doses:
        """The doses for these systems."""
        time, duration, amount = (self._column(name, inputs, slopes) for name in _NUMBERS)
        state = [self._state(cell, inputs, time.shape[2]) for cell in self._table.cells["state"]]
        return Doses(np.array(state), time * _EARLY, (time + duration) * _EARLY, amount)

    def _column(self, column: str, inputs: Mapping[str, Array], slopes: bool) -> Array:
        parameters, cells = self._table.parameters, self._cells[column]
        values = np.zeros((len(cells), 1 + slopes * len(parameters), len(inputs[parameters[0]])))
        for entries, cell in zip(values, cells, strict=True):
            if isinstance(cell, float):
                entries[0] = cell
            else:
                found = cell.term.with_derivatives(inputs, slopes and cell.uncertain)[0]
                entries[: len(found)] = found
        valid = np.isfinite(values[:, 0]) & ((values[:, 0] >= 0) | (column == "amount"))
        if not valid.all():
            dose, system = np.argwhere(~valid)[0]
            raise InputError(
                f"The {column} of dose number {dose + 1} is {values[dose, 0, system]:g} at "
                f"{self._place(inputs, system)}. It must be finite"
                + ("." if column == "amount" else ", and not negative.")
            )
        return values

    def _state(self, cell: Any, inputs: Mapping[str, Array], count: int) -> Array:
        """The position of a dose's state in each system."""
        states = self._table.states
        if not callable(cell):
            return np.full(count, states.index(cell))
        clause, positions = self._table.clause("state", [cell]), np.empty(count, int)
        columns = {name: inputs[name] for name in clause.arguments}
        for system in range(count):
            try:
                (name,) = map(str, clause(**one_row(columns, system)))
            except Exception as error:
                place = self._place(inputs, system)
                raise InputError(f"{clause.what} fails at {place}: {error!r}.") from error
            checks.known_names([name], states, "A dose", "states")
            positions[system] = states.index(name)
        return positions

    def _place(self, inputs: Mapping[str, Array], system: int) -> str:
        return describe({name: inputs[name][system] for name in self._table.arguments})


@dataclass(frozen=True)
class _Cell:
    """A function in the table, which is `uncertain` if it takes a parameter."""

    term: Term
    uncertain: bool


def _columns(table: tables.Table) -> dict[str, "pd.Series[Any]"]:
    if isinstance(table, Mapping) and not any(map(pd.api.types.is_list_like, table.values())):
        table = [table]
    frame = tables.as_frame(table, "doses")
    frame = frame.rename(columns=tables.matches(frame, _COLUMNS))
    # A column such as "rate" or "interval" would change the doses, so none is passed over.
    labels = [label for label, cells in frame.items() if not tables.is_filler(label, cells)]
    checks.known_names(labels, _COLUMNS, "doses", "columns that it can have")
    if missing := [name for name in _COLUMNS[:3] if name not in frame]:
        raise InputError(f"doses has no column {checks.listed(missing)}. Add it.")
    return {name: frame.get(name, pd.Series(0.0, frame.index)) for name in _COLUMNS}
