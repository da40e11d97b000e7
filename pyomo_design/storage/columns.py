"""Columns with their dtypes, and single cells with their types, in JSON and back."""

import contextlib
import datetime as dt
import importlib.util
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .values import UnstorableError, read_float, typed, write_float

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_PLAIN = ["bool", "float16", "float32", "float64", *_INTEGERS]
_NULLABLE = {"boolean": "bool", "Float32": "float32", "Float64": "float64"} | {
    name.capitalize().replace("Ui", "UI"): name for name in _INTEGERS
}
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "date": (dt.date, str, dt.date.fromisoformat),
    "time": (dt.time, str, dt.time.fromisoformat),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
}
_IN_A_COLUMN = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval)


def write_column(column: "pd.Series[Any] | pd.Index[Any]") -> dict[str, Any]:
    """The dtype and the values of a column or of a flat index."""
    dtype, array = column.dtype, column.array
    name = str(dtype)
    if name in _PLAIN or name in _NULLABLE:
        return {"dtype": name, "values": _write_numbers(column.tolist())}
    if name == "object":
        return {"dtype": name, "values": [write_cell(value) for value in column]}
    if isinstance(dtype, pd.StringDtype):
        return {
            "dtype": "string" if dtype.na_value is pd.NA else "str",
            "storage": "python" if dtype.storage == "python" else "pyarrow",
            "values": [value if isinstance(value, str) else None for value in column],
        }
    if isinstance(array, pd.Categorical):
        return {
            "dtype": "category",
            "categories": write_column(array.categories),
            "ordered": bool(array.ordered),
            "codes": array.codes.tolist(),
        }
    if isinstance(array, pd.arrays.IntervalArray):
        ends = {"left": write_column(array.left), "right": write_column(array.right)}
        return {"dtype": "interval", "closed": array.closed, **ends}
    if isinstance(array, pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        return _write_times(array)
    if isinstance(dtype, pd.PeriodDtype):
        return {"dtype": name, "values": _write_ticks(array)}
    raise UnstorableError(f"the dtype {name}")


def read_column(stored: Any) -> "pd.Series[Any]":
    """The inverse of `write_column`."""
    array = _read_array(typed(stored["dtype"], str), stored)
    column: pd.Series[Any] = pd.Series(array, dtype=array.dtype)
    return column


def read_labels(stored: Any) -> "pd.Index[Any]":
    """A stored column as a flat index."""
    column = read_column(stored)
    index: pd.Index[Any] = pd.Index(column, dtype=column.dtype, tupleize_cols=False)
    return index


def write_cell(value: Any) -> Any:
    """What JSON keeps apart stands as it is, and any other value as {type: content}."""
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return {"float": write_float(value)}
    if value is pd.NA or value is pd.NaT:
        return {"missing": "NA" if value is pd.NA else "NaT"}
    if kind in (tuple, list):
        return {kind.__name__: [write_cell(item) for item in value]}
    if kind is dict:
        return {"dict": [[write_cell(key), write_cell(item)] for key, item in value.items()]}
    if kind is np.str_:
        return {"numpy_str": str(value)}
    if isinstance(value, np.generic) and value.dtype.name in _PLAIN:
        return {"numpy": write_column(pd.Series([value], dtype=value.dtype))}
    if kind in _IN_A_COLUMN:
        return {"pandas": write_column(pd.Series([value]))}
    if kind in (dt.datetime, dt.timedelta):
        return {"python": write_column(pd.Series([value]))}
    for tag, (known, write, read) in _AS_TEXT.items():
        if kind is known and repr(read(write(value))) == repr(value):
            return {tag: write(value)}
    raise UnstorableError(f"the {kind.__name__} {value!r}")


def read_cell(stored: Any) -> Any:
    """The inverse of `write_cell`."""
    if stored is None or type(stored) in (bool, int, str):
        return stored
    ((tag, content),) = typed(stored, dict).items()
    match tag:
        case "float":
            return read_float(content)
        case "missing":
            return {"NA": pd.NA, "NaT": pd.NaT}[content]
        case "tuple" | "list":
            items = [read_cell(item) for item in typed(content, list)]
            return items if tag == "list" else tuple(items)
        case "dict":
            return {read_cell(key): read_cell(item) for key, item in typed(content, list)}
        case "numpy_str":
            return np.str_(typed(content, str))
        case "numpy" | "pandas":
            return read_column(content).iloc[0]
        case "python":
            time = read_column(content).iloc[0]
            return time.to_pydatetime() if type(time) is pd.Timestamp else time.to_pytimedelta()
    return _AS_TEXT[tag][2](typed(content, str))


def _read_array(name: str, stored: Any) -> Any:
    if name == "category":
        dtype = pd.CategoricalDtype(
            read_labels(stored["categories"]), typed(stored["ordered"], bool)
        )
        return pd.Categorical.from_codes(read_numbers(stored["codes"], "int64"), dtype=dtype)
    if name == "interval":
        left, right = read_labels(stored["left"]), read_labels(stored["right"])
        return pd.arrays.IntervalArray.from_arrays(left, right, stored["closed"])
    values = typed(stored["values"], list)
    if name in _PLAIN:
        return read_numbers(values, name)
    if name in _NULLABLE:
        blank = False if name == "boolean" else 0
        numbers = read_numbers([blank if v is None else v for v in values], _NULLABLE[name])
        masked: Any = type(pd.Series([], dtype=name).array)
        return masked(numbers, np.array([value is None for value in values], dtype=bool))
    if name == "object":
        return np.fromiter(map(read_cell, values), dtype=object, count=len(values))
    if name in ("str", "string"):
        texts = [np.nan if value is None else typed(value, str) for value in values]
        return pd.Series(texts, dtype=_text_dtype(name, stored["storage"])).array
    if name.startswith("period["):
        return pd.arrays.PeriodArray(_read_ticks(values), dtype=pd.api.types.pandas_dtype(name))  # type: ignore[arg-type]
    if name.startswith("timedelta64["):
        return _read_ticks(values).view(name)
    if name.startswith("datetime64["):
        times = pd.DatetimeIndex(np.array([typed(value, str) for value in values], dtype=name))
        zone = stored["zone"]
        return times if zone is None else times.tz_localize("UTC").tz_convert(_read_zone(zone))
    raise ValueError(f"the dtype {name!r} is unknown")


def _write_numbers(values: list[Any]) -> list[Any]:
    return [None if v is pd.NA else write_float(v) if isinstance(v, float) else v for v in values]


def read_numbers(stored: Any, dtype: str) -> Any:
    """A list as an array of a NumPy dtype that holds each of its values."""
    values = typed(stored, list)
    if dtype.startswith("float"):
        with np.errstate(over="raise"):
            return np.array([read_float(value) for value in values]).astype(dtype)
    return np.array([typed(value, bool if dtype == "bool" else int) for value in values], dtype)


def _text_dtype(name: str, storage: Any) -> Any:
    """The nearest dtype that exists here: pyarrow may be absent, and "str" came in pandas 2.3."""
    missing: dict[str, Any] = {"na_value": np.nan} if name == "str" else {}
    for choice in (storage, "python"):
        with contextlib.suppress(ImportError, TypeError):
            return pd.StringDtype(choice, **missing)
    return object


def _write_times(array: Any) -> dict[str, Any]:
    if array.dtype.kind == "m":
        return {"dtype": str(array.dtype), "values": _write_ticks(array)}
    name = f"datetime64[{array.unit}]"
    values = np.datetime_as_string(array.asi8.view(name)).tolist()
    return {"dtype": name, "zone": _write_zone(array.tz), "values": values}


def _write_ticks(array: Any) -> list[int | None]:
    return [None if tick == pd.NaT.value else tick for tick in array.asi8.tolist()]


def _read_ticks(values: list[Any]) -> Any:
    return read_numbers([pd.NaT.value if tick is None else tick for tick in values], "int64")


def _write_zone(zone: Any) -> str | float | None:
    """A zone's name, or a fixed offset in seconds."""
    if zone is None:
        return None
    if isinstance(zone, ZoneInfo) and zone.key:
        return zone.key
    if name := getattr(zone, "zone", None):  # pandas 2 takes its zones from pytz
        return f"pytz/{name}"
    if (offset := zone.utcoffset(None)) is None:
        raise UnstorableError(f"the time zone {zone!r}")
    return float(offset.total_seconds())


def _read_zone(stored: Any) -> Any:
    if type(stored) is not str:
        return dt.timezone(dt.timedelta(seconds=read_float(stored)))
    name = stored.removeprefix("pytz/")
    if name != stored and importlib.util.find_spec("pytz"):
        return importlib.import_module("pytz").timezone(name)
    return ZoneInfo(name)
