"""Untidy tables give what a clean one gives, or a message that says how to read the file."""

import copy
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest

import pyomo_design as od

LINE = od.Regression.linear(lambda dose: [1, dose])
D = od.DOptimal(LINE)
DECAY = od.Regression(lambda time, a, k: a * np.exp(-k * time), {"a": 1.0, "k": 1.0})
BEST = np.sqrt(0.2 * 0.8)
"""With a mean cost of at most 12, a share of 0.2 goes to dose 1 and the rest to dose 0."""


def doses(rows=11):
    dose = np.linspace(0, 1, rows)
    return pd.DataFrame({"dose": dose, "cost": 10 + 10 * dose})


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def budget(values):
    def constrain(m):
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, values) <= 12)

    return constrain


def with_empty_rows(table, **options):
    lines = table.to_csv(index=False).splitlines()
    return read("\n".join([lines[0], ",", *lines[1:4], " , ", *lines[4:], ","]), **options)


def shuffled(table):
    return table.sample(frac=1, random_state=1)


UNTIDY = {
    "case": lambda t: t.rename(columns=str.upper),
    "spaces": lambda t: t.rename(columns=lambda name: f"\ufeff {name.title()}\xa0"),
    "empty rows": with_empty_rows,
    "empty rows, as text": lambda t: with_empty_rows(t, dtype=str, keep_default_na=False),
    "empty rows, as categories": lambda t: with_empty_rows(t, dtype="category"),
    "empty rows, astype(str)": lambda t: with_empty_rows(t).astype(str),
    "empty columns": lambda t: t.assign(**{"Unnamed: 2": np.nan, "notes": None, "": " "}),
    "saved index": lambda t: read(t.to_csv()),
    "text": lambda t: t.map(lambda value: f' "{value!r}" '),
    "some text": lambda t: t.astype(object).where(t > 0.5, t.astype(str)),
    "nullable": lambda t: t.convert_dtypes(),
    "categorical": lambda t: t.astype("category"),
    "shuffled": shuffled,
    "text index": lambda t: shuffled(t.rename(index=lambda i: f"run {i}")),
    "repeated index": lambda t: t.set_axis(np.arange(len(t)) % 3),
    "two-level index": lambda t: shuffled(t.set_index([t.index % 2, t.index.astype(str)])),
    "repeated rows": lambda t: pd.concat([t, t]),
}


def label(table, name):
    return next(column for column in table if name in column.lower())


def by_function(dose):
    return 10 + 10 * dose


def ways_to_give_costs(table):
    costs = table[label(table, "cost")]
    series = costs.iloc[::-1] if table.index.is_unique else costs
    return ["cost", costs.to_numpy(), series, by_function, lambda cost: cost]


@pytest.mark.parametrize("rows", [11, 1101])
@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_table_gives_the_optimum(kind, rows):
    table = UNTIDY[kind](doses(rows))
    ways = ways_to_give_costs(table)
    before = copy.deepcopy((table, ways))

    def constrain(m):
        # Equalities that repeat one another hold together only if every way gives the same costs.
        m.budget = pyo.ConstraintList()
        for values in ways:
            m.budget.add(od.weighted_sum(m, values) == 12)

    result = od.optimize(D, table, constraints=constrain)
    assert result.value == pytest.approx(BEST, rel=1e-5)
    assert result.design.weights @ result.design.points["dose"] == pytest.approx(0.2)
    pd.testing.assert_frame_equal(table, before[0])
    pd.testing.assert_series_equal(pd.Series(ways[1]), pd.Series(before[1][1]))
    pd.testing.assert_series_equal(ways[2], before[1][2])


@pytest.mark.parametrize("kind", UNTIDY)
def test_each_weight_gets_its_own_cost(kind):
    table = UNTIDY[kind](doses())
    m = od.build_model(D, table)
    weights = np.random.default_rng(0).random(len(m.points))
    for point, weight in zip(m.points, weights, strict=True):
        m.w[point].value = weight
    expected = weights @ (10 + 10 * m.candidates["dose"].loc[list(m.points)])
    for values in [*ways_to_give_costs(table), m.candidates[label(table, "cost")]]:
        assert pyo.value(od.weighted_sum(m, values)) == pytest.approx(expected)


