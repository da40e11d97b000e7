"""What a solve and an evaluation give, and how it reads."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import pandas as pd

from .design import Design, html_table


class Status(StrEnum):
    """Why a solve ended."""

    optimal = "optimal"
    not_identifiable = "not_identifiable"
    time_limit = "time_limit"
    iteration_limit = "iteration_limit"
    interrupted = "interrupted"
    stalled = "stalled"


class Report:
    """A frozen record that hands out copies of its tables, and prints as lines and a table."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        mutable = isinstance(value, pd.DataFrame | pd.Series | dict) and not name.startswith("_")
        return value.copy() if mutable else value

    def _lines(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines, table = self._lines(), self._table()
        width = max(len(label) for label, _ in lines)
        text = "\n".join(f"{label:<{width}}  {entry}" for label, entry in lines)
        if table is None or table.empty:
            return text
        return (
            f"{text}\n\n{table.to_string(index=False, float_format='{:.6g}'.format, max_rows=60)}"
        )

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{html.escape(label)}</th>"
            f"<td style='text-align: left'>{html.escape(entry)}</td></tr>"
            for label, entry in self._lines()
        )
        table = self._table()
        below = "" if table is None or table.empty else html_table(table)
        return f'<table class="tex2jax_ignore mathjax_ignore">{cells}</table>{below}'


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Report):
    """The value of one criterion at one design. The true value is from `lower` to `value`.

    `worst_case` lists the parameter values that bind, with their `measure`. `basis` says in
    words whether the value was proved, and `message` why it is zero, if it is.
    """

    value: float
    worst_case: pd.DataFrame
    proved: bool
    lower: float | None
    basis: str
    message: str = ""

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("value", f"{self.value:.6g}"), ("basis", self.basis), ("note", self.message)]
        return [line for line in lines if line[1]]

    def _table(self) -> pd.DataFrame:
        return self.worst_case


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
    """The outcome of a solve.

    `value` is the objective at `design`, and no design does better than `bound`. `criteria` has
    an Evaluation for each criterion: "t" for the model's own, and the others by their names.
    `design` is None, and `value` NaN, only if the run stopped before any design was feasible.
    """

    status: Status
    design: Design | None
    value: float
    bound: float
    gap: float
    criteria: Mapping[str, Evaluation]
    shadow_prices: "pd.Series[float]"
    history: pd.DataFrame
    solver: str
    message: str = ""

    @property
    def proved(self) -> bool:
        """Whether the value of every criterion was proved over its whole region."""
        return bool(self.criteria) and all(each.proved for each in self.criteria.values())

    @property
    def lower(self) -> float | None:
        """A proved lower bound of the model's own criterion at the design."""
        return next((each.lower for each in self.criteria.values()), None)

    @property
    def worst_case(self) -> pd.DataFrame:
        """The parameter values that bind the model's own criterion, with their `measure`."""
        return next((each.worst_case for each in self.criteria.values()), pd.DataFrame())

    def _lines(self) -> list[tuple[str, str]]:
        lines = [
            ("status", str(self.status)),
            ("value", f"{self.value:.6g}"),
            ("bound", f"{self.bound:.6g}"),
            ("gap", f"{self.gap:.1e}"),
        ]
        for name, each in self.criteria.items():
            alone = len(self.criteria) == 1 and each.value == self.value
            lines.append(
                ("basis", each.basis) if alone else (name, f"{each.value:.6g}, {each.basis}")
            )
        return lines + [("note", self.message)] * bool(self.message)

    def _table(self) -> pd.DataFrame | None:
        return None if self.design is None else self.design.to_frame()


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """What a callback sees: a row of `Result.history`, and the time so far."""

    iteration: int
    value: float
    bound: float
    gap: float
    cuts: int
    candidates: int  # in the working set
    seconds: float
