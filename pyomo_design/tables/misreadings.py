"""The signs that a frame comes from a file that `read_csv` has misread."""

import re

import pandas as pd

from .. import checks
from ..errors import InputError
from .cells import READ_TABLE, folded


def refuse_shifted(frame: pd.DataFrame, what: str) -> None:
    """Where rows have more fields than the header, read_csv makes the first ones an index."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) or index.name is not None or frame.empty:
        return
    last = frame.iloc[:, -1]
    # Either each row ends in a comma, or one column has been split at its decimal commas.
    shifted = index.dtype.kind == "f" and frame.shape[1] > 1 and last.count() == 0
    if index.dtype.kind == "i" and frame.shape[1] == 1 and last.dtype.kind in "if":
        rising = index.is_monotonic_increasing and 1 < index.nunique() < len(index)
        digits = rising and (last.dropna() % 1 == 0).all() and 2 * last.nunique() <= len(last)
        shifted = bool(digits) and pd.MultiIndex.from_arrays([index, last]).is_unique
    if shifted:
        raise InputError(
            f"The first field of each row of {what} seems to have become the index. {READ_TABLE} "
            "If the table is right, call reset_index(drop=True) on it."
        )


def no_column(frame: pd.DataFrame, name: str, what: str, remedy: str) -> InputError:
    """The error for a missing column. `remedy` serves where the table shows no cause."""
    top = frame.head(20)
    cells = [*top.columns, *top.index, *top.to_numpy().flat]
    words = {folded(word) for cell in cells for word in re.split(r"[;\t,|']|  ", str(cell))}
    if folded(name) in map(folded, frame.index.names):
        remedy = "It is the index: call reset_index() on the table."
    elif folded(name) in words:
        remedy = f"The separator or the header seems to have been missed. {READ_TABLE}"
    else:
        remedy = checks.suggestion(name, frame.columns).strip() or remedy
    return InputError(
        f"There is no column {name!r} in {what}; the columns are {checks.listed(frame)}. {remedy}"
    )
