"""What a solve and an evaluation give, and how it reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from .design import Design, unused
from .reports import Report, Section

_CONSTRAINTS_SHOWN = 8


class Status(StrEnum):
    """Why a solve ended."""

    optimal = "optimal"
    not_identifiable = "not_identifiable"
    time_limit = "time_limit"
    iteration_limit = "iteration_limit"
    interrupted = "interrupted"
    stalled = "stalled"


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


class Prices(pd.Series):
    """A Series by the names of constraints, in which a constraint itself can be looked up."""

    @property
    def _constructor(self) -> Any:
        return Prices

    def __getitem__(self, key: Any) -> Any:
        if self.empty and isinstance(key, str):
            raise KeyError(f"{key} has no shadow price. A model with integers has none.")
        if not hasattr(key, "parent_component"):
            return super().__getitem__(key)
        if not key.is_indexed():
            return self[key.name]
        members = {label: each for label, each in key.items() if each.active}
        return pd.Series({label: self[each] for label, each in members.items()}, name=self.name)

    def __contains__(self, key: Any) -> bool:  # type: ignore[misc]
        return super().__contains__(key.name if hasattr(key, "parent_component") else key)


def constraint_table(rows: Mapping[str, tuple[float, float, float, float]]) -> pd.DataFrame:
    """The table `Result.constraints`."""
    values = np.array(list(rows.values()), dtype=float).reshape(-1, 4)
    return pd.DataFrame(values, pd.Index(rows, dtype=object), ["low", "used", "high", "price"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Report):
    """The outcome of a solve.

    `value` is the objective at the plan, and no plan does better than `bound`. `criteria` has an
    Evaluation for each criterion, by the name of its block, and "t" for the model's own.
    `designs` has the Design of each set of weights, by the same names, and `amounts` the weights
    as they stand in the model. `design` is the first, and None only if nothing is measured.
    `value` is NaN only if the run stopped before any design was feasible.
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
    designs: Mapping[str, Design] = field(default_factory=dict)
    amounts: "Mapping[str, pd.Series[float]]" = field(default_factory=dict)
    constraints: pd.DataFrame = field(default_factory=lambda: constraint_table({}))

    def __post_init__(self) -> None:
        object.__setattr__(self, "shadow_prices", Prices(self.shadow_prices))
        first = next(iter(self.designs.values()), None)
        if first is not self.design and first != self.design:  # Then `design` is all there is.
            name = next(iter(self.criteria), "t")
            object.__setattr__(self, "designs", {} if self.design is None else {name: self.design})
            object.__setattr__(self, "amounts", {})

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
            alone, basis = len(self.criteria) == 1 and each.value == self.value, self._basis(each)
            lines.append(("basis", basis) if alone else (name, f"{each.value:.6g}; {basis}"))
        return lines + [("note", self.message)] * bool(self.message)

    def _basis(self, evaluation: Evaluation) -> str:
        """How the value is known, in words that cannot be taken to say that it is the best."""
        if not evaluation.proved or evaluation.lower is None:
            return evaluation.basis
        exact = evaluation.lower >= evaluation.value * (1 - 1e-8)
        words = "this design's value is proved"
        words += "" if exact else f" to be at least {evaluation.lower:.6g}"
        settled = self.status in (Status.optimal, Status.not_identifiable)
        return words if settled else f"{words}, but a better design may exist"

    def _sections(self) -> list[Section]:
        """Each design once, under the names of all the blocks that have it, and the constraints."""
        plans: list[tuple[list[str], pd.DataFrame]] = []
        for name, design in self.designs.items():
            table = _with_amounts(design, self.amounts.get(name))
            if same := [names for names, other in plans if other.equals(table)]:
                same[0].append(name)
            else:
                plans.append(([name], table))
        titled = len(self.designs) > 1
        sections = [Section(table, ", ".join(names) * titled, True) for names, table in plans]
        return sections + ([_first_constraints(self.constraints)] if len(self.constraints) else [])


def _with_amounts(design: Design, amounts: "pd.Series[float] | None") -> pd.DataFrame:
    """The design, with its amounts unless they are its shares or its counts."""
    table = design.to_frame()
    shown = [each for each in (design.weights, design.counts) if each is not None]
    if amounts is not None and not any(np.allclose(amounts, each, 1e-6, 0) for each in shown):
        table[unused(table, "amount")] = amounts.to_numpy()
    return table


def _first_constraints(constraints: pd.DataFrame) -> Section:
    """A long indexed constraint does not crowd out those after it."""
    components = constraints.index.str.replace(r"\[.*\]", "", regex=True)
    ranks = constraints.groupby(components.to_numpy()).cumcount().to_numpy()
    shown = constraints.iloc[np.sort(np.argsort(ranks, kind="stable")[:_CONSTRAINTS_SHOWN])]
    table = pd.DataFrame({"constraint": shown.index, "used": shown["used"].to_numpy().round(12)})
    table["limit"] = list(map(_limit, shown["low"], shown["high"]))
    if shown["price"].notna().any():
        table["price"] = shown["price"].to_numpy()
    title = f"{len(shown)} of {len(constraints):,} constraints" * (len(shown) < len(constraints))
    return Section(table, title)


def _limit(low: float, high: float) -> str:
    if low == high:
        return f"= {low:.6g}"
    if low == -np.inf:
        return f"<= {high:.6g}"
    return f">= {low:.6g}" if high == np.inf else f"{low:.6g} to {high:.6g}"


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
