"""The page on the API, and the table of sizes, agree with the code."""

import dataclasses
import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import pyomo_design as od
from pyomo_design import checks

DOCS = Path(__file__).parents[2] / "docs"
ROW = re.compile(r"^\| `([\w.]+)(\(.*?\))?` \|(.*)", re.M)
ROWS = {name: rest for name, *rest in ROW.findall((DOCS / "api.md").read_text("utf-8"))}


def test_every_public_name_has_a_row():
    assert {name.split(".")[0] for name in ROWS} == set(od.__all__)
    assert {f"plots.{name}" for name in od.plots.__all__} <= set(ROWS)


@pytest.mark.parametrize("name", [name for name, (arguments, _) in ROWS.items() if arguments])
def test_the_arguments_are_the_real_ones(name):
    signature = inspect.signature(attrgetter(name)(od))
    bare = [
        inspect.Parameter(argument.name, argument.kind)
        for argument in signature.parameters.values()
        if argument.name != "self"
    ]
    assert ROWS[name][0] == str(inspect.Signature(bare))


@pytest.mark.parametrize("name", [n for n in od.__all__ if inspect.isclass(getattr(od, n))])
def test_every_member_of_a_class_is_mentioned(name):
    kind = getattr(od, name)
    members = {member for member in vars(kind) if not member.startswith("_")}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    text = ROWS.get(name, ["", ""])[1]
    assert not {m for m in members if f"`{m}`" not in text and f"{name}.{m}" not in ROWS}


def test_every_limit_on_size_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|$", (DOCS / "limits.md").read_text("utf-8"), re.M)
    limits = [f"{limit:,}" for name, limit in vars(checks).items() if name.startswith("MAX_")]
    assert sorted(stated) == sorted(limits)