@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_table_serves_as_a_design_and_as_over(kind):
    table, dose = UNTIDY[kind](doses()), np.linspace(0, 1, 11)
    # The costs serve as weights here.
    design = od.Design(table, ways_to_give_costs(table)[2])
    variance = np.cov(dose, aweights=1 + dose, ddof=0)
    assert od.evaluate(D, design).value == pytest.approx(np.sqrt(variance))
    ends = od.Design({"dose": [0, 1]})
    mean = np.mean(2 * dose**2 + 2 * (1 - dose) ** 2)
    assert od.evaluate(od.IOptimal(LINE, over=table), ends).value == pytest.approx(1 / mean)


@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_table_serves_as_parameter_values(kind):
    clean = pd.DataFrame({"a": [1, 2, 0.5, 3], "k": [2, 0.25, 1.5, 3]})
    table, (a, k) = UNTIDY[kind](clean), clean.to_numpy().T
    design = od.Design({"time": [0, 1]})
    misfit = ((a - 1) ** 2 + (a * np.exp(-k) - np.exp(-1)) ** 2) / 2
    found = od.evaluate(od.ExtendedE(DECAY, od.FiniteSet(table)), design)
    assert found.value == pytest.approx(min(misfit / ((a - 1) ** 2 + (k - 1) ** 2)))
    found = od.evaluate(od.DOptimal(DECAY, prior=od.Prior.discrete(table)), design)
    assert found.value == pytest.approx(np.exp(np.mean(np.log(a * np.exp(-k) / 2))))


@pytest.mark.parametrize(
    "points",
    [
        [0, 0.5, 1],
        range(2),
        np.array([0, 1], dtype=np.uint8),
        pd.Series(["0", "1"]),
        pd.Index([0, 1]),
        {"dose": (0, 1), "site": "A"},
        [{"dose": 0}, {"dose": 1}],
        np.array([(0, 5), (1, 6)], dtype=[("dose", float), ("cost", int)]),
        {"dose": ["−０．５", "0.5"]},
        {"dose": [0, 1], 3: [[1], [2]], None: [{}, {}]},
    ],
)
def test_other_forms_of_a_table(points):
    assert od.optimize(D, points).value == pytest.approx(0.5)


def test_names_that_differ_only_in_case_stay_apart():
    model = od.Regression(lambda x, X, k, K: k * x + K * X, {"k": 1, "K": 10})
    assert model.predict({" X": [2], "x ": [3]}) == pytest.approx([23])
    assert model.predict({"X": [2], "x": [3]}, {"k": 5}) == pytest.approx([35])


def test_a_header_matches_in_any_unicode_form():
    model = od.Regression.linear(lambda μg, durée: [μg, durée])
    table = {"\u00b5g": [1, 0], "dure\u0301e": [0, 1]}
    assert od.optimize(od.DOptimal(model), table).value == pytest.approx(0.5)


@pytest.mark.parametrize("rows", [3, 601])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_text_factor(dtype, rows):
    model = od.Regression.linear(lambda dose, form: [1, dose, form == "syrup"])
    table = od.grid(dose=np.linspace(0, 1, rows), form=["tablet", " syrup "])
    result = od.optimize(od.DOptimal(model), table.astype({"form": dtype}))
    assert result.value == pytest.approx((1 / 16) ** (1 / 3), rel=1e-5)
    assert set(result.design.points["form"]) == {"tablet", "syrup"}


def test_labels_that_look_like_numbers_stay_text_in_the_support():
    effects = {"1": [1, 0], "2": [0, 1], "A": [0.1, 0.1]}
    criterion = od.DOptimal(od.Regression.linear(lambda batch: effects[batch], names=["a", "b"]))
    design = od.optimize(criterion, {"batch": ["1", "2", "A"]}).design
    assert design.points["batch"].tolist() == ["1", "2"]
    assert od.evaluate(criterion, design).value == pytest.approx(0.5)


