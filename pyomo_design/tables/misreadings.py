"""The signs that `read_csv` has misread a file, and the arguments that mend it."""

import re

import pandas as pd

from .. import checks
from ..errors import InputError
from .cells import folded, is_number

_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars"}


def refuse_shifted(frame: pd.DataFrame, what: str) -> None:
    """Where rows have more fields than the header, read_csv makes the first ones an index."""
    index = frame.index
    if isinstance(index, pd.RangeIndex) or index.name is not None or frame.empty:
        return
    last, cause = frame.iloc[:, -1], ""
    if index.dtype.kind == "f" and frame.shape[1] > 1 and last.isna().all():
        cause = "If each row ends in a comma, read the file with read_csv(index_col=False)."
    elif index.dtype.kind == "i" and frame.shape[1] == 1 and last.dtype.kind in "if":
        rising = index.is_monotonic_increasing and 1 < index.nunique() < len(index)
        digits = rising and (last.dropna() % 1 == 0).all() and 2 * last.nunique() <= len(last)
        if digits and pd.MultiIndex.from_arrays([index, last]).is_unique:
            cause = 'If it has decimal commas, read the file with read_csv(sep=";", decimal=",").'
    if cause:
        raise InputError(
            f"The first field of each row of {what} seems to have become the index. {cause} "
            "If the table is right, call reset_index(drop=True) on it."
        )


def no_column(frame: pd.DataFrame, name: str, what: str, remedy: str) -> InputError:
    """The error for a missing column. `remedy` serves where the table shows no cause."""
    message = f"There is no column {name!r} in {what}; the columns are {checks.listed(frame)}."
    wanted, top = folded(name), frame.head(20)
    rows = [
        [*row, *(label if isinstance(label, tuple) else [label])]
        for label, row in zip(top.index, top.to_numpy(), strict=True)
    ]
    spaced = frame.shape[1] == 1 and all(len(str(row[0]).split()) > 1 for row in rows)
    for mark, word in (_SEPARATORS | {" ": "spaces"} if spaced else _SEPARATORS).items():
        if any(wanted in map(folded, str(c).split(mark)) for c in frame if mark in str(c)):
            sep = {"\t": r'"\t"', " ": r'r"\s+"'}.get(mark, f'"{mark}"')
            return InputError(
                f"{message} One column holds {word}: read the file with read_csv(sep={sep})"
                + (', and add decimal="," if it has decimal commas.' if mark == ";" else ".")
            )
    # The index, where it counts rows, still counts the empty ones that were dropped.
    lines = top.index if top.index.dtype.kind == "i" else range(len(top))
    for line, row in zip(lines, rows, strict=True):
        if any(folded(part) == wanted for cell in row for part in re.split(r"[;\t,]", str(cell))):
            return InputError(
                f"{message} The header seems to stand below a title: read the file with "
                f"read_csv(header={line + 1}), or skip the lines above it with skiprows."
            )
    if wanted in map(folded, frame.index.names):
        return InputError(f"{message} It is the index: call reset_index() on the table.")
    if any(isinstance(label, str) and is_number(label) for label in frame):
        return InputError(f"{message} If the file has no header, use read_csv(names=[...]).")
    return InputError(message + (checks.suggestion(name, frame.columns) or f" {remedy}"))
