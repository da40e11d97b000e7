"""Saved designs and results come back whole."""

import dataclasses
import datetime as dt
import json
import os
import struct
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from problems import CORNERS, EX2

import pyomo_design as od

TIMES = pd.to_datetime(["2024-10-27 00:30:00.000000001", "2024-10-27 01:30:00.000000000", None])
CELLS = [
    *(None, True, 1, 1.0, "1", -0.0, np.nan, np.inf, "nan", 10**30, pd.NA, pd.NaT, b"\xff"),
    *((1, ("a", 2.5)), [1, None], {"float": 1, 2: ()}, np.int8(3), np.float32(0.1), np.True_),
    *(np.float64(2), np.str_("a"), Decimal("1.10"), Fraction(1, 3), dt.date(2024, 2, 29)),
    *(dt.time(8, 30), dt.datetime(2024, 1, 1, 8), dt.timedelta(hours=1), pd.Timedelta(1)),
    *(pd.Timestamp("2024-01-01", tz="Asia/Tokyo"), pd.Period("2024Q1"), pd.Interval(0, 1)),
]
COLUMNS = {
    "float64": [0.1 + 0.2, 5e-324, -1.7976931348623157e308],
    "not finite": [np.nan, -np.inf, -0.0],
    "float32": np.array([0.1, np.inf, 1e-45], dtype=np.float32),
    "float16": np.array([0.1, np.nan, 2], dtype=np.float16),
    "int8": np.array([-128, 0, 127], dtype=np.int8),
    "int64": [-(2**63), 2**53 + 1, 2**63 - 1],
    "uint64": np.array([0, 1, 2**64 - 1], dtype=np.uint64),
    "bool": [True, False, True],
    "Int64": pd.array([2**53 + 1, None, 0], dtype="Int64"),
    "UInt8": pd.array([255, None, 0], dtype="UInt8"),
    "Float32": pd.array([0.1, None, np.inf], dtype="Float32"),
    "boolean": pd.array([True, None, False], dtype="boolean"),
    "text": ["таблетка 錠剤 💊", 'قرص\n"\\\u2028', None],
    "string": pd.array(["007", None, "nan"], dtype="string"),
    "text as objects": pd.Series(["a", "\udc80", "b"], dtype=object),
    "times as objects": pd.Series(list(TIMES), dtype=object),
    "ordered": pd.Categorical(["low", None, "high"], ["low", "mid", "high"], ordered=True),
    "categories of numbers": pd.Categorical([3, 1, 3], [3, 2, 1]),
    "mixed categories": pd.Categorical([1, "1", 1], [1, "1"]),
    "bins": pd.cut([1, 5, 9], [0, 2.5, 10]),
    "naive": TIMES,
    "seconds": np.array(["0001-01-01", "9999-12-31", "NaT"], dtype="datetime64[s]"),
    "UTC": TIMES.tz_localize("UTC"),
    "clock change": TIMES.tz_localize("UTC").tz_convert(ZoneInfo("Europe/Prague")),
    "offset": TIMES.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=45))),
    "timedelta": pd.to_timedelta([1, None, -(10**17) - 1]),
    "period": pd.PeriodIndex(["2024-01", None, "1900-12"], freq="M"),
}
LABELS = {
    "range": pd.RangeIndex(10, 1, -3, name="n"),
    "text": pd.Index(["α", "б", "丙"], name="名"),
    "repeated": pd.Index([7, 7, 2], dtype="int16"),
    "floats": pd.Index([0.1, np.nan, 2]),
    "mixed": pd.Index([1, "1", None], name=3),
    "tuples": pd.Index([(1, 2), (3, 4), (5, 6)], tupleize_cols=False, name=("a", 1)),
    "levels": pd.MultiIndex.from_arrays([["b", "a", None], [2, 2, 1]], names=["site", None]),
    "categorical": pd.CategoricalIndex(["b", "a", "b"], ["c", "b", "a"], ordered=True),
    "days": pd.date_range("2024-03-30", periods=3, tz="Europe/London", name="day"),
    "nullable": pd.Index([1, None, 3], dtype="Int32"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved é.json"


@pytest.fixture(scope="module")
def result():
    m = od.build_model(od.ExtendedE(EX2, od.FiniteSet({"a": [1, -1], "b": [0, 1]})), CORNERS)
    m.rozpočet = pyo.Constraint(expr=od.weighted_sum(m, "x1") <= 0.25)
    m.floor = pyo.Constraint(expr=od.add_criterion(m, "d", od.DOptimal(EX2)).t >= 0.1)
    return od.solve(m)


def again(item, path):
    od.save(item, path)
    return od.load(path)


def identity(value):
    return type(value), struct.pack("d", value) if isinstance(value, float) else repr(value)


def assert_same(found, expected):
    if isinstance(expected, od.Design):
        for part in ("points", "weights", "counts"):
            assert_same(getattr(found, part), getattr(expected, part))
    elif dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        for key in expected:
            assert_same(found[key], expected[key])
    elif isinstance(expected, pd.DataFrame):
        strict = {"check_exact": True, "check_index_type": True, "check_column_type": True}
        pd.testing.assert_frame_equal(found, expected, **strict)
        assert found.attrs == expected.attrs
        for (_, one), (_, other) in zip(found.items(), expected.items(), strict=True):
            assert list(map(identity, one)) == list(map(identity, other))
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, check_exact=True, check_index_type=True)
    elif isinstance(expected, np.ndarray):
        assert (found.dtype, found.tobytes()) == (expected.dtype, expected.tobytes())
    else:
        assert identity(found) == identity(float(expected) if type(found) is float else expected)


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_comes_back_whole(kind, path):
    table = pd.DataFrame({"x": [1, 2, 3], kind: COLUMNS[kind]})
    assert_same(again(od.Design(table), path).points, table.set_axis(od.Design(table).points.index))


def test_cells_of_mixed_types_come_back_whole(path):
    table = pd.DataFrame({"x": range(len(CELLS)), "cell": pd.Series(CELLS, dtype=object)})
    found = again(od.Design(table), path).points["cell"]
    assert list(map(identity, found)) == list(map(identity, CELLS))


@pytest.mark.parametrize("axis", ["index", "columns"])
@pytest.mark.parametrize("kind", LABELS)
def test_labels_come_back_whole(kind, axis, path):
    table = pd.DataFrame(np.arange(9.0).reshape(3, 3)).set_axis(LABELS[kind], axis=axis)
    table.attrs = {"units": {"x": "µg"}}
    design = od.Design(table)
    found = again(design, path)
    assert_same(found, design)
    assert list(map(identity, getattr(found.points, axis))) == list(map(identity, LABELS[kind]))


def test_pyarrow_text_comes_back_whole(path):
    pytest.importorskip("pyarrow")
    design = od.Design({"x": [1, 2], "site": pd.array(["a", None], dtype="string[pyarrow]")})
    assert_same(again(design, path), design)


def test_weights_and_counts_keep_every_bit(path):
    rng = np.random.default_rng(0)
    for size in (1, 3, 7, 1000):
        design = od.Design(rng.random(size), rng.random(size) ** 20)
        assert_same(again(design, path), design)
        assert_same(again(design.round(1001), path), design.round(1001))


def test_a_result_comes_back_whole(result, path):
    assert list(result.criteria) == ["t", "d"]
    assert result.shadow_prices["rozpočet"] > 0
    assert len(result.worst_case) * len(result.history) > 0
    assert_same(again(result, path), result)
    assert repr(od.load(str(path))) == repr(result)


@pytest.mark.parametrize("status", [each for each in od.Status if each != "optimal"])
def test_a_result_without_a_design_comes_back_whole(result, status, path):
    empty = dataclasses.replace(
        result,
        status=status,
        design=None,
        value=np.nan,
        bound=-np.inf,
        gap=np.inf,
        criteria={},
        shadow_prices=pd.Series(dtype=float, name="shadow_price"),
        history=pd.DataFrame(columns=result.history.columns),
        message="není",
    )
    assert_same(again(empty, path), empty)


def test_an_optimal_result_without_a_value_is_neither_saved_nor_loaded(result, path):
    with pytest.raises(od.InputError, match=r"not saved.*called optimal"):
        od.save(dataclasses.replace(result, value=np.nan), path)
    od.save(result, path)
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | {"value": "nan"}))
    with pytest.raises(od.InputError, match="damaged: it is called optimal"):
        od.load(path)


