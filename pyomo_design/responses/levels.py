"""The levels of a factor, fixed once and recognized in any later table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import Array
from ..errors import InputError

_MOST_LISTED = 12


class UnknownLevelError(InputError, LookupError):
    """A factor has a value that is not one of its levels."""


class Levels:
    """The `values` that the factor `name` can take. `source` names what has fixed them."""

    def __init__(self, name: str, values: Sequence[Any], source: str) -> None:
        self.values, self._name, self._source = list(values), name, source
        self._exact = {value: position for position, value in enumerate(self.values)}
        self._near = {_spelling(value): position for position, value in enumerate(self.values)}

    def positions(self, column: Array) -> Array:
        """The position of each cell among the levels."""
        codes, found = pd.factorize(column, use_na_sentinel=False)
        return np.array([self._position(value) for value in found.tolist()], dtype=np.intp)[codes]

    def _position(self, value: Hashable) -> int:
        position = self._exact.get(value)
        position = self._near.get(_spelling(value)) if position is None else position
        if position is None:
            more = ", …" * (len(self.values) > _MOST_LISTED)
            raise UnknownLevelError(
                f"{self._name!r} has the level {value!r}, which {self._source} has not seen. Its "
                f"levels are {checks.listed(self.values[:_MOST_LISTED])}{more}."
                + (checks.suggestion(value, self.values[:1000]) if isinstance(value, str) else "")
                + " Use only these, or build the regression from a table that has them all."
            )
        return position


def _spelling(value: Any) -> str:
    """The same text for 1, 1.0 and "1", and for 0.3 and 0.1 + 0.2. Whole numbers stay exact."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return str(value)
    return f"{number:.17g}" if number.is_integer() else f"{number:.12g}"
