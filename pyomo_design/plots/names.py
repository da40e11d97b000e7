"""What a point is called in a picture."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import tables
from ..arrays import Array
from ..design import Design
from ..errors import InputError
from .axes import text

_NAME_LIKE = re.compile(r"name|label|(\b|_)id$", re.IGNORECASE)
"""Of several columns that could name the rows, one with such a header is taken."""
_MOST_JOINED = 3
"""Names in one caption. Further ones are counted."""


class Names:
    """The labels of the design's rows and of the candidates, found by the values of the factors.

    `column` names the column that holds them. By default they are the index, unless that only
    numbers the rows, and else a column of text that is no factor and tells all the rows apart.
    """

    def __init__(
        self,
        factors: Sequence[str],
        design: Design,
        candidates: pd.DataFrame | None,
        column: str | None,
    ) -> None:
        self._factors = list(factors)
        support = tables.with_columns(design.points, factors, "the design")
        frames = [support] if candidates is None else [support, candidates]
        if column is not None and not any(tables.matches(frame, [column]) for frame in frames):
            raise InputError(
                f"There is no column {column!r} in the design or the candidates. "
                "For labels=, name one that there is."
            )
        column = column or _naming_column(frames[-1], factors)
        self._tables = [(f, n) for f in frames if (n := _labels(f, column)) is not None]

    def at(self, points: pd.DataFrame) -> list[list[str]]:
        """The names of each point: none, one, or those of several rows with the same factors."""
        keys = pd.MultiIndex.from_frame(points[self._factors])
        names: dict[Any, list[str]] = {}
        for frame, labels in self._tables[::-1]:  # so that the design's own rows prevail
            rows, found = pd.MultiIndex.from_frame(frame[self._factors]), dict[Any, list[str]]()
            wanted = rows.isin(keys)
            for key, label in zip(rows[wanted], labels[wanted], strict=True):
                found.setdefault(key, []).append(_written(label))
            names |= found
        return [names.get(key, []) for key in keys]

    def ticks(self, points: pd.DataFrame) -> Array | None:
        """A different name for each of the distinct `points`, if there is one."""
        names = [joined(each) for each in self.at(points)]
        return np.array(names) if all(names) and len(set(names)) == len(names) else None


def joined(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    if len(names) <= _MOST_JOINED:
        return "; ".join(names)
    return f"{names[0]} and {len(names) - 1} more"


def by_values(points: pd.DataFrame) -> Array:
    """A name for each of the distinct `points`, with as many digits as tell them apart."""
    for digits in (3, 6, 17):
        names = [_written(row, digits) for row in points.itertuples(index=False)]
        if len(set(names)) == len(names):
            break
    return np.array(names)


def _naming_column(frame: pd.DataFrame, factors: Sequence[str]) -> str | None:
    if _has_labels(frame.index):
        return None
    naming = [
        name
        for name, values in frame.items()
        if isinstance(name, str) and name not in factors and _tells_apart(values)
    ]
    return next((name for name in naming if _NAME_LIKE.search(name)), next(iter(naming), None))


def _tells_apart(values: "pd.Series[Any]") -> bool:
    return pd.api.types.is_string_dtype(values) and values.nunique() == len(values)


def _has_labels(index: "pd.Index[Any]") -> bool:
    return index.name is not None or index.dtype.kind not in "iu"


def _labels(frame: pd.DataFrame, column: str | None) -> Any:
    if column is None:
        return frame.index if _has_labels(frame.index) else None
    return next((frame[label].array for label in tables.matches(frame, [column])), None)


def _written(label: object, digits: int = 6) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return ", ".join(text(part, digits) for part in parts)
