"""Pictures of the parameter values that an extended criterion guards against."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import checks, tables
from ..analysis.landscape import Landscape
from ..criteria.criterion import Criterion
from ..design import Design
from ..regions import Box
from .axes import (
    MARK,
    along,
    axes,
    is_numeric,
    labelled,
    shown_names,
    space_levels,
    text,
)
from .names import Names, by_values
from .spaces import refined, space_of, support_of, table_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ("-", "--", ":", "-.")
_MOST_CANDIDATES = 20
"""Of more, `rivals` shows only the support."""


def region(
    criterion: Criterion,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    parameters: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """H over the region of an extended criterion, with the values that bind, to within 1%.

    Where more than two parameters vary, name one or two in `parameters`. It then shows the least
    H that a light search finds over the others. `candidates` are as in `evaluate`.
    """
    with np.errstate(all="ignore"):
        land, names = Landscape(criterion, design, candidates), criterion.regression.parameters
        varying = [n for n, free in zip(names, land.high > land.low, strict=True) if free]
        labels = shown_names(parameters, varying or names[:1], "parameters")
        shown, ax = [names.index(name) for name in labels], axes(ax)
        if land.listed is None:
            count = 401 if len(shown) == 1 else 151 if len(varying) == 2 else 41
            levels = [np.linspace(land.low[k], land.high[k], count) for k in shown]
            places = np.stack(np.meshgrid(*levels), axis=-1).reshape(-1, len(shown))
            heights = land.profile(shown, places)
        else:
            heights = land.heights(land.listed)
            order = np.argsort(-heights)  # so that the lowest lie on top
            places, heights = land.listed[order][:, shown], heights[order]
    heights = np.where(np.isfinite(heights), heights, np.nan)
    label = "H" if len(shown) >= len(varying) or land.listed is not None else "least H"
    if len(shown) == 1:
        ax.plot(places[:, 0], heights, "-" if land.listed is None else ".")
        ax.axvline(land.nominal[shown[0]], color="0.4", linestyle=":", label="nominal")
        marks = [land.binding[:, shown[0]], np.full(len(land.binding), land.value)]
        if land.value > 0 and (heights > 100 * land.value).any():
            ax.set_yscale("log")
    else:
        # A log scale shows the valleys; a twin, at 0, takes its lowest colour.
        top = np.nanmax(heights, initial=0.0) or 1.0
        floor = land.value or max(np.nanmin(heights, initial=top), 1e-8 * top)
        top = min(max(top, 1.1 * floor), 1e5 * floor)
        colours: dict[str, Any] = {"norm": "log", "vmin": floor, "vmax": top}
        heights = np.maximum(heights, floor)
        if land.listed is None:
            drawn: Any = ax.pcolormesh(*levels, heights.reshape(count, count), **colours)
        else:
            drawn = ax.scatter(places[:, 0], places[:, 1], c=heights, **colours)
        ax.figure.colorbar(drawn, ax=ax, label=label)
        x, y = land.nominal[shown]
        ax.scatter(x, y, c="white", s=70, label="nominal", **MARK)
        marks = list(land.binding[:, shown].T)
    ax.scatter(marks[0], marks[1], c="red", marker="X", s=70, label="binding", **MARK)
    title = f"least H = {land.value:.4g}"
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, title=title)
    return labelled(ax, *[*labels, label][:2])


def rivals(
    criterion: Criterion,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    count: int = 3,
    labels: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The nominal response beside up to `count` that the design finds hardest to tell from it.

    One numeric factor gives curves, over the range of the `candidates`. Otherwise the responses
    stand at each candidate if there are at most 20, and else at each support point. `labels` is
    as in `design`.
    """
    count = checks.whole(count, "count")
    with np.errstate(all="ignore"):
        land, regression = Landscape(criterion, design, candidates), criterion.regression
    support, factors = support_of(regression, design), list(regression.factors)
    names = Names(factors, design, table_of(regression, candidates), labels)
    space, ax = space_of(regression, candidates, support, factors[:1]), axes(ax)
    curves = len(factors) == 1 and is_numeric(space[factors[0]])
    title = ", ".join(factors)
    if curves:
        space = refined(space, factors[0])
        x, marks = along(space[factors[0]]), along(support[factors[0]])
    else:
        space = space if len(space) <= _MOST_CANDIDATES else support.drop_duplicates()
        ticks = names.ticks(space)
        x, title = (by_values(space), title) if ticks is None else (ticks, "candidate")
        marks = x[pd.MultiIndex.from_frame(space).isin(pd.MultiIndex.from_frame(support))]
    theta = pd.DataFrame([land.nominal, *land.rivals[:count]], columns=list(regression.parameters))
    responses = regression.predict(space, theta).reshape(len(theta), len(space), -1)
    for number, row in enumerate(theta.to_dict("records")):
        values = ", ".join(f"{text(name)}={value:.3g}" for name, value in row.items())
        label = f"H={land.scores[number - 1]:.3g}: {values}" if number else f"nominal: {values}"
        for output, curve in enumerate(responses[number].T):
            ax.plot(
                x,
                curve,
                color=f"C{number - 1}" if number else "black",
                linestyle=_STYLES[output % len(_STYLES)],
                linewidth=1.2 if number else 2.4,
                marker="" if curves else "o",
                label=None if output else label,
            )
    for number, mark in enumerate(marks):
        ax.axvline(mark, color="0.8", zorder=0, label=None if number else "support")
    space_levels(ax, marks)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    return labelled(ax, title, "response")
