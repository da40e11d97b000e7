"""Pictures call candidates by their labels, and no label covers another."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pyomo_design as od

PLUME = od.Regression(lambda x, y, u: np.exp(-((x - u) ** 2) - y**2), {"u": 0})
WORST = od.ExtendedE(PLUME, od.FiniteSet({"u": [-1, 1]}))
SITES = pd.DataFrame({"x": [0.5, 1, 2], "y": [0, 1, 0.5]})
TOWNS = ["Graz", "Brno", "Nice"]


def new_axes():
    return Figure(dpi=50, layout="constrained").subplots()


def words(texts):
    return [text.get_text() for text in texts if text.get_visible()]


def overprinted(texts):
    boxes = [text.get_window_extent() for text in texts if text.get_visible()]
    return any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("table", "options", "names"),
    [
        (SITES.set_axis(TOWNS), {}, TOWNS),
        (SITES.assign(soil=["clay", "clay", "sand"], name=TOWNS), {}, TOWNS),
        (SITES.assign(soil="clay", town=TOWNS), {}, TOWNS),
        (SITES.assign(id=[7, 8, 9]).set_index("id"), {}, ["7", "8", "9"]),
        (SITES.assign(town=TOWNS, id=[7, 8, 9]), {"labels": "id"}, ["7", "8", "9"]),
    ],
)
def test_each_picture_names_the_candidates(table, options, names):
    design = od.Design(table, [3, 0, 1])
    ax = od.plots.design(PLUME, design, ax=new_axes(), **options)
    assert words(ax.texts) == [f"{names[0]}: 0.75", f"{names[2]}: 0.25"]
    unlabelled = od.Design(SITES, [3, 0, 1])
    ax = od.plots.equivalence(WORST, unlabelled, table, ax=new_axes(), **options)
    assert {text.get_text(): text.xy for text in ax.texts} == {
        names[0]: (0.5, 0),
        names[2]: (2, 0.5),
    }
    ax = od.plots.rivals(WORST, design, candidates=table, count=1, ax=new_axes(), **options)
    assert words(ax.get_xticklabels()) == names
    assert [line.get_xdata()[0] for line in ax.lines[2:]] == [names[0], names[2]]


def test_rows_at_one_place_share_a_caption():
    index = pd.MultiIndex.from_tuples([("Graz", 1), ("Graz", 2), ("Brno", 1)])
    table = pd.DataFrame({"x": [1, 1, 2], "y": 0, "cost": [1, 2, 3]}, index=index)
    ax = od.plots.design(PLUME, od.Design.from_counts(table, [1, 2, 4]), ax=new_axes())
    assert words(ax.texts) == ["Graz, 1; Graz, 2: 3", "Brno, 1: 4"]


def test_close_values_keep_a_place_each():
    table = {"x": [1, 1 + 1e-8], "y": [0, 0]}
    ax = od.plots.rivals(WORST, od.Design(table), ax=new_axes())
    assert len(ax.get_xticks()) == 2


def test_a_crowd_of_captions_stays_apart_at_any_size():
    places = np.random.default_rng(0).normal(size=(24, 2)) * np.repeat([[1], [0.05]], 12, axis=0)
    table = pd.DataFrame(places, columns=["x", "y"]).rename(index="site {}".format)
    ax = od.plots.design(PLUME, od.Design(table, np.arange(1, 25)), ax=new_axes())
    for size, least in [((9, 6), 24), ((3, 2.5), 5)]:
        ax.figure.set_size_inches(size)
        ax.figure.draw_without_rendering()
        assert not overprinted(ax.texts)
        assert len(words(ax.texts)) >= least
        assert "site 23: 0.08" in words(ax.texts)


@pytest.mark.parametrize("count", [3, 12, 200])
def test_names_on_an_axis_stay_apart_and_those_of_the_support_stay(count):
    probes = [f"thermocouple {number}" for number in range(count)]
    table = pd.DataFrame({"probe": probes, "a": np.arange(1, count + 1)})
    model = od.Regression.from_sensitivities(table, by="probe")
    design = od.Design({"probe": [probes[1], probes[-1]]})
    ax = od.plots.design(model, design, candidates=table, ax=new_axes())
    ax.figure.draw_without_rendering()
    ticks = ax.get_xticklabels()
    assert not overprinted(ticks)
    assert {probes[1], probes[-1]} <= set(words(ticks))
    assert len(ticks) >= min(count, 12)


def test_an_unknown_column_of_labels_is_refused():
    with pytest.raises(od.InputError, match="no column 'town'"):
        od.plots.design(PLUME, od.Design(SITES), labels="town")
