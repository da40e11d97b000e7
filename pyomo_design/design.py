"""A design: where to measure, and how much."""

import math
import sys
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import checks, tables
from .arrays import Array, read_only
from .errors import InputError
from .points import Measure
from .reports import Section


class Design:
    """Weights on points. It is immutable.

    The weights are equal by default, and are scaled to sum to one. Points of weight zero are
    left out, and equal rows are merged.

        Design({"time": [0.2, 1.4, 21.2]}, [0.2, 0.66, 0.14])
    """

    __slots__ = ("_counts", "_points", "_weights")

    def __init__(self, points: tables.Table, weights: ArrayLike | None = None) -> None:
        self._points, amounts = _support(*amounts_for(points, weights, "weights"))
        self._weights = shares(amounts)
        self._counts: Array | None = None

    @classmethod
    def from_counts(cls, points: tables.Table, counts: ArrayLike) -> "Design":
        """The exact design with `counts` runs at the points."""
        frame, amounts = amounts_for(points, counts, "counts")
        if (amounts != amounts.round()).any():
            raise InputError(
                "counts must be whole numbers. For shares, use Design(points, weights)."
            )
        checks.within_limit(int(amounts.sum()), checks.MAX_RUNS, "runs", "Use weights instead.")
        design = cls.__new__(cls)
        design._points, amounts = _support(frame, amounts)
        design._weights, design._counts = shares(amounts), amounts.astype(np.int64)
        return design

    @property
    def points(self) -> pd.DataFrame:
        """The support, a row for each point."""
        return self._points.copy()

    @property
    def weights(self) -> Array:
        """The share of each point. They sum to one."""
        return read_only(self._weights)

    @property
    def counts(self) -> Array | None:
        """The runs at each point of an exact design, and None for any other."""
        return None if self._counts is None else read_only(self._counts)

    def to_frame(self) -> pd.DataFrame:
        """The points with a column `weight`, and for an exact design a column `count`."""
        frame = self.points
        frame[unused(frame, "weight")] = self._weights.copy()
        if self._counts is not None:
            frame[unused(frame, "count")] = self._counts.copy()
        return frame

    def round(self, runs: int) -> "Design":
        """An exact design of `runs` runs, by Pukelsheim and Rieder's efficient rounding.

        It ignores side constraints, which `optimize(..., runs=runs)` honours.
        """
        runs = checks.whole(runs, "runs")
        checks.within_limit(runs, checks.MAX_RUNS, "runs", "Use the weights instead.")
        if runs < len(self._weights):
            raise InputError(
                f"{runs} runs are fewer than the {len(self._weights)} support points, so rounding "
                f"would drop a point. Take more runs, or let optimize(..., runs={runs}) choose."
            )
        return Design.from_counts(self._points, apportion(self._weights, runs))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.to_frame().equals(other.to_frame())

    def __hash__(self) -> int:
        return hash(self._weights.tobytes())

    def __repr__(self) -> str:
        return self._section().text()

    def _repr_html_(self) -> str:
        return self._section().html()

    def _section(self) -> Section:
        """The rows' labels are shown unless they are mere numbers."""
        index = self._points.index
        return Section(self.to_frame(), labelled=any(index.names) or index.dtype.kind not in "iu")


def restored(points: pd.DataFrame, weights: Array, counts: Array | None) -> Design:
    """The design that had exactly these parts. Nothing is scaled, merged or left out."""
    design = Design.__new__(Design)
    design._points, design._weights, design._counts = points, weights, counts
    return design


def shares(amounts: Array) -> Array:
    """Positive amounts, scaled to sum to one."""
    total = amounts.sum()
    # Dividing by a total that is one up to rounding would change the last bits for nothing.
    scaled: Array = amounts if abs(total - 1) < 1e-14 else amounts / total
    return np.maximum(scaled, math.ulp(0))


def apportion(weights: Array, runs: int) -> Array:
    """Whole counts that sum to `runs` and make the least ratio of count to weight largest."""
    # Heaviest first, so that a tie goes to the heavier point.
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
    share = weights[order] / weights[order].sum()
    given = np.ceil(max(runs - len(share) / 2, 0) * share).astype(np.int64)
    with np.errstate(over="ignore"):
        while given.sum() < runs:
            given[np.argmin(given / share)] += 1
        while given.sum() > runs:
            given[-1 - np.argmax(((given - 1) / share)[::-1])] -= 1
    counts = np.zeros(len(weights), dtype=np.int64)
    counts[order] = given
    return counts


def as_measure(design: Design, factors: tuple[str, ...], what: str = "the design") -> Measure:
    """The design as arrays."""
    checks.instance(design, Design, what)
    frame = tables.with_columns(design.points, factors, what)
    return Measure(tables.as_points(frame, factors), design.weights)


def exact_design(runs: Any, factors: tuple[str, ...], what: str) -> Design:
    """An exact design, from one or from a table with a row for each run.

    A column `count`, as `to_frame` writes it, repeats a row.
    """
    if isinstance(runs, Design):
        if runs.counts is None:
            raise InputError(f"{what} must be an exact design. Make it with Design.from_counts.")
        return runs
    if hasattr(runs, "design") and hasattr(runs, "status"):
        raise InputError(f"{what} must be a Design or a table. For a Result, pass result.design.")
    frame = tables.with_columns(tables.as_frame(runs, what), factors, what)
    if "count" in factors or not tables.matches(frame, ["count"]):
        return Design.from_counts(frame, np.ones(len(frame)))
    return Design.from_counts(frame, tables.column(frame, "count", what).to_numpy())


def unused(frame: pd.DataFrame, name: str) -> str:
    """`name`, with underscores added until no column of `frame` has it."""
    return unused(frame, name + "_") if name in frame.columns else name


def amounts_for(
    table: tables.Table, amounts: Any, what: str, owner: str = "the points"
) -> tuple[pd.DataFrame, Array]:
    """The rows of `table`, and for each an amount: not negative, not all zero, one by default."""
    # Rows that come with amounts may be the support of a solve, whose table was checked whole.
    raw = tables.unread_frame(table, owner, excerpt=amounts is not None)
    filled = tables.filled_rows(raw)
    frame = tables.frame_without_blanks(raw, filled, owner)
    if amounts is None:
        return frame, np.ones(len(frame))
    numbers = tables.aligned(amounts, raw.index, filled, what)
    if (numbers < 0).any():
        raise InputError(f"The {what} must not be negative, but one is {numbers.min():g}.")
    if not numbers.any():
        raise InputError(f"The {what} sum to 0. At least one must be positive.")
    if numbers.max() > sys.float_info.max / len(numbers):
        raise InputError(f"The {what} are too large to add up. Scale them down.")
    return frame, numbers


def _support(frame: pd.DataFrame, amounts: Array) -> tuple[pd.DataFrame, Array]:
    """The distinct rows with a positive amount, in order of appearance, and their totals."""
    frame, amounts = frame.loc[amounts > 0], amounts[amounts > 0]
    if frame.shape[1] == 1:
        tables.cleaned(frame.iloc[:, 0], "The column of points")
    group = np.zeros(len(frame), dtype=np.int64)
    for _, column in frame.items():
        codes = tables.distinct(column)[0] + 1
        group = pd.factorize(group * (codes.max() + 1) + codes)[0]
    return frame.iloc[np.unique(group, return_index=True)[1]], np.bincount(group, amounts)
