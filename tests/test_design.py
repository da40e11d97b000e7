"""Designs, and the records that hold them: immutable, picklable, and safe to show."""

import copy
import itertools
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import pyomo_design as od

D = od.DOptimal(od.Regression.linear(lambda x: [1, x]))
LABELS = ["<b>", "$x$", "a &amp; b", "</td><script>", r"\(y\)"]


@pytest.fixture(scope="module")
def result():
    return od.optimize(D, {"x": [0, 1, 2]}, runs=3)


def test_weights_are_equal_by_default_and_sum_to_one():
    assert od.Design([1, 2, 3, 4]).weights.tolist() == [0.25] * 4
    design = od.Design({"x": [1, 2]}, [3, 1])
    assert design.counts is None
    assert design.to_frame().to_dict("list") == {"x": [1, 2], "weight": [0.75, 0.25]}


def test_equal_rows_merge_and_weightless_ones_go():
    table = {"x": [2, 0.0, 2, -0.0, 2, 5], "site": ["a", None, "a", None, "b", "a"]}
    design = od.Design.from_counts(table, [1, 2, 3, 4, 6, 0])
    assert design.points["x"].tolist() == [2, 0, 2]
    assert design.counts.tolist() == [4, 6, 6]
    assert design.weights.tolist() == [0.25, 0.375, 0.375]
    assert design.to_frame()["count"].tolist() == [4, 6, 6]


def test_rows_that_only_print_alike_stay_apart():
    assert len(od.Design([1.0, np.nextafter(1, 2)]).weights) == 2
    assert len(od.Design({"x": [1, 1, 1], "tags": [[1], [2], [1]]}).weights) == 2


def test_a_series_of_weights_is_matched_by_label():
    table = pd.DataFrame({"x": [1, 2]}, index=["a", "b"])
    assert od.Design(table, pd.Series({"b": 3, "a": 1})).weights.tolist() == [0.25, 0.75]


def test_a_column_called_weight_is_kept():
    frame = od.Design.from_counts({"weight": [70, 80], "count": [5, 6]}, [1, 3]).to_frame()
    assert frame.to_numpy().tolist() == [[70, 5, 0.25, 1], [80, 6, 0.75, 3]]


@pytest.mark.parametrize(
    ("make", "amounts", "message"),
    [
        (od.Design, [1, -1], "must not be negative"),
        (od.Design, [0, 0], "sum to 0"),
        (od.Design, [1, np.nan], "missing value"),
        (od.Design, [1, np.inf], "infinite"),
        (od.Design, [1e308, 1e308], "too large"),
        (od.Design, [1, 2, 3], "one number for each"),
        (od.Design, "weight", "one number for each"),
        (od.Design, ["a", "b"], "must hold numbers"),
        (od.Design.from_counts, [1.5, 2], "whole numbers"),
        (od.Design.from_counts, [1e19, 2], "limit"),
    ],
)
def test_bad_amounts_are_refused(make, amounts, message):
    with pytest.raises(od.InputError, match=message):
        make([1, 2], amounts)


def test_fractions_of_a_run_do_not_add_up_to_a_whole_one():
    with pytest.raises(od.InputError, match="whole numbers"):
        od.Design.from_counts([1, 1], [0.5, 0.5])