def test_the_file_is_strict_json(path):
    od.save(od.Design({"x": [1, 2], "µ": [np.nan, np.inf]}), path)
    text = path.read_text("utf-8")
    document = json.loads(text, parse_constant=pytest.fail)
    assert [document[key] for key in ("format", "version", "kind")] == ["pyomo_design", 2, "design"]
    assert "µ" in text


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1j, 2], "complex128 in the column 'extra'"),
        ([object(), 1], "the object .* in the column 'extra'"),
        ([{1}, 1], "the set"),
        ([od.Status.optimal, 1], "the Status"),
        (pd.arrays.SparseArray([0, 1]), "Sparse"),
        ([dt.time(8, tzinfo=ZoneInfo("Asia/Tokyo")), 1], "the time"),
        (pd.Series(["\ud83d" + chr(0xDC8A), 1]), "would come back changed"),
    ],
)
def test_what_cannot_be_stored_leaves_the_file_alone(column, message, path):
    path.write_text("earlier work")
    with pytest.raises(od.InputError, match=message):
        od.save(od.Design({"x": [1, 2], "extra": column}), path)
    assert path.read_text() == "earlier work"
    assert list(path.parent.iterdir()) == [path]


def test_a_write_that_fails_leaves_the_file_alone(result, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("earlier work")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(od.InputError, match="No space left"):
        od.save(result, path)
    assert path.read_text() == "earlier work"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_saving_again_keeps_a_link_and_the_permissions(result, path):
    path.touch(0o600)
    (link := path.with_name("link.json")).symlink_to(path)
    od.save(result, link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert_same(od.load(path), result)


def test_bad_arguments(result, path):
    for call, message in [
        (lambda: od.save(path, result), "first argument of save must be a Design or Result"),
        (lambda: od.save(result, None), "path must be"),
        (lambda: od.save(result, path.parent), "folder"),
        (lambda: od.save(result, path / "below.json"), "cannot be written"),
        (lambda: od.load(path), "cannot be read"),
        (lambda: od.load(path.parent), "cannot be read"),
        (lambda: od.load(3), "path must be"),
    ]:
        with pytest.raises(od.InputError, match=message):
            call()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_file_that_an_editor_saved_again(result, encoding, path):
    od.save(result, path)
    document = json.loads(path.read_bytes(), parse_float=lambda text: as_javascript(float(text)))
    text = json.dumps(document, indent="\t", sort_keys=True, ensure_ascii=False)
    data = text.replace("\n", "\r\n").encode(encoding)
    path.write_bytes(data)
    assert_same(od.load(path), result)
    path.write_bytes(data[:-21])
    with pytest.raises(od.InputError, match="cut off"):
        od.load(path)


def as_javascript(number):
    return int(number) if number.is_integer() and str(number) != "-0.0" else number
