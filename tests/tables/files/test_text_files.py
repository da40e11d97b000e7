"""A text file gives the table that was saved, or a message whose advice does."""

import csv
import itertools
import os
import re

import numpy as np
import pandas as pd
import pytest

import pyomo_design as od
from pyomo_design.tables.files import limits

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame(
    {
        "dose": [0, 0.5, 1.125, -2.25, 1500.5],
        "cost": [10, 1200, 15, 2500000, 35],
        "site": ["Brno", "NA", "Zürich; Nord", "None", "Orléans, Loiret"],
        "fed": [True, False, True, True, False],
    }
)
TEXT = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines()
LONG = 600  # rows, which is more than the layout is judged from


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return od.read_table(path, **options)

    return read


def lines(*parts):
    return "\n".join(parts)


def written(sep, decimal, thousands):
    marks = str.maketrans({".": decimal, ",": thousands})
    numbers = {c: [f"{x:,}".translate(marks) for x in TABLE[c]] for c in ("dose", "cost")}
    return TABLE.assign(**numbers).to_csv(index=False, sep=sep)


FORMS = {
    "plain": TEXT,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "Windows line ends": TEXT.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "decomposed accents": TEXT.replace("é", "e\u0301"),
    "all quoted": TABLE.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "padded": TABLE.map(" {}\xa0".format).rename(columns=" {} ".format).to_csv(index=False),
    "sep line": "sep=:\n" + TABLE.to_csv(index=False, sep=":"),
    "code fence": f"```csv\n{TEXT}```\n",
    "title": lines("Study 12, March", TEXT),
    "padded title": lines("Study 12,,,", ",,,", "", TEXT),
    "details": lines("# exported, by, the, lab", "Temperature,25", TEXT),
    "title of two lines": lines('"Study 12', 'March",,,', TEXT),
    "groups": lines("in,in,out,out", TEXT),
    "units": lines("Study 12", HEADER, "mg/kg,[EUR],,-", *ROWS),
    "numpy's header": "# " + TEXT,
    "empty rows": lines(HEADER, "", ROWS[0], ",,,", "  ", *ROWS[1:], " , ,,", ",,,,,"),
    "empty first column": lines(*("," + line for line in [HEADER, *ROWS])),
    "separators end the rows": lines(HEADER, *(row + "," for row in ROWS)),
    "separators end the header": lines(HEADER + ",,", *ROWS),
    "sums": TEXT + "Total,2501260,,",
    "minus sign": TEXT.replace("-", "−"),
    "brackets": TEXT.replace("-2.25", "(2.25)"),
    "trailing minus": TEXT.replace("-2.25", "2.25-"),
    "currency": TABLE.assign(cost=[f"{x} €" for x in TABLE["cost"]]).to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_it_is_saved(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


@pytest.mark.parametrize("sep", ",;\t|")
def test_every_notation_of_numbers(read, sep):
    for decimal, thousands in itertools.product(".,", ["", ".", ",", " ", "\u202f", "’"]):
        if decimal != thousands:
            text = "Study 12, March\n" + written(sep, decimal, thousands)
            pd.testing.assert_frame_equal(read(text.encode("utf-16")), TABLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n0,5\n1\n1,5", {"x": [0.5, 1, 1.5]}),
        ("x,y\n0,5\n1,25", {"x": [0, 1], "y": [5, 25]}),
        ("x, mg;y, h\n0,5;1,5\n2,5;3,5", {"x, mg": [0.5, 2.5], "y, h": [1.5, 3.5]}),
        ("x,tags\n1,a;b\n2,c;d", {"x": [1, 2], "tags": ["a;b", "c;d"]}),
        ("x,y\n1.200,1\n2.400,2", {"x": [1.2, 2.4], "y": [1, 2]}),
        ("x;y\n1.200;0,5\n2.400;1", {"x": [1200, 2400], "y": [0.5, 1]}),
        ("# x y\n 1.5   2\n10.5\t3", {"x": [1.5, 10.5], "y": [2, 3]}),
        ("Sites\n\nsite;soil\nGraz;clay", {"site": ["Graz"], "soil": ["clay"]}),
        ("site\nGraz, Süd\nBrno", {"site": ["Graz, Süd", "Brno"]}),
        ("x,run\n1,(1)\n2,(2)", {"x": [1, 2], "run": ["(1)", "(2)"]}),
        ("x,dose\n1,5 mg\n2,5 g", {"x": [1, 2], "dose": ["5 mg", "5 g"]}),
        ("x,sign\n1,-\n2,-", {"x": [1, 2], "sign": ["-", "-"]}),
        ("x,y\n1,NA\n2,3\n3,#DIV/0!", {"x": [1, 2, 3], "y": [np.nan, 3, np.nan]}),
        ("x\nNaN\n0.5\n\n#DIV/0!\n1", {"x": [np.nan, 0.5, np.nan, 1]}),
        ("x,y\n1,=1+1\n2,exit()", {"x": [1, 2], "y": ["=1+1", "exit()"]}),
        (",x,x\n0,1,2", {"Unnamed: 0": [0], "x": [1], "x.1": [2]}),
        ("Study\nt,s\n1,2", {"t": [1], "s": [2]}),
    ],
)
def test_small_files_that_invite_a_misreading(read, text, expected):
    pd.testing.assert_frame_equal(read(text), pd.DataFrame(expected), check_dtype=False)


def test_the_decimal_mark_may_show_only_at_the_end(read):
    table = read("x;y\n" + "1.200;1\n" * LONG + "1.300;0,5")
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[1200, 1], [1300, 0.5]]
    with pytest.raises(od.InputError, match=r"'1.300' is 1.3 with"):
        read("x;y\n" + "1;1\n" * LONG + "1.300;2")


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("x;y\n1.200;1\n3;2", [[1.2, 3], [1200, 3]]),
        ('x,y\n"1,200",1\n3,2', [[1200, 3], [1.2, 3]]),
        ("x;y;z\n1.200;0.5;0,5", [[1.2], [1200]]),
        ("x y\n1 200\n2 300", [[1, 2], [1200, 2300]]),
        ("a,b;c\nd,e;f", [["d,e"], ["d"]]),
        ("x,y\nlow,high\n1,2", [[1], [1], ["low", "1"]]),
        ("1,2\n3,4", [[3]]),
        ("x,y\n1,2\n\nu,v\n3,4", [[3]]),
        ("x\nТула".encode("cp1251"), None),
    ],
)
def test_two_readings_are_named_with_the_arguments_that_decide(read, content, readings):
    with pytest.raises(od.InputError) as caught:
        read(content)
    advice = [eval(f"dict({a})") for a in re.findall(r"read_table\((.*?)\)", str(caught.value))]
    found = [read(content, **options).iloc[:, 0].tolist() for options in advice]
    assert found == readings if readings else len(found) == 2 and found[0] != found[1]


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("µg °C Köln Mérida", "cp1252"),
        ("Zürich Besançon São", "cp1252"),
        ("Plzeň Čáslav Příbram", "cp1250"),
        ("Łódź Wrocław Gdańsk", "cp1250"),
        ("İzmir Çanakkale Muğla Eskişehir", "cp1254"),
    ],
)
def test_a_code_page_is_told_from_its_words(read, names, page):
    assert read(lines("x", *names.split()).encode(page))["x"].tolist() == names.split()


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("東京", "cp932"),
        ("北京", "gbk"),
        ("서울", "cp949"),
    ],
)
def test_another_script_is_never_guessed_from_one_word(read, name, page):
    with pytest.raises(od.InputError, match="encoding="):
        read(f"x\n{name}".encode(page))
    assert read(f"x\n{name}".encode(page), encoding=page)["x"].tolist() == [name]


