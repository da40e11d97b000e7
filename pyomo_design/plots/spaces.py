"""The points at which a picture is computed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import checks, tables
from ..design import Design, as_measure
from ..regions import Box, grid
from ..regression import Regression
from .axes import is_numeric


def table_of(regression: Regression, candidates: tables.Table | Box | None) -> pd.DataFrame | None:
    """The clean candidates, if they are a table."""
    if candidates is None or isinstance(candidates, Box):
        return None
    frame = tables.as_frame(candidates, "the candidates")
    return tables.with_columns(frame, regression.factors, "the candidates")


def support_of(regression: Regression, design: Design) -> pd.DataFrame:
    return pd.DataFrame(as_measure(design, regression.factors).points.columns)


def space_of(
    regression: Regression,
    candidates: tables.Table | Box | None,
    support: pd.DataFrame,
    shown: Sequence[str],
) -> pd.DataFrame:
    """The candidates and the support. A Box becomes a lattice, which is fine in `shown`."""
    if candidates is None:
        return support
    if isinstance(candidates, Box):
        checks.known_names(candidates.bounds, regression.factors, "The space", "factors")
        lattice, hidden = {}, [name for name in candidates.bounds if name not in shown]
        for name, (low, high) in candidates.bounds.items():
            fine = 401 if len(shown) == 1 else 61
            count = fine if name in shown else max(2, int(100 ** (1 / len(hidden))))
            lattice[name] = np.linspace(low, high, count)
            if name in support and name in shown:
                lattice[name] = np.append(lattice[name], support[name])
            lattice[name] = np.unique(lattice[name])
        candidates = grid(**lattice)
    table = pd.DataFrame(
        tables.read_points(candidates, regression.factors, "the candidates").columns
    )
    return pd.concat([table, support]).drop_duplicates().reset_index(drop=True)


def refined(space: pd.DataFrame, name: str) -> pd.DataFrame:
    """Enough values of a single factor for a smooth curve."""
    if not is_numeric(space[name]):
        return space
    even = np.linspace(space[name].min(), space[name].max(), 401)
    return pd.DataFrame({name: np.union1d(even, space[name].quantile(np.linspace(0, 1, 201)))})
