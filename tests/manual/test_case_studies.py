"""Each case study is run from an empty folder, and its numbers are checked."""

import ast
import itertools
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from experiments import batches, log_det, reactor_by_hand
from matplotlib import pyplot
from problems import BOX3, EX3, concentration, cubic
from scipy.integrate import solve_ivp
from scipy.optimize import linprog, lsq_linear
from test_paper_tables import cells

import pyomo_design as od

FOLDER = Path(__file__).parents[2] / "case_studies"
NAMES = sorted(path.stem for path in FOLDER.glob("*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a study, and gives its variables, what it `printed` and the `files` that it wrote."""

    def study(name):
        variables = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        printed, errors = capsys.readouterr()
        assert not errors
        return SimpleNamespace(
            **variables, printed=printed, files=sorted(path.name for path in tmp_path.iterdir())
        )

    monkeypatch.chdir(tmp_path)
    yield study
    pyplot.close("all")


def row(example, name):
    """The recomputed cells of a printed design, in the order of the columns."""
    return list(cells(example, name, "recomputed").values())


@pytest.mark.parametrize("name", NAMES)
def test_a_study_uses_public_names_and_has_a_test(name):
    assert f"test_{name}" in globals()
    for node in ast.walk(ast.parse((FOLDER / f"{name}.py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("pyomo_design")
        if isinstance(node, ast.Attribute):
            assert node.attr == "__init__" or not node.attr.startswith("_")
            assert ast.unparse(node.value) != "od" or node.attr in od.__all__


@pytest.mark.parametrize(("name", "text"), [("example_1", "3.14159"), ("why_it_matters", "rmse")])
def test_results_are_printed_without_matplotlib(run, monkeypatch, name, text):
    with monkeypatch.context() as patch:
        for module in ("matplotlib", "matplotlib.pyplot"):
            patch.setitem(sys.modules, module, None)
        study = run(name)
    assert text in study.printed
    assert "Install matplotlib" in study.printed
    assert study.files == []


def test_sampling_times(run):
    study = run("sampling_times")
    design = study.result.design
    assert study.result.value == pytest.approx(0.250664, rel=1e-5)
    assert design.weights @ design.points["time"] == pytest.approx(2, abs=1e-7)
    assert "optimal" in study.printed
    assert "0.25066" in study.printed


def test_four_steps(run):
    study = run("four_steps")
    assert (np.diff(study.bounds) <= 1e-9).all()
    assert [study.bounds[-1], study.evaluation.value] == pytest.approx([0.278056] * 2, rel=1e-5)
    assert study.evaluation.proved


def test_sensor_placement(run):
    """Score every plan on a lattice of parameter values, which errs a little upwards."""
    study = run("sensor_placement")
    nominal, sites = np.array([5, 4, 6]), study.sites
    axes = (np.linspace(*ends, 24) for ends in study.plausible.bounds.values())
    theta = np.array(list(itertools.product(*axes)))
    x, y = sites[["x", "y"]].to_numpy().T[:, :, None]
    h = ((study.concentration(x, y, *theta.T) - study.concentration(x, y, *nominal)) / 0.2) ** 2
    h /= ((theta - nominal) ** 2).sum(1)
    reach = np.array([each <= 3 for each in study.distance.values()])
    plans, masts = (np.array(list(itertools.product([0, 1], repeat=n))) for n in (12, 3))
    served = (plans[:, None] <= masts @ reach).all(2)
    cost = plans @ sites["cost"].to_numpy() + np.where(served, 15 * masts.sum(1), np.inf).min(1)
    values = (plans[cost <= 90] @ h).min(1)
    chosen = sites.index[plans[cost <= 90][values.argmax()] > 0]
    assert study.result.design.points.index.tolist() == chosen.tolist()
    assert study.result.value <= values.max() <= study.result.value * 1.03


def test_example_1(run):
    study = run("example_1")
    u = study.scores.index.to_numpy()
    assert study.scores["eE"].to_numpy() == pytest.approx(1 - np.cos(u))
    assert study.scores["E"].to_numpy() == pytest.approx(u**2 / 2)
    assert "eE is largest at u = 3.14159, where it is 2.0000" in study.printed
    assert study.files == ["example_1_distances.png", "example_1_surface.png"]


def test_example_2(run):
    study = run("example_2")
    table = study.table.drop(columns="D")
    for name in ("D", "E", "eE"):
        assert table.loc[name].tolist() == pytest.approx(row("example_2", name), rel=5e-3)
    assert [table["eE"]["eE"], table["eG"]["eG"]] == pytest.approx([0.00877859, 1 / 3], rel=1e-5)
    assert "a=-0.976" in study.printed


def test_example_3(run):
    study = run("example_3")
    optima = {"eE": 0.28106, "c1": 4.558e-4, "c2": 35.54, "c3": 1}
    optima |= {"AD-A": 11.6894, "Ac1-A": 4.05956e-4, "Ac2-A": 33, "Ac3-A": 0.897368}
    optima |= {"AD-B": 10.6829, "Ac2-B": 5.23558, "Ac3-B": 0.503245}
    assert {result.status for result in study.results.values()} == {"optimal"}
    assert {name: study.results[name].value for name in optima} == pytest.approx(optima, rel=1e-4)
    assert study.results["Ac1-B"].value > 1.44399e-4
    for name, value in {"ec1": 2.16202e-4, "ec2": 27.2009, "ec3": 0.864818}.items():
        assert study.table[name][name] == pytest.approx(value, rel=2e-3)
    for name in ("D", "E", "eE", "AD-A", "Ac1-A", "Ac2-A", "Ac3-A", "Ac3-B"):
        assert study.table.loc[name].tolist() == pytest.approx(row("example_3", name), rel=0.012)
    assert study.table.shape == (17, 12)
    assert study.designs["AD-B"].points["time"][3] == pytest.approx(5.82, abs=0.02)
    assert study.designs["Ac2-B"].points["time"][4] == pytest.approx(24.66, abs=0.05)
    assert study.files == ["example_3_peak.png"]


def test_example_4(run):
    study = run("example_4")
    table = study.table
    assert table.loc["hourly"].tolist() == pytest.approx(row("example_4", "xi0"), rel=1e-3)
    assert [table["D"]["D"], table["E"]["E"]] == pytest.approx([5.19e-2, 2.04e-3], rel=3e-3)
    assert table["eE"]["eE"] == pytest.approx(2.920e-4, rel=2e-4)
    assert table["eG"]["eG"] == pytest.approx(0.247386, rel=1e-5)
    assert study.designs["eE"].points["time"].tolist() == pytest.approx([0.376, 2.26, 7.92], 5e-3)


def test_own_criterion(run):
    study = run("own_criterion")
    (a, b), (x1, x2) = study.rivals.to_numpy().T[:, :, None], study.corners.to_numpy().T
    h = (cubic(x1, x2, a, b) - cubic(x1, x2, 0.125, 0.125)) ** 2
    h /= (a - 0.125) ** 2 + (b - 0.125) ** 2
    cuts = np.c_[-h, np.ones(len(h))]
    best = -linprog([0, 0, 0, 0, -1], cuts, np.zeros(len(h)), [[1, 1, 1, 1, 0]], [1]).fun
    assert study.exact.value == pytest.approx(best, rel=1e-6)
    for sharpness, result in study.smoothed.items():
        assert result.status == "optimal"
        assert best < result.value <= (best + np.log(len(h)) / sharpness) * (1 + 1e-6)


def test_frontier(run):
    study = run("frontier")
    frontier = study.frontier.set_index("floor", drop=False)
    assert frontier["eE"][[9, 11]].tolist() == pytest.approx([0.278056, 0.248720], rel=1e-5)
    assert (frontier["D"] >= frontier["floor"] * (1 - 1e-6)).all()
    # The frontier is concave, so each chord lies between the slopes at its ends.
    chords, slopes = np.diff(frontier["eE"]) / np.diff(frontier.index), frontier["slope"].to_numpy()
    assert (slopes[1:] < chords).all()
    assert (chords < slopes[:-1]).all()
    assert study.files == ["frontier.png"]


def test_blood_sampling(run):
    study = run("blood_sampling")
    plan = study.result.design.to_frame()
    assert plan["count"].sum() == 12
    assert plan["count"].max() <= 4
    assert plan["clock"].between(7, 22).all()
    assert plan["fee"].sum() + 12 * 15 <= 350

    # Score every affordable plan on a lattice of parameter values, which errs a little upwards.
    slots, nominal = study.slots.query("7 <= clock <= 22"), np.array(list(EX3.nominal.values()))
    theta = np.array(list(itertools.product(*(np.linspace(*r, 25) for r in BOX3.bounds.values()))))
    times, fees = slots["time"].to_numpy()[:, None], slots["fee"].to_numpy()
    h = (concentration(times, *theta.T) - concentration(times, *nominal)) ** 2
    h /= ((theta - nominal) ** 2).sum(1)
    splits = np.array([n for n in itertools.product(range(5), repeat=4) if sum(n) == 12])
    best = max(
        (splits[(splits > 0) @ fees[visits] <= 170] @ h[visits] / 12).min(1).max(initial=0)
        for visits in map(list, itertools.combinations(range(len(slots)), 4))
    )
    assert study.result.value <= best <= study.result.value * 1.01


def test_dose_finding(run):
    study = run("dose_finding")
    design = study.result.design
    dose, root = design.points["dose"].to_numpy(), np.sqrt(design.weights)
    assert (design.counts.sum(), dose[0]) == (120, 0)
    assert design.counts[0] >= 60
    assert design.counts @ dose <= 3000

    def least(ed50):  # The other two parameters enter linearly.
        columns = np.c_[root, root * dose / (ed50 + dose)]
        fit = lsq_linear(columns, root * dose / (25 + dose), ([-0.5, 0.5], [0.5, 2]), "bvls")
        return 2 * fit.cost / (ed50 - 25) ** 2

    assert study.result.value == pytest.approx(min(map(least, np.linspace(5, 100, 40))), rel=1e-5)
    assert study.result.value <= study.shares.bound * (1 + 1e-9)
    assert study.gain["supply"] > 0 > study.gain["placebo"]


def test_reaction(run):
    study = run("reaction")
    result, nominal = study.result, np.array([0.5, 0.2, 15, 20])

    def measured(k1, k2, e1, e2):
        time, temperature = result.design.points.to_numpy().T
        first, second = (k * np.exp(e * (1 - 350 / temperature)) for k, e in ((k1, e1), (k2, e2)))

        def rate(share, b):  # A is 2 / (1 + 4·first·t), and each point has its own clock.
            return time * (first * (2 / (1 + 4 * first * share * time)) ** 2 - second * b)

        return solve_ivp(rate, (0, 1), 0 * time, "DOP853", rtol=1e-9, atol=1e-12).y[:, -1]

    def score(theta):
        change = (measured(*theta) - expected) / 0.01
        return result.design.weights @ change**2 / ((theta / nominal - 1) ** 2).sum()

    expected = measured(*nominal)
    assert result.status == "optimal"
    binding = result.worst_case.drop(columns="measure").to_numpy()
    assert min(map(score, binding)) == pytest.approx(result.value, rel=1e-3)
    others = np.array(list(itertools.product(*study.plausible.bounds.values())))
    assert min(map(score, others)) >= result.value * (1 - 1e-3)


def test_reactor_batches(run):
    study = run("reactor_batches")
    cool = study.recipes.query("mean <= 4 * 315 - 3 * 300")  # No other fits with three more.
    slopes, heat = reactor_by_hand(cool), cool["mean"].to_numpy()
    information = np.einsum("nstp,nstq->npq", slopes, slopes)
    plans = np.array(list(itertools.combinations_with_replacement(range(len(cool)), 4)))
    plans = plans[heat[plans].mean(1) <= 315]
    best = np.linalg.det(information[plans].mean(1)).max() ** (1 / 4)
    assert study.result.status == "optimal"
    assert study.result.value == pytest.approx(best, rel=1e-7)
    assert f"log10 D-opt {log_det(best, runs=4):.4f}" in study.printed


def test_reactor_measurements(run):
    study = run("reactor_measurements")
    slopes = reactor_by_hand(batches([5], [500]))[0, :, 1:]
    # Three sensors would take the whole budget. Score every plan with one or two.
    plans = (np.arange(1 << 16)[:, None] >> np.arange(16) & 1).reshape(-1, 2, 8)
    work, best = 100 * plans.any(1).sum(1) + 50 * plans.sum((1, 2)), 0
    for pair in map(list, itertools.combinations(range(3), 2)):
        within = plans[plans.any(2) @ np.array([400, 700, 300])[pair] + work <= 1400]
        products = np.einsum("stp,stq->stpq", slopes[pair], slopes[pair])
        best = max(best, np.linalg.det(np.tensordot(within, products)).max())
    assert study.result.status == "optimal"
    assert study.result.value == pytest.approx(best ** (1 / 4), rel=1e-7)
    assert "at a cost of 1400\nBuy CA, CC" in study.printed


def test_why_it_matters(run):
    study = run("why_it_matters")
    classical, extended = study.simulations.values()
    at_twin = np.linalg.norm(classical.estimates - [-0.976, 1.057], axis=1) < 0.2
    assert classical.far == at_twin.mean() > 0.1
    assert extended.far < 0.005
    assert (extended.errors["rmse"] < classical.errors["rmse"] / 5).all()
    assert study.files == ["why-it-matters.png"]
