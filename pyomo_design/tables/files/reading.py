"""The door: check the arguments, open the file, and tell text from a workbook."""

import os
from collections.abc import Container, Iterable
from pathlib import Path

import pandas as pd

from ... import checks
from ...errors import InputError
from . import limits
from .decoding import as_utf8
from .delimited import read_delimited
from .workbooks import is_workbook, read_workbook


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skiprows: int | Iterable[int] | None = None,
) -> pd.DataFrame:
    """The table in a CSV file, a TSV file or a workbook.

    The sheet, the encoding, the separator, the decimal mark and the header are found from the
    content. Where there are two readings, the message names both, and the argument that decides.
    `skiprows` is the number of lines above the header, or a list of the lines to leave out. Lines
    and sheets count from 0, as in pandas.

        candidates = read_table("sites.xlsx", sheet="2025")
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path must be a str or a Path, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    name, skipped = os.fsdecode(path), _skipped(skiprows)
    try:
        data = _content(name)
        if is_workbook(data):
            return read_workbook(data, sheet, decimal, skipped)
        if sheet is not None:
            raise InputError("It is a text file, which has no sheets. Leave sheet= out.")
        return read_delimited(as_utf8(data, encoding), sep, decimal, skipped)
    except InputError as error:
        raise InputError(f"{name[:300]!r} cannot be read. {error}") from error.__cause__


def _skipped(skiprows: int | Iterable[int] | None) -> Container[int] | None:
    if skiprows is None:
        return None
    if isinstance(skiprows, Iterable):
        lines = checks.sized(skiprows, "lines in skiprows")
        return {checks.whole(line, "A line in skiprows", least=0) for line in lines}
    return range(checks.whole(skiprows, "skiprows", least=0))


def _content(name: str) -> bytes:
    if "\0" in name:
        raise InputError("No file can have that name. Check the path.")
    path = Path(os.path.expanduser(name))
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("It is a folder or a device. Name a file.")
        checks.within_limit(size, limits.MAX_BYTES, "bytes in a file", limits.SMALLER)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from error
