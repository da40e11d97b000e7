"""A response that is known by a table of its derivatives."""

import numpy as np
import pandas as pd

from .. import checks, tables
from ..arrays import Array
from ..errors import InputError
from ..points import Points
from .levels import Levels
from .linear import ModelMatrix

_WHAT = "the table of sensitivities"


class Tabulated(ModelMatrix):
    """A column for each parameter, and a row for each response of the run that `by` names.

    Runs are `ragged` if they have different numbers of rows. A row of zeros stands for one that is
    missing, since it adds no information.
    """

    def __init__(self, table: tables.Table, by: str) -> None:
        checks.instance(by, str, "by")
        if isinstance(table, pd.DataFrame) and by in table.index.names and by not in table.columns:
            table = table.reset_index(by)
        frame = tables.with_columns(tables.as_frame(table, _WHAT), [by], _WHAT, "by must name one.")
        columns = [(k, v) for k, v in frame.items() if k != by and k != "Unnamed: 0"]
        self.factors, self.parameters = (by,), tuple(str(label).strip() for label, _ in columns)
        if not columns or len(set(self.parameters)) < len(columns):
            raise InputError(
                f"Beside {by!r}, {_WHAT} needs a column for each parameter, with a name of its "
                f"own. It has {checks.listed(self.parameters)}."
            )
        runs, labels = pd.factorize(tables.as_array(frame[by]))
        self._labels = Levels(by, labels.tolist(), _WHAT)
        slopes = []
        for name, (_, column) in zip(self.parameters, columns, strict=True):
            what = f"The column {name!r} of {_WHAT}, which stands for a parameter,"
            slopes.append(tables.as_numbers(tables.cleaned(column, what), what))
        self._slopes = np.vstack(
            [np.column_stack(slopes)[np.argsort(runs, kind="stable")], np.zeros(len(slopes))]
        )
        self._counts = np.bincount(runs)
        self._starts = self._counts.cumsum() - self._counts
        self.width, self.ragged = int(self._counts.max()), bool(np.ptp(self._counts))

    def rows(self, points: Points) -> Array:
        runs, within = (
            self._labels.positions(points.columns[self.factors[0]]),
            np.arange(self.width),
        )
        present = within < self._counts[runs, None]
        return np.asarray(self._slopes[np.where(present, self._starts[runs, None] + within, -1)])