def test_accents_match_however_they_are_stored():
    model = od.Regression(lambda form, a: a * (form == "gélule"), {"a": 1})
    assert model.predict({"form": ["ge\u0301lule", "sirop"]}) == pytest.approx([1, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("twin", ["Tablet", "tablet.", "ｔａｂｌｅｔ"])
def test_levels_that_look_alike_are_pointed_out(twin):
    model = od.Regression.linear(lambda form: [1, form == "tablet"])
    criterion, table = od.DOptimal(model), pd.DataFrame({"form": ["tablet", twin]})
    with pytest.warns(UserWarning, match=f"two levels 'tablet', '{twin}'"):
        od.build_model(criterion, table)
    design = od.optimize(criterion, table.astype("category")).design
    assert od.evaluate(criterion, design).value == pytest.approx(0.5)


def test_false_as_text_is_false():
    model = od.Regression(lambda fed, a: a * np.where(fed, 2, 1), {"a": 1})
    assert model.predict({"fed": ["TRUE", " false"]}) == pytest.approx([2, 1])


def test_other_columns_and_the_index_ride_along():
    table = doses().assign(site=list("abcdefghijk")).rename(index=lambda i: f"r{i}")
    pd.testing.assert_frame_equal(od.optimize(D, table).design.points, table.iloc[[0, -1]])


TEXT = doses().to_csv(index=False)
MISREAD = {
    "semicolons": TEXT.replace(",", ";"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "spaces": TEXT.replace(",", "  "),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', TEXT),
    "title": "Study 12\n" + TEXT,
    "padded title": "Study 12,\n,\n\nMarch,\n" + TEXT,
    "title and semicolons": "Study 12\n" + TEXT.replace(",", ";"),
    "commas that end the rows": re.sub(r"(\d)\n", r"\1,\n", TEXT),
}


def refused_then_read(text, folder, **options):
    with pytest.raises(od.InputError, match="read it with read_table"):
        od.optimize(D, read(text), **options)
    (path := folder / "doses.csv").write_text(text)
    return od.optimize(D, path, **options).value


@pytest.mark.parametrize("kind", MISREAD)
def test_following_the_message_mends_the_file(kind, tmp_path):
    value = refused_then_read(MISREAD[kind], tmp_path, constraints=budget("cost"))
    assert value == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("whole", [",0", ""])
def test_one_column_of_decimal_commas_is_not_read_as_its_decimals(whole, tmp_path):
    text = f"dose\n0,5\n1{whole}\n1,5\n2{whole}\n2,5\n"
    assert refused_then_read(text, tmp_path) == pytest.approx(1)


def test_a_column_that_is_empty_on_the_support_is_no_misreading():
    table = pd.DataFrame({"dose": [0, 1, 2], "yield": [None, 7, None]}, index=[0.5, 1.5, 2.5])
    assert od.evaluate(D, od.optimize(D, table).design).value == pytest.approx(1)


def test_one_column_with_a_repeated_index_is_no_misreading():
    table = pd.DataFrame({"dose": [0, 1, 2]})
    assert od.optimize(D, table.loc[table.index.repeat(2)]).value == pytest.approx(1)
    assert od.optimize(D, table.set_axis([0, 0, 1])).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"dose": [0, np.nan, 1]}, r"missing value \(NaN\) in row 1"),
        (read("dose,cost\n0,1\n,2\n1,3"), "'dose' .* missing value .* row 1"),
        (read("dose\n0\nNone\nlow"), "read_table"),
        ({"dose": pd.array([0, None, 1], dtype="Int64")}, "missing value"),
        ({"dose": ["0", " ", "1"]}, "missing value"),
        ({"dose": [0, np.inf]}, "infinite in row 1"),
        ({"dose": ["0", "-inf"]}, "infinite in row 1"),
        ({"dose": []}, "no rows"),
        ([], "no rows"),
        ({}, "no rows"),
        (read("dose,cost\n,\n,"), "no rows"),
        ({"dosis": [0, 1]}, "no column 'dose'.* Did you mean 'dosis'"),
        (doses().set_index("dose"), "reset_index"),
        (read("0,10\n1,20"), "the columns are '0', '10'"),
        ({"Dose": [0, 1], "DOSE": [2, 3]}, "could each be 'dose'"),
        (read("dose,dose\n0,5\n1,7"), "could each be 'dose'"),
        (pd.DataFrame([[0, 1]], columns=["dose", "dose"]), "could each be 'dose'"),
        ({"dose": [0, 1], "cost": [1]}, "cannot be read as a table"),
        (np.zeros((3, 2)), "no names"),
        (np.array(3.0), "must be a DataFrame"),
        ({0, 1}, "not a set"),
        ("doses.csv", "Check the path"),
        (None, "must be a DataFrame"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(od.InputError, match=message):
        od.optimize(D, table)


@pytest.mark.parametrize("times", [["h", "0", "1"], [0, 1, "h"], [*range(1100), "h"]])
def test_a_word_among_numbers_is_named(times):
    with pytest.raises(od.InputError, match="'h'"):
        od.optimize(od.DOptimal(DECAY), {"time": times})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("price", "no column 'price'"),
        ("site", "holds 'a'"),
        ([1, 2], r"shape \(2,\), but there are 3"),
        ([[1], [2, 3], 4], "must hold numbers"),
        (5, "one number for each"),
        ([1, np.nan, 2], "missing value"),
        (np.ma.array([1.0, 2, 3], mask=[0, 1, 0]), "missing value"),
        (["1,5", "2", "3"], "decimal"),
        (pd.Series([1, 2, 3]), "matched to the points by index, and have no label 'x'"),
        (pd.Series([1, 2, 3, 4], index=list("xyzz")), "repeats a label"),
        ({"x": 1, "y": 2}, "no label 'z'"),
        (pd.Series([1, 2, 3], index=[list("xyz"), list("abc")]), "no label 'x'"),
    ],
)
def test_bad_costs_are_refused(values, message):
    table = pd.DataFrame({"dose": [0, 1, 2], "site": list("abc")}, index=list("xyz"))
    with pytest.raises(od.InputError, match=message):
        od.weighted_sum(od.build_model(D, table), values)


