"""DataFrames and Series, with their indexes, in JSON and back."""

from typing import Any

import pandas as pd

from .columns import read_cell, read_column, read_labels, read_numbers, write_cell, write_column
from .values import UnstorableError, typed


def write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """The labels of both axes, the columns in order, and `attrs`."""
    data = []
    for label, column in frame.items():
        try:
            data.append(write_column(column))
        except UnstorableError as error:
            raise UnstorableError(f"{error} in the column {label!r}") from None
    return {
        "columns": _write_index(frame.columns),
        "index": _write_index(frame.index),
        "data": data,
        "attrs": write_cell(dict(frame.attrs)),
    }


def read_frame(stored: Any) -> pd.DataFrame:
    """The inverse of `write_frame`."""
    data, index = (
        [read_column(c) for c in typed(stored["data"], list)],
        _read_index(stored["index"]),
    )
    if any(len(column) != len(index) for column in data):
        raise ValueError("the columns and the index of a table differ in length")
    frame = pd.concat(data, axis=1) if data else pd.DataFrame(index=index)
    frame.index, frame.columns = index, _read_index(stored["columns"])
    frame.attrs = typed(read_cell(stored["attrs"]), dict)
    return frame


def write_series(series: "pd.Series[Any]") -> dict[str, Any]:
    """The name, the index and the values."""
    index = _write_index(series.index)
    return {"name": write_cell(series.name), "index": index, "data": write_column(series)}


def read_series(stored: Any) -> "pd.Series[Any]":
    """The inverse of `write_series`."""
    series = read_column(stored["data"])
    series.index, series.name = _read_index(stored["index"]), read_cell(stored["name"])
    return series


def _write_index(index: "pd.Index[Any]") -> dict[str, Any]:
    stored: dict[str, Any] = {"names": [write_cell(name) for name in index.names]}
    if isinstance(index, pd.RangeIndex):
        return stored | {"range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.MultiIndex):
        # A support of three points would otherwise carry the labels of every candidate.
        used = index.remove_unused_levels()
        levels = [write_column(level) for level in used.levels]
        return stored | {"levels": levels, "codes": [codes.tolist() for codes in used.codes]}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        stored["freq"] = index.freqstr
    return stored | {"labels": write_column(index)}


def _read_index(stored: Any) -> "pd.Index[Any]":
    index: Any
    if "range" in stored:
        start, stop, step = read_numbers(stored["range"], "int64").tolist()
        index = pd.RangeIndex(start, stop, step)
    elif "levels" in stored:
        index = pd.MultiIndex(
            levels=[read_labels(level) for level in typed(stored["levels"], list)],  # type: ignore[misc]
            codes=[read_numbers(codes, "int64") for codes in typed(stored["codes"], list)],
        )
    else:
        index = read_labels(stored["labels"])
        if "freq" in stored:
            index = type(index)(index, freq=typed(stored["freq"], str))
    named: pd.Index[Any] = index.set_names([read_cell(n) for n in typed(stored["names"], list)])
    return named
