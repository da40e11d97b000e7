"""A file that is cut off, damaged, foreign or too new is named as such."""

import json
from pathlib import Path

import pytest

import pyomo_design as od

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved é.json"


def test_a_file_cut_off_anywhere(path):
    data = (FORMAT_1 / "design.json").read_bytes().rstrip()
    inside_a_letter = data.index("錠".encode()) + 1
    for size in [*range(40), *range(40, len(data), 13), inside_a_letter, len(data) - 1]:
        path.write_bytes(data[:size])
        with pytest.raises(od.InputError, match="cut off"):
            od.load(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'{"weights": [1]}', "not a pyomo_design file"),
        (b"[1, 2]", "not a pyomo_design file"),
        (b"time,weight\n1,1\n", "not a pyomo_design file"),
        (b"\x80\x04\x95\x02K\x01.", "not a pyomo_design file"),
        (b'{"format": "pyomo_design", "version": 3}', "version 3, which is newer.* Upgrade"),
        (b'{"format": "pyomo_design", "version": true}', "damaged"),
        (b'{"format": "pyomo_design", "version": 1, "kind": []}', "damaged"),
        (b'{"format": "pyomo_design", "version": 1, "version": 1}', "key is repeated"),
        (b'{"format": "pyomo_design", "version": 1, "kind": "checkpoint"}', "holds a checkpoint"),
        (b'{"format": "pyomo_design", "caf\xe9": 1, "version": 1}', "legacy encoding"),
    ],
)
def test_another_file_is_named_for_what_it_is(data, message, path):
    path.write_bytes(data)
    with pytest.raises(od.InputError, match=message) as caught:
        od.load(path)
    assert path.name in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.2857", "0.2957"),
        ("[1, 2, 4]", "[1, 2, 5]"),
        ("[1, 2, 4]", "[-1, -2, -4]"),
        ("1.4, ", ""),
        ("1.4", '"1,4"'),
        ("1.4", "null"),
        ("[10, ", "[10.5, "),
        ("[10, ", "[100000, "),
        ("[0, 2, 0]", "[0, 3, 0]"),
        ("Europe/Prague", "Europe/Atlantis"),
        ("Int16", "Int17"),
    ],
)
def test_a_damaged_value_is_refused(old, new, path):
    text = (FORMAT_1 / "design.json").read_text("utf-8")
    path.write_text(text.replace(old, new, 1), "utf-8")
    with pytest.raises(od.InputError, match="is damaged"):
        od.load(path)


def without_one_part(node):
    """Copies of a document, each without one key or one item of a list."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield {k: v for k, v in node.items() if k != key}
            yield from (node | {key: part} for part in without_one_part(child))
    elif isinstance(node, list) and node:
        yield node[1:]
        for position, child in enumerate(node):
            for part in without_one_part(child):
                yield [*node[:position], part, *node[position + 1 :]]


def test_a_missing_part_is_refused(path):
    document = json.loads((FORMAT_1 / "design.json").read_bytes())
    opened = []
    for damaged in without_one_part(document):
        path.write_text(json.dumps(damaged))
        try:
            opened.append(od.load(path).points[7].iloc[2])
        except od.InputError:
            continue
    assert opened == [(None,)]  # A shorter tuple is a valid cell.
