"""The results of a pure function of columns, kept since a search returns to the same points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array

_ROOM = 1 << 22  # numbers
_MOST = 1 << 15  # results, however short: each is an object of its own


class Recall:
    """Holds the latest results. A copy or a pickle starts empty, and threads may share it."""

    def __init__(self) -> None:
        self._results: dict[bytes, Array] = {}

    def columns(self, compute: Callable[[Array], Array], arguments: Array) -> Array:
        """`compute(arguments)`, which is asked only for the distinct columns that are new."""
        results, keys = self._results, [column.tobytes() for column in arguments.T]
        distinct = {key: number for number, key in enumerate(keys)}
        if new := {key: number for key, number in distinct.items() if key not in results}:
            results.update(zip(new, compute(arguments[:, list(new.values())]).T, strict=True))
        if len(results) > min(_MOST, _ROOM // len(results[keys[0]])):
            self._results = {}
        place = {key: number for number, key in enumerate(distinct)}
        return np.array([results[key] for key in distinct]).T.take([place[k] for k in keys], 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Recall, ()
