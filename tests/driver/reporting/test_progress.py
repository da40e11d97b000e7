"""What a run prints: a log on request, a bar on a terminal, and otherwise nothing."""

import io
import logging
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
import tqdm
from problems import BOX2, CORNERS, EX2, LINE, PARABOLA

import pyomo_design as od


def test_tee_prints_a_summary_rows_of_one_width_and_a_footer(capsys):
    result = od.optimize(od.ExtendedE(EX2, BOX2), CORNERS, runs=10, tee=True)
    summary, table, footer = capsys.readouterr().out.split("\n\n")
    assert summary.splitlines() == [
        "criterion    t: ExtendedE, 2 parameters",
        "candidates   4, in x1, x2",
        "constraints  1, with integers",
        "solver       highs, method auto",
    ]
    header, *rows = table.splitlines()
    assert {len(row) for row in rows} == {len(header)}
    printed = np.array([row.split()[:3] for row in rows], dtype=float)
    np.testing.assert_allclose(printed, result.history[["iteration", "value", "bound"]], rtol=1e-7)
    assert footer.startswith(f"optimal after {len(rows)} iterations")
    assert "value 0.008762667" in footer


def test_tee_survives_a_terminal_without_unicode(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    od.optimize(od.DOptimal(od.Regression.linear(lambda τ: [1, τ])), {"τ": [0, 1]}, tee=True)
    assert rb"in \u03c4" in stream.buffer.getvalue()


def test_an_ordinary_run_is_silent_down_to_the_file_descriptors(solver, capfd, caplog):
    hill = od.Regression(lambda dose, ed50, h: dose**h / (ed50**h + dose**h), {"ed50": 2, "h": 1})
    region = od.Box({"ed50": (1, 4), "h": (0.5, 3)})
    infeasible = od.build_model(od.DOptimal(PARABOLA), LINE)
    infeasible.too_much = pyo.Constraint(expr=infeasible.w[0] >= 2)
    with warnings.catch_warnings(action="error"), np.errstate(all="warn"):
        od.optimize(od.ExtendedE(hill, region), {"dose": [0, 1, 3, 1e6]}, runs=5, solver=solver)
        with pytest.raises(od.InfeasibleError):
            od.solve(infeasible, solver)
        assert np.geterr()["divide"] == "warn"
    assert capfd.readouterr() == ("", "")
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("where", ["terminal", "notebook", "file"])
def test_a_proof_shows_a_bar_only_to_a_person(where, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return where == "terminal"

    shell = SimpleNamespace(kernel=object()) if where == "notebook" else None
    real = tqdm.tqdm
    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"delay": 0}))
    od.evaluate(od.ExtendedE(EX2, BOX2), od.Design(CORNERS))
    assert ("proof" in sys.stderr.getvalue()) == (where != "file")


def test_labels_stay_text_in_a_notebook():
    model = od.build_model(od.DOptimal(PARABOLA), LINE.assign(**{"<b>": "<script>$x$"}))
    od.add_criterion(model, "<i>", od.AOptimal(PARABOLA))
    page = od.solve(model)._repr_html_()
    assert all(f"&lt;{tag}&gt;" in page for tag in ("b", "i", "script"))
    assert not any(f"<{tag}>" in page for tag in ("b", "i", "script"))
