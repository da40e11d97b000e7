"""Pictures of a design, of how good it is, and of how it was found."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .. import checks, tables
from ..analysis.equivalence import SIDE_CONSTRAINTS, Equivalence
from ..analysis.equivalence import equivalence as check_equivalence
from ..analysis.subjects import parts_of
from ..criteria.criterion import Criterion
from ..design import Design
from ..errors import InputError
from ..regions import Box
from ..regression import Regression
from ..results import Result
from .axes import (
    MARK,
    along,
    axes,
    caption,
    is_numeric,
    labelled,
    shown_names,
    space_levels,
)
from .names import Names, joined
from .spaces import refined, space_of, support_of, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_AREA, _DOT_AREA = 400.0, 36.0
"""Of a bubble and of a plain mark, in square points."""


def design(
    regression: Regression,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    factors: Sequence[str] | None = None,
    labels: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The design as bubbles: on the nominal response for one factor, and in the plane for two.

    `candidates` set the range. Of more factors, name two in `factors`; the weights then add up.
    Points are named by the table's index, or by the column `labels`.
    """
    checks.instance(regression, Regression, "regression")
    support, shown = (
        support_of(regression, design),
        shown_names(factors, regression.factors, "factors"),
    )
    if len(shown) < 2 <= len(regression.factors):
        raise InputError("The response depends on several factors. Name two in factors=[...].")
    space = space_of(regression, candidates, support, shown)
    names = Names(regression.factors, design, table_of(regression, candidates), labels)
    amounts = pd.Series(design.weights if design.counts is None else design.counts)
    totals = amounts.groupby([support[name] for name in shown], sort=False).sum()
    places, ax = totals.index.to_frame(index=False), axes(ax)
    areas = _LARGEST_AREA * totals.to_numpy() / totals.max()
    marks = [along(places[name]) for name in shown]
    if len(shown) == 1:
        space = refined(space, shown[0])
        heights = regression.predict(places).reshape(len(places), -1)
        style = "-" if is_numeric(space[shown[0]]) else "_"
        for number, curve in enumerate(regression.predict(space).reshape(len(space), -1).T):
            ax.plot(along(space[shown[0]]), curve, style, label=f"response {number + 1}")
        layers = [[marks[0], column] for column in heights.T]
        if heights.shape[1] > 1:
            ax.legend()
    else:
        outline = space[shown].drop_duplicates()
        dots = not isinstance(candidates, Box) and len(outline) <= 2000
        ax.plot(*(along(outline[name]) for name in shown), "." if dots else " ", color="0.8")
        layers = [marks]
    bubbles = [ax.scatter(x, y, s=areas, c="C1", alpha=0.8, **MARK) for x, y in layers]
    ax.margins(0.12)
    space_levels(ax, *marks)
    numbers = [f"{n:.3g}" if design.counts is None else str(n) for n in totals]
    pairs = zip(_named(names, support, shown), numbers, strict=True)
    texts = [f"{name}: {n}" if name else n for name, n in pairs] + numbers * (len(layers) - 1)
    centres = np.concatenate([np.asarray(each.get_offsets()) for each in bubbles])
    caption(ax, centres, np.tile(areas, len(layers)), texts)
    return labelled(ax, *[*shown, "response"][:2])


def equivalence(
    criterion: Criterion | BlockData,
    design: Design | None = None,
    candidates: tables.Table | Box | None = None,
    *,
    constraints: Callable[[Any], object] | None = None,
    factors: Sequence[str] | None = None,
    labels: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The function Ψ of the equivalence theorem, which is at most 0 for an optimal design.

    Given `constraints`, or a model or a CriterionBlock alone, Ψ is net of the constraints' prices.
    With one or two `factors` named, it shows the largest Ψ over the others. `labels` is as in
    `design`.
    """
    found = check_equivalence(criterion, design, candidates, constraints=constraints)
    title = "Ψ" if SIDE_CONSTRAINTS in found.ignored else "Ψ, net of prices"
    if isinstance(criterion, BlockData):
        criterion, design, candidates = parts_of(criterion)
    assert design is not None
    regression = criterion.regression
    support = support_of(regression, design)
    shown = shown_names(factors, regression.factors, "factors")
    space = space_of(regression, candidates, support, shown)
    names = Names(regression.factors, design, table_of(regression, candidates), labels)
    ax = axes(ax)
    keys, ordered = [space[name] for name in shown], len(shown) > 1 or is_numeric(space[shown[0]])
    psi = pd.Series(found.sensitivity(space)).groupby(keys, sort=ordered).max()
    places, spots = psi.index.to_frame(), support[shown].drop_duplicates()
    marks = [along(spots[name]) for name in shown]
    if len(shown) == 1:
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.plot(along(places[shown[0]]), psi, "-" if is_numeric(places[shown[0]]) else "s")
        on_support = pd.Series(found.sensitivity(support))
        marks.append(on_support.groupby(support[shown[0]], sort=False).max().to_numpy())
    else:
        reach = psi.abs().max() if psi.abs().max() > 0 else 1.0
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        x, y = (places[name] for name in shown)
        if min(x.nunique(), y.nunique()) > 1 and len(psi) == x.nunique() * y.nunique():
            x, y = x.drop_duplicates(), y.drop_duplicates()
            field = psi.to_numpy().reshape(len(x), len(y)).T
            drawn: Any = ax.pcolormesh(along(x), along(y), field, shading="nearest", **colours)
        else:
            drawn = ax.scatter(along(x), along(y), c=psi, marker="s", **colours)
        ax.figure.colorbar(drawn, ax=ax, label=title)
    dots = ax.scatter(marks[0], marks[1], s=_DOT_AREA, c="C1", **MARK)
    space_levels(ax, *marks)
    areas = np.full(len(spots), _DOT_AREA)
    caption(ax, np.asarray(dots.get_offsets()), areas, _named(names, support, shown))
    ax.set_title(_verdict(found), size="medium", wrap=True)
    return labelled(ax, *[*shown, title][:2])


def convergence(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The best value so far and the bound, by iteration."""
    checks.instance(result, Result, "result")
    history, ax = result.history.replace([np.inf, -np.inf], np.nan), axes(ax)
    for name in ("bound", "value"):
        ax.plot(history["iteration"], history[name], ".-", label=name)
    # The first bounds can be orders of magnitude off, and would flatten the rest.
    values, size = history[["bound", "value"]].stack().dropna().to_numpy(), abs(result.value)
    if size > 0 and len(values) and abs(values).max() > 10 * size:
        ax.set_yscale("symlog", linthresh=size)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_title(f"{result.status}, gap {result.gap:.1e}")
    ax.legend()
    return labelled(ax, "iteration", "objective")


def _named(names: Names, support: pd.DataFrame, shown: list[str]) -> list[str]:
    """The names at each distinct place of the support, unless its axes already say as much."""
    places: dict[tuple[Any, ...], list[str]] = {}
    rows = support[shown].itertuples(index=False, name=None)
    for place, found in zip(rows, names.at(support), strict=True):
        places.setdefault(place, []).extend(name for name in found if name not in place)
    return [joined(found) for found in places.values()]


def _verdict(found: Equivalence) -> str:
    if found.optimal:
        return "optimal"
    proviso = f" if {' and '.join(found.ignored)} are ignored" * bool(found.ignored)
    return f"not optimal{proviso}\nno design gains more than {found.maximum:.3g}"
