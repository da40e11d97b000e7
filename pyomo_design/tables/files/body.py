"""The rows below a header, parsed by pandas. A long text goes in parts, on several threads."""

import io
import itertools
import os
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError

SPACES = " "
"""As a separator, any run of spaces and tabs."""

_PART = 1 << 21  # bytes. So few stay in the processor's cache while they are parsed.
_MOST_THREADS = 4
_NUMBERS = {np.dtype(np.int64), np.dtype(np.float64)}


class Body(NamedTuple):
    """The rows of data, which begin in the line `first` of the text."""

    text: bytes
    sep: str
    width: int
    first: int

    @property
    def start(self) -> int:
        """Where in the text the rows begin."""
        return sum(map(len, itertools.islice(io.BytesIO(self.text), self.first)))

    def parsed(self, **options: Any) -> pd.DataFrame:
        if (frame := self._in_parts(options)) is not None:
            return frame
        file = io.BytesIO(self.text)
        file.seek(self.start)
        try:
            return self._read(file, options)
        except pd.errors.ParserError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise too_long(self.first + int(found[1])) from error
            raise InputError("A cell has no end. Close its quotes.") from error

    def _in_parts(self, options: dict[str, Any]) -> pd.DataFrame | None:
        """None for a short text, or wherever the parts may not add up to the whole."""
        start = self.start
        ends = [self.text.find(b"\n", start) + 1]
        leader = self.text[start : ends[0]]
        while end := self.text.find(b"\n", ends[-1] + _PART) + 1:
            ends.append(end)
        if len(ends) == 1 or not leader:
            return None

        def part(start: int, end: int | None) -> pd.DataFrame:
            # Each is led by the body's first row, since pandas takes the width from that.
            return self._read(io.BytesIO(leader + self.text[start:end]), options)

        try:
            part(start, start)
            with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as threads:
                parts = list(threads.map(part, ends, [*ends[1:], None]))
        except pd.errors.ParserError:  # also where the leader or a part ends within quotes
            return None
        kinds = [set(column) for column in zip(*(each.dtypes for each in parts), strict=True)]
        if any(len(kind) > 1 and kind != _NUMBERS for kind in kinds):
            return None
        return pd.concat([parts[0], *(each[1:] for each in parts[1:])], ignore_index=True)

    def _read(self, file: io.BytesIO, options: dict[str, Any]) -> pd.DataFrame:
        frame: pd.DataFrame = pd.read_csv(
            file,
            sep=r"\s+" if self.sep == SPACES else self.sep,
            header=None,
            names=range(self.width),
            skipinitialspace=True,
            keep_default_na=False,
            # pandas' own parts would get types of their own, and pandas 2 cuts their first rows.
            low_memory=False,
            **options,
        )
        return frame


def too_long(line: int) -> InputError:
    return InputError(
        f"Line {line} has more cells than the header. Name every column, and put quotes round "
        "any cell that holds the separator, such as a number with a comma."
    )
