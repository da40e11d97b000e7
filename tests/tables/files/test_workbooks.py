"""A workbook gives the table that was saved, or a message that names the cause."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import pyomo_design as od
from pyomo_design.tables.files import limits

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["dose", "cost", "batch", "fed"]
ROWS = [[0, 10, "A", True], [-0.5, 1200, 7, False], [1.125, 15, "NA", True]]
SHEET = [HEADER, *ROWS]
TABLE = pd.DataFrame(ROWS, columns=HEADER).assign(batch=["A", "7", "NA"])
NOTES = [["Exported on Monday"], ["Doses are in mg"]]


@pytest.fixture
def save(tmp_path):
    def save(edit=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book)
        book.save(path := tmp_path / "table.xlsx")
        return path

    return save


FORMS = {
    "plain": {"a": SHEET},
    "later sheet": {"empty": [], "notes": NOTES, "a": SHEET, "more": NOTES},
    "title": {"a": [["Study", 12], [], *SHEET]},
    "offset": {"a": [[], *([None, *row] for row in SHEET)]},
    "units and empty rows": {"a": [HEADER, ["mg", "€"], ROWS[0], [], [" "], *ROWS[1:]]},
    "all text": {"a": [[f" {cell} " for cell in row] for row in SHEET]},
    "some text": {"a": [HEADER, ROWS[0], ["(0,5)", "1.200", 7, "FALSE"], ROWS[2]]},
    "sums": {"a": [*SHEET, ["Total", 1225]]},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_workbook_as_it_is_saved(save, form):
    pd.testing.assert_frame_equal(od.read_table(save(**FORMS[form])), TABLE)


def test_the_content_counts_and_not_the_name(save, tmp_path):
    path = save(a=SHEET).rename(tmp_path / "table.csv")
    pd.testing.assert_frame_equal(od.read_table(path), TABLE)


def test_dates_are_dates(save):
    days = [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 2, 1, 12, 30)]
    assert od.read_table(save(a=[["day"], *zip(days)]))["day"].tolist() == days


def test_of_two_tables_one_must_be_chosen(save):
    sheets = {"old": [["dose"], [5]], "New": SHEET}
    with pytest.raises(od.InputError, match=r"'old', 'New' each hold a table.*sheet="):
        od.read_table(save(**sheets))
    for sheet in ("New", "new ", 1):
        pd.testing.assert_frame_equal(od.read_table(save(**sheets), sheet=sheet), TABLE)
    for sheet in ("newest", 2):
        with pytest.raises(od.InputError, match="The sheets are 'old', 'New'"):
            od.read_table(save(**sheets), sheet=sheet)
    hidden = save(lambda book: setattr(book["old"], "sheet_state", "hidden"), **sheets)
    pd.testing.assert_frame_equal(od.read_table(hidden), TABLE)


def test_text_that_reads_in_two_ways(save):
    path = save(a=[[], ["Study", "March"], ["x", "y"], ["1.200", 1]])
    with pytest.raises(od.InputError, match=r"line 2 .* or line 3 .*skiprows=2"):
        od.read_table(path)
    with pytest.raises(od.InputError, match=r"1.2 with .* 1200 with"):
        od.read_table(path, skiprows=2)
    assert od.read_table(path, skiprows=2, decimal=",")["x"].tolist() == [1200]


def test_no_formula_is_run_and_an_error_is_pointed_out(save):
    with pytest.warns(UserWarning, match="cells with errors"):
        table = od.read_table(save(a=[["x", "y"], [1, 5], [2, "=1+1"], [3, "#DIV/0!"]]))
    assert table["y"].isna().tolist() == [False, True, True]


def test_an_empty_or_damaged_workbook_is_refused(save):
    for sheets in ({"a": []}, {"a": [], "b": []}):
        with pytest.raises(od.InputError, match="It is empty"):
            od.read_table(save(**sheets))
    path = save(a=SHEET)
    whole = path.read_bytes()
    for content in (whole[:-200], whole[:100] + bytes(50) + whole[150:], b"\xd0\xcf\x11\xe0" * 9):
        path.write_bytes(content)
        with pytest.raises(od.InputError, match="damaged"):
            od.read_table(path)


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_built(save):
    with pytest.raises(od.InputError, match="17,179,869,184 cells in a sheet"):
        od.read_table(save(lambda book: book["a"].cell(1048576, 16384, 1), a=SHEET))
    styled = save(lambda book: setattr(book["a"]["XFD5000"], "number_format", "0.0"), a=SHEET)
    pd.testing.assert_frame_equal(od.read_table(styled), TABLE)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    path = save(a=SHEET)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 100_000)
    with pytest.raises(od.InputError, match="bytes in an unpacked workbook"):
        od.read_table(path)