def test_a_series_is_never_matched_by_position():
    table = doses()
    costs = pd.concat([shuffled(table["cost"]), pd.Series([0, 0], index=[99, 99])])
    result = od.optimize(D, table, constraints=budget(costs))
    assert result.value == pytest.approx(BEST, rel=1e-5)
    repeated = table.set_axis(np.arange(11) % 3)
    with pytest.raises(od.InputError, match="repeats a label"):
        od.optimize(D, repeated, constraints=budget(repeated["cost"].iloc[::-1]))


def test_later_changes_to_the_input_have_no_effect():
    table = doses(1101)
    costs = table["cost"].copy()

    def constrain(m):
        budget(costs)(m)
        costs.iloc[:] = 0.0
        table.iloc[:, :] = 0.0

    assert od.optimize(D, table, constraints=constrain).value == pytest.approx(BEST, rel=1e-5)


def test_a_path_or_a_polars_frame_serves_wherever_a_table_does(tmp_path):
    points, guesses = pd.DataFrame({"time": [0, 1]}), pd.DataFrame({"a": [1, 2], "k": [2, 0.5]})

    def values(form):
        design, times = od.Design(form(points), [1, 3]), form(points)
        return [
            od.optimize(od.DOptimal(DECAY), times).value,
            od.evaluate(od.IOptimal(DECAY, over=times), design).value,
            od.evaluate(od.ExtendedE(DECAY, od.FiniteSet(form(guesses))), design).value,
            od.evaluate(od.DOptimal(DECAY, prior=od.Prior.discrete(form(guesses))), design).value,
            od.equivalence(od.DOptimal(DECAY), design, times).maximum,
            *DECAY.predict(times),
        ]

    def path(table):
        table.to_csv(file := tmp_path / f"{table.columns[0]}.csv", sep=";", index=False)
        return file

    def polars(table):
        return pl.DataFrame(table.to_dict("list"))

    expected = values(lambda table: table)
    for form in (path, lambda t: str(path(t)), polars, lambda t: polars(t).lazy()):
        assert values(form) == pytest.approx(expected)