@pytest.mark.parametrize(
    "clone", [lambda d: d, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_a_design_cannot_be_changed(clone):
    table, counts = pd.DataFrame({"x": [1.0, 2.0]}), np.array([1.0, 3.0])
    design = clone(od.Design.from_counts(table, counts))
    assert (table["x"].tolist(), counts.tolist()) == ([1, 2], [1, 3])
    for frame in (table, design.points, design.to_frame()):
        frame.iloc[:, :] = 9
        frame.index.name = "changed"
    counts[:] = 9
    for array in (design.weights, design.counts):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9
        array.flags.writeable = True
        array[0] = 9
    for name in ("points", "weights", "counts", "other"):
        with pytest.raises(AttributeError):
            setattr(design, name, None)
    assert design.to_frame().to_numpy().tolist() == [[1, 0.25, 1], [2, 0.75, 3]]
    assert design.points.index.name is None


def test_equality():
    design = od.Design([1, 2], [1, 3])
    assert len({design, od.Design([1, 2], [0.25, 0.75])}) == 1
    assert design not in [od.Design([1, 2]), od.Design([1, 3], [1, 3]), design.round(4), None]


def apportionments(size, runs):
    cuts = np.array(list(itertools.combinations(range(1, runs), size - 1)), dtype=int)
    return np.diff(cuts, prepend=0, append=runs)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_rounding_has_the_best_efficiency_bound_of_all_apportionments(size):
    rng = np.random.default_rng(size)
    for weights in (np.ones(size), rng.random(size), rng.random(size) ** 12, 1 + np.arange(size)):
        design = od.Design(range(size), weights)
        for runs in range(size, 14):
            counts = design.round(runs).counts
            best = (apportionments(size, runs) / weights).min(1).max()
            assert counts.sum() == runs
            assert (counts / weights).min() == pytest.approx(best, rel=1e-9)
            # Pukelsheim and Rieder's condition for an efficient apportionment.
            assert ((counts - 1) / weights).max() <= (counts / weights).min() * (1 + 1e-9)
        assert design == od.Design(range(size), weights)


def test_rounding_at_the_extremes():
    assert od.Design([1]).round(5).counts.tolist() == [5]
    assert od.Design([1, 2], [1, 1e-320]).round(5).counts.tolist() == [4, 1]
    assert od.Design([1, 2], [1, 3]).round(10**12).counts.tolist() == [25 * 10**10, 75 * 10**10]


@pytest.mark.parametrize(
    ("runs", "message"),
    [(2, "2 runs are fewer than the 3 support points"), (10**30, "limit")]
    + [(runs, "whole number") for runs in (0, -1, 3.5, True, "4", None, np.nan)],
)
def test_bad_runs_are_refused(runs, message):
    with pytest.raises(od.InputError, match=message):
        od.Design([1, 2, 3]).round(runs)


def test_results_cannot_be_changed(result):
    evaluation = result.criteria["t"]
    before = pickle.dumps(result)
    for record in (result, evaluation):
        for name in ("value", "worst_case", "proved", "other"):
            with pytest.raises(AttributeError):
                setattr(record, name, 0)
    for table in (result.history, result.worst_case, evaluation.worst_case):
        table.iloc[:, :] = -7
    prices = result.shadow_prices
    prices["new"] = 1.0
    result.criteria.clear()
    kept = pickle.loads(before)
    assert repr(result) == repr(kept)
    assert result.history.equals(kept.history)
    assert result.worst_case.equals(kept.worst_case)
    assert result.shadow_prices.equals(kept.shadow_prices)


def test_results_can_be_pickled(result):
    found = pickle.loads(pickle.dumps(result))
    assert found.value == pytest.approx(np.sqrt(8 / 9))
    assert found.design == result.design
    assert found.status is od.Status.optimal
    assert pickle.loads(pickle.dumps(result.criteria["t"])).value == found.value


class Page(HTMLParser):
    """The tags of some HTML, and the texts in it that MathJax is told to leave alone."""

    def __init__(self, item):
        super().__init__()
        self.tags, self.texts, self.classes = set(), [], set()
        self.feed(item._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "table":
            self.classes = set(dict(attrs)["class"].split())

    def handle_endtag(self, tag):
        if tag == "table":
            self.classes = set()

    def handle_data(self, data):
        if self.classes >= {"tex2jax_ignore", "mathjax_ignore"}:
            self.texts.append(data)


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text_in_a_notebook(label):
    table = pd.DataFrame({"x": [0, 1], label: [label, "plain"]}).rename_axis(columns=label)
    m = od.build_model(D, table)
    od.add_criterion(m, label, D)
    result = od.solve(m)
    named = od.DOptimal(od.Regression.linear(lambda x: [1, x], names=[label, "slope"]))
    evaluation = od.evaluate(named, result.design)
    for item, times in ((result.design, 2), (result, 3), (evaluation, 1)):
        page = Page(item)
        assert page.tags <= {"table", "thead", "tbody", "tr", "th", "td"}
        assert page.texts.count(label) >= times
        assert label in repr(item)


def test_a_large_design_shows_only_its_ends():
    design = od.Design(np.arange(1000) + 0.5)
    assert len(repr(design).splitlines()) < 70
    assert {"0.5", "999.5"} <= set(Page(design).texts)
    assert "500.5" not in Page(design).texts
