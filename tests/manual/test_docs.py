"""The code in the manual runs and prints what the manual shows, and its links lead somewhere."""

import inspect
import math
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

from pyomo_design.driver.cutting.loop import cutting_planes

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("solvers.md"), *ROOT.glob("docs/*.md")])

FENCED = re.compile(r"^```.*?^```$", re.M | re.S)
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```$(?:\s*^```text\n(?P<shown>.*?)^```$)?", re.M | re.S
)
NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def lines(output):
    """The lines to compare. The gap depends on the path that the solver took."""
    return [line for line in output.splitlines() if line.split()[:1] not in ([], ["gap"])]


def same_line(printed, shown):
    """Words agree apart from spacing, and numbers to about four digits.

    The rows of a design get two digits fewer: weights are only fixed to the root of the gap.
    """
    tolerance = 5e-4 if NUMBER.sub("", shown).strip() else 1e-2
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    words = [["".join(part.split()) for part in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(
        math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=1e-12)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def same_output(printed, shown):
    ours, theirs = lines(printed), lines(shown)
    return len(ours) == len(theirs) and all(map(same_line, ours, theirs))


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@each_page
@pytest.mark.usefixtures("empty_folder")
def test_the_examples_print_what_is_shown(page, capsys):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        line = text.count("\n", 0, example.start("code"))
        # The blank lines make a traceback point into the page.
        exec(compile("\n" * line + example["code"], page, "exec"), namespace)
        printed = capsys.readouterr().out
        if example["shown"] is not None and not same_output(printed, example["shown"]):
            pytest.fail(f"{page.name}:{line} prints\n{printed}\nbut shows\n{example['shown']}")


@each_page
def test_relative_links_resolve(page):
    broken = []
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}".rstrip("#"))
    assert not broken


def test_the_architecture_page_quotes_the_algorithm_as_it_is():
    assert inspect.getsource(cutting_planes) in (ROOT / "docs/architecture.md").read_text("utf-8")


def test_the_architecture_page_names_files_that_exist():
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", prose(ROOT / "docs/architecture.md"))
    homes = [
        ROOT / each
        for each in ("", "pyomo_design", "pyomo_design/driver", "pyomo_design/responses")
    ]
    assert len(paths) > 20
    assert not [path for path in paths if not any((home / path).exists() for home in homes)]


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("value 0.250661\ngap 3e-08\n\nx1   -2.0", True),
        ("value 0.2510\nx1 -2", False),
        ("value 0.250664\nx1 2", False),
        ("value 0.250664\nx2 -2", False),
        ("bound 0.250664\nx1 -2", False),
        ("value 0.250664", False),
    ],
)
def test_the_comparison_forgives_only_spacing_late_digits_and_the_gap(printed, same):
    assert same_output(printed, "value  0.250664\ngap  1e-07\nx1 -2\n") == same