def test_a_doubt_about_western_letters_is_a_warning(read):
    with pytest.warns(UserWarning, match="'crème' in cp1252, but 'crčme' in cp1250"):
        assert read("x\ncrème".encode("cp1252"))["x"].tolist() == ["crème"]


def test_a_last_row_called_total_stays_unless_it_holds_the_sums(read):
    with pytest.warns(UserWarning, match="last row is called 'Total'"):
        assert len(read("brand,x\nShell,1\nEsso,2\nTotal,4")) == 3


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "table.csv' cannot be read. It is empty"),
        ("\ufeff \n,,\n", {}, "It is empty"),
        ("x,y\n", {}, "no rows below the header"),
        (b"PAR1\x15\x04\x15\xe0", {}, "neither text nor a workbook"),
        ("x\nZürich\nKöln\n".encode() + b"S\xfcd", {}, "Line 4 is not in the encoding utf-8"),
        ("x\n1\n2".encode("utf-16")[:-1], {}, "Line 3 is not in the encoding utf-16"),
        ("x,y\n1,2\n0,5,3", {}, "Line 3 has more cells"),
        ("x,y,\n1,2,\n0,5,3,", {}, "Line 3 has more cells"),
        ("Study\nx,y\n" + "1,2\n" * LONG + "0,5,3", {}, f"Line {LONG + 3} has more cells"),
        ("Study\nx,y\n" + "1,2,\n" * LONG + "0,5,3", {}, f"Line {LONG + 3} has more cells"),
        ('x,y\n1,2\n3,"a\n4,5', {}, "Close its quotes"),
        ("x;y\n0.5;1\n0,5;2", {}, "decimal point in '0.5' and a decimal comma in '0,5'"),
        ("x," * 20_000 + "\n1", {}, "columns are more than the limit"),
        ("x," * 16_000 + "\n1" * 20_000, {}, "cells in a file are more than the limit"),
        (TEXT, {"sheet": "a"}, "has no sheets"),
        (TEXT, {"encoding": "klingon"}, "no encoding 'klingon'"),
        (TEXT, {"sep": "::"}, "one character"),
        (TEXT, {"decimal": ";"}, "decimal must be"),
        (TEXT, {"skiprows": -1}, "whole number"),
        (TEXT, {"skiprows": 99}, "skiprows leaves"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused(read, content, options, message):
    with pytest.raises(od.InputError, match=message):
        read(content, **options)


def test_a_bad_path_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    for path, message in [
        (tmp_path / "huge.csv", "bytes in a file are more than the limit"),
        (tmp_path / "absent.csv", "Check the path"),
        (tmp_path, "folder"),
        ("a\0b", "Check the path"),
        (3, "must be a str or a Path"),
    ]:
        with pytest.raises(od.InputError, match=message):
            od.read_table(path)


@pytest.mark.parametrize("rows", [2**18 - 1, 2**18])
def test_a_long_file_is_read_alike_in_all_its_parts(read, rows):
    # pandas reads 2¹⁸ rows of this width at a time.
    with pytest.raises(od.InputError, match=f"Line {rows + 2} has more cells"):
        read("x,y\n" + "1,2\n" * rows + "0,5,3\n1,2")
    assert read("x,y\n" + "1,01\n" * rows + "2,A \n")["y"].unique().tolist() == ["01", "A"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_labels_are_cleaned_far_down_a_file(read, encoding):
    names = [f"run {row}" for row in range(5 * LONG)]
    text = lines("name,x", *(f"{name},1" for name in names), "Köln\xa0,1", "last ,1", '" ",', "")
    assert read(text.encode(encoding))["name"].tolist() == [*names, "Köln", "last"]


def test_a_letter_may_straddle_the_pieces_of_a_scan(read):
    # Five bytes to a row, so that some piece whose size is a power of two ends within an ü.
    text = "name\n" + "üü\n" * 110_000
    assert read(text)["name"].unique().tolist() == ["üü"]
    with pytest.raises(od.InputError, match="Line 110002 is not in the encoding utf-8"):
        read(text.encode() + b"S\xfcd")


CELLS = {
    "whole": ["1", "25", "-300", "", "NA"],
    "fraction": ["0,5", "12,125", "3", "1,5e3"],
    "grouped": ["1.200", "999", "-12.345.678", "1.234,5"],
    "stray": ["1.200", "1.20", "0.123", "1234.567", "1,5.000", "1.2000", "1e1.000", ".500"],
    "text": ["a", " b ", "7", '"c;d"', '"e\n1;2;3"', '5" pipe', "TRUE", "x 1.200"],
    "truth": ["TRUE", "FALSE", ""],
    "too long": ["1"] * 20 + ["1;2"],
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_FILES", 40))))
def test_the_shortcuts_for_long_files_change_nothing(seed, read, monkeypatch):
    rng = np.random.default_rng(seed)
    kinds = ["fraction", *rng.choice(list(CELLS), 2)]
    columns = [rng.choice(rng.choice(CELLS[kind], 3), 12) for kind in kinds]
    text = "\n".join(["u;v;w", "0,5;1;1", *map(";".join, zip(*columns, strict=True))])
    monkeypatch.setattr("pyomo_design.tables.files.delimited.SAMPLE", 3)

    def outcome():
        try:
            return read(text, sep=";").to_csv()
        except od.InputError as error:
            return str(error)

    with monkeypatch.context() as patch:
        patch.setattr("pyomo_design.tables.files.delimited.thousands_mark", lambda *_: None)
        plainly = outcome()
    monkeypatch.setattr("pyomo_design.tables.files.body._PART", int(rng.integers(5, 40)))
    assert outcome() == plainly
