"""Excel and OpenDocument workbooks. Only stored values are read: no formula or macro is run."""

import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Container, Iterator
from typing import IO, Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ... import checks
from ...errors import InputError
from . import limits
from .columns import Cells
from .layout import SAMPLE, Row, Shape, find_layout

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,10})["'][^<>]*+(?<!/)>""")
_ERROR_CELL = b' t="e"'
_CHUNK = 1 << 22  # bytes that are unpacked at a time


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(
    data: bytes, sheet: str | int | None, decimal: str | None, skipped: Container[int] | None
) -> pd.DataFrame:
    """The table on `sheet`, or on the only visible sheet that holds one."""
    try:
        if data.startswith(_ZIP):
            _inspect(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grid = _grid(book, _only_table(book) if sheet is None else _named(book, sheet))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"It is damaged, has a password, or is no workbook ({error}). Save it again as .xlsx."
        ) from error
    if skipped:
        grid = [[""] * len(cells) if n in skipped else cells for n, cells in enumerate(grid)]
    layout = find_layout(_sample(grid), header_first=skipped is not None)
    cells = Cells(pd.DataFrame(grid[layout.body[0].line :], dtype=object))
    return cells.frame(layout, decimal, cells.evidence, fractional=set())


def _inspect(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that would unpack past the limits, without unpacking it whole."""
    size = sum(member.file_size for member in archive.infolist())
    checks.within_limit(size, limits.MAX_BYTES, "bytes in an unpacked workbook", limits.SMALLER)
    errors = False
    for member in archive.infolist():
        rows = columns = 0
        # zipfile stops at the stated size and fails the checksum, should the size be false.
        with archive.open(member) as file:
            for chunk in _whole_tags(file):
                errors |= _ERROR_CELL in chunk
                if places := _FILLED_CELL.findall(chunk):
                    letters, numbers = map(set, zip(*places, strict=True))
                    rows = max(rows, *map(int, numbers))
                    columns = max(columns, *map(_column_number, letters))
        remedy = "Delete stray cells far from the table, or save it as CSV."
        checks.within_limit(rows * columns, limits.MAX_SHEET_CELLS, "cells in a sheet", remedy)
    if errors:
        warnings.warn(
            "The workbook has cells with errors, such as #DIV/0!. They are read as empty.",
            stacklevel=4,
        )


def _whole_tags(file: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while chunk := file.read(_CHUNK):
        tags, end, rest = (rest[-_CHUNK:] + chunk).rpartition(b">")
        yield tags + end


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(letters[:7].upper()[::-1]))


def _named(book: CalamineWorkbook, sheet: str | int) -> str:
    names = book.sheet_names
    if not isinstance(sheet, str):
        if (position := checks.whole(sheet, "sheet, unless it is a name,", least=0)) < len(names):
            return names[position]
    else:
        alike = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        if sheet in names or alike:
            return sheet if sheet in names else alike[0]
    raise InputError(f"It has no sheet {sheet!r}. The sheets are {checks.listed(names)}.")


def _only_table(book: CalamineWorkbook) -> str:
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(visible) == 1:
        return visible[0]
    filled = {name: rows for name in visible if (rows := _sample(_grid(book, name)))}
    names = [name for name, rows in filled.items() if not _is_notes(rows)] or list(filled)
    if not names:
        raise InputError("It is empty. Save the table again.")
    if len(names) > 1:
        raise InputError(
            f"The sheets {checks.listed(names)} each hold a table. "
            f"Choose one, as with read_table(sheet={names[0]!r})."
        )
    return names[0]


def _is_notes(rows: list[Row]) -> bool:
    """Whether a sheet has a single row, or a single column of words."""
    return len(rows) == 1 or (all(len(row.cells) == 1 for row in rows) and not Shape(rows).numeric)


def _grid(book: CalamineWorkbook, name: str) -> list[list[Any]]:
    sheet = book.get_sheet_by_name(name)
    size = (sheet.total_height + 1) * (sheet.total_width + 1)
    checks.within_limit(size, limits.MAX_SHEET_CELLS, "cells in a sheet", limits.SMALLER)
    return sheet.to_python(skip_empty_area=False)


def _sample(grid: list[list[Any]]) -> list[Row]:
    rows = (Row.of(line, cells) for line, cells in enumerate(grid))
    return list(itertools.islice((row for row in rows if row.cells), SAMPLE))