def test_the_columns_of_a_polars_frame():
    table = pl.DataFrame(
        {
            "dose": [0, None, 1],
            "form": pl.Series(["b", None, "a"], dtype=pl.Enum(["b", "a"])),
            "site": ["Graz ", None, None],
            "tags": [[1], None, [2, 3]],
        }
    )
    points = od.optimize(D, table).design.points
    assert points["dose"].tolist() == [0, 1]
    assert points["form"].cat.categories.tolist() == ["b", "a"]
    assert points["site"].dropna().tolist() == ["Graz"]
    assert points["tags"].tolist() == [[1], [2, 3]]
    assert od.optimize(D, pl.Series("dose", [0, 2])).value == pytest.approx(1)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("rows", [11, 1101])
def test_padding_does_not_escape_a_ban(dtype, rows):
    table = doses(rows)
    sites = np.where(table["dose"] > 0.5001, "Graz ", "Brno").astype(object)
    sites[[1, -2, -3]] = None, "Graz", '\xa0"Graz"'
    table["site"] = pd.Series(sites, dtype=dtype)
    before = table.copy()

    def ban(m):
        banned = m.candidates["site"].isin(["Graz"])
        m.ban = pyo.Constraint(expr=od.weighted_sum(m, banned) == 0)

    result = od.optimize(D, table, constraints=ban)
    assert result.value == pytest.approx(0.25, rel=1e-5)
    assert result.design.points["site"].dtype == dtype
    pd.testing.assert_frame_equal(table, before)


def test_labels_that_look_alike_are_pointed_out_in_any_column():
    with pytest.warns(UserWarning, match="two levels 'Graz', 'graz'"):
        od.build_model(D, {"dose": [0, 1], "site": ["Graz", "graz"]})


@pytest.mark.parametrize("labels", [[2, 0, 1], ["c", "a", "b"], [("c", 1), ("a", 2), ("b", 1)]])
def test_pyomo_components_are_matched_by_label(labels):
    table, m = pd.DataFrame({"dose": [0, 1, 2]}, index=pd.Index(labels)), pyo.ConcreteModel()
    m.rows, amounts = pyo.Set(initialize=sorted(labels)), dict(zip(labels, [1, 3], strict=False))
    m.fixed = pyo.Param(m.rows, initialize=amounts, default=0)
    m.mutable = pyo.Param(m.rows, initialize=amounts, default=0, mutable=True)
    m.runs = pyo.Var(m.rows, domain=pyo.NonNegativeIntegers)
    m.share = pyo.Var(m.rows, bounds=(0, None))
    m.twice = pyo.Expression(m.rows, rule=lambda m, *row: 2 * m.mutable[row])
    with pytest.raises(od.InputError, match="missing value"):
        od.Design(table, m.runs)
    for label in labels:
        m.runs[label].set_value(amounts.get(label, 0) - 1e-9, skip_validation=True)
        m.share[label].set_value(amounts.get(label, -1e-9), skip_validation=True)
    for component in (m.fixed, m.mutable, m.runs, m.share, m.twice):
        design = od.Design(table, component)
        assert (design.points["dose"].tolist(), design.weights.tolist()) == ([0, 1], [0.25, 0.75])
    assert od.Design.from_counts(table, m.runs).counts.tolist() == [1, 3]
    with pytest.raises(od.InputError, match="no label 3"):
        od.Design(table.set_axis([3, 4, 5]), m.fixed)
