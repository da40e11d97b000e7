"""Pictures of designs and results. Each function draws on `ax`, or on a new figure, and returns it.

They need matplotlib, which is imported only when one is called.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import checks, tables
from .analysis.equivalence import equivalence as check_equivalence
from .analysis.landscape import Landscape
from .arrays import Array
from .criteria.criterion import Criterion, check
from .design import Design, as_measure
from .errors import DesignError, InputError
from .regions import Box, grid
from .regression import Regression
from .results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "design", "equivalence", "region", "rivals"]

_STYLES = ("-", "--", ":", "-.")
_MARK: dict[str, Any] = {"edgecolors": "black", "zorder": 3, "clip_on": False}


def design(
    regression: Regression,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    factors: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The design as bubbles: on the nominal response for one factor, and in the plane for two.

    `candidates` set the range. Of more factors, name two in `factors`; the weights then add up.
    """
    checks.instance(regression, Regression, "regression")
    support, shown = _support(regression, design), _shown(factors, regression.factors, "factors")
    if len(shown) < 2 <= len(regression.factors):
        raise InputError("The response depends on several factors. Name two in factors=[...].")
    space = _space(regression, candidates, support, shown)
    amounts = pd.Series(design.weights if design.counts is None else design.counts)
    ax = _axes(ax)
    if len(shown) == 1:
        space = _refined(space, shown[0])
        heights = regression.predict(support).reshape(len(support), -1)
        style = "-" if _numeric(space[shown[0]]) else "_"
        for number, curve in enumerate(regression.predict(space).reshape(len(space), -1).T):
            ax.plot(_along(space[shown[0]]), curve, style, label=f"response {number + 1}")
        for column in heights.T:
            _bubbles(ax, _along(support[shown[0]]), column, amounts)
        if heights.shape[1] > 1:
            ax.legend()
    else:
        outline = space[shown].drop_duplicates()
        dots = not isinstance(candidates, Box) and len(outline) <= 2000
        ax.plot(*(_along(outline[name]) for name in shown), "." if dots else " ", color="0.8")
        totals = amounts.groupby([support[name] for name in shown], sort=False).sum()
        x, y = (_along(totals.index.to_frame()[name]) for name in shown)
        _bubbles(ax, x, y, totals)
    ax.margins(0.12)
    return _labelled(ax, *[*shown, "response"][:2])


def equivalence(
    criterion: Criterion,
    design: Design,
    candidates: tables.Table | Box,
    *,
    factors: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The function Ψ of the equivalence theorem, which is at most 0 for an optimal design.

    With one or two `factors` named, it shows the largest Ψ over the others.
    """
    check(criterion)
    support = _support(criterion.regression, design)
    shown = _shown(factors, criterion.regression.factors, "factors")
    space = _space(criterion.regression, candidates, support, shown)
    found, ax = check_equivalence(criterion, design, candidates), _axes(ax)
    psi = pd.Series(found.sensitivity(space)).groupby([space[name] for name in shown]).max()
    places, marks = psi.index.to_frame(), [_along(support[name]) for name in shown]
    if len(shown) == 1:
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.plot(_along(places[shown[0]]), psi, "-" if _numeric(places[shown[0]]) else "s")
        marks.append(found.sensitivity(support))
    else:
        reach = psi.abs().max() or 1.0
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        x, y = (places[name] for name in shown)
        if min(x.nunique(), y.nunique()) > 1 and len(psi) == x.nunique() * y.nunique():
            x, y = x.drop_duplicates(), y.drop_duplicates()
            field = psi.to_numpy().reshape(len(x), len(y)).T
            drawn: Any = ax.pcolormesh(_along(x), _along(y), field, shading="nearest", **colours)
        else:
            drawn = ax.scatter(_along(x), _along(y), c=psi, marker="s", **colours)
        ax.figure.colorbar(drawn, ax=ax, label="Ψ")
    ax.scatter(marks[0], marks[1], c="C1", **_MARK)
    ax.set_title("optimal" if found.optimal else f"not optimal: Ψ reaches {found.maximum:.3g}")
    return _labelled(ax, *[*shown, "Ψ"][:2])


def convergence(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The best value so far and the bound, by iteration."""
    checks.instance(result, Result, "result")
    history, ax = result.history.replace([np.inf, -np.inf], np.nan), _axes(ax)
    for name in ("bound", "value"):
        ax.plot(history["iteration"], history[name], ".-", label=name)
    # The first bounds can be orders of magnitude off, and would flatten the rest.
    values, size = history[["bound", "value"]].stack().dropna().to_numpy(), abs(result.value)
    if size > 0 and len(values) and abs(values).max() > 10 * size:
        ax.set_yscale("symlog", linthresh=size)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_title(f"{result.status}, gap {result.gap:.1e}")
    ax.legend()
    return _labelled(ax, "iteration", "objective")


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
        labels = _shown(parameters, varying or names[:1], "parameters")
        shown, ax = [names.index(name) for name in labels], _axes(ax)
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
        ax.scatter(x, y, c="white", s=70, label="nominal", **_MARK)
        marks = list(land.binding[:, shown].T)
    ax.scatter(marks[0], marks[1], c="red", marker="X", s=70, label="binding", **_MARK)
    title = f"least H = {land.value:.4g}"
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, title=title)
    return _labelled(ax, *[*labels, label][:2])


def rivals(
    criterion: Criterion,
    design: Design,
    *,
    candidates: tables.Table | Box | None = None,
    count: int = 3,
    ax: "Axes | None" = None,
) -> "Axes":
    """The nominal response beside up to `count` that the design finds hardest to tell from it.

    One numeric factor gives curves, over the range of the `candidates`. Otherwise the responses
    stand at each candidate if there are at most 20, and else at each support point.
    """
    count = checks.whole(count, "count")
    with np.errstate(all="ignore"):
        land, regression = Landscape(criterion, design, candidates), criterion.regression
    support, factors = _support(regression, design), list(regression.factors)
    space, ax = _space(regression, candidates, support, factors[:1]), _axes(ax)
    curves = len(factors) == 1 and _numeric(space[factors[0]])
    if curves:
        space = _refined(space, factors[0])
        x, marks = _along(space[factors[0]]), _along(support[factors[0]])
    else:
        space = space if len(space) <= 20 else support
        x, marks = (
            np.array([", ".join(map(_text, row)) for row in frame.itertuples(index=False)])
            for frame in (space, support)
        )
    theta = pd.DataFrame([land.nominal, *land.rivals[:count]], columns=list(regression.parameters))
    responses = regression.predict(space, theta).reshape(len(theta), len(space), -1)
    for number, row in enumerate(theta.to_dict("records")):
        values = ", ".join(f"{_text(name)}={value:.3g}" for name, value in row.items())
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
    if not curves and len(x) > 6:
        ax.tick_params(axis="x", labelrotation=90)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    return _labelled(ax, ", ".join(factors), "response")


def _axes(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise DesignError(
            "Plots need matplotlib: pip install matplotlib. The extra pyomo-design[plot] brings it."
        ) from error
    if ax is not None:
        checks.instance(ax, Axes, "ax")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _shown(chosen: Sequence[str] | None, known: Sequence[str], kind: str) -> list[str]:
    """The one or two names that go on the axes."""
    names = list(known if chosen is None else [chosen] if isinstance(chosen, str) else chosen)
    checks.known_names(names, known, f"{kind}=", f"{kind} that can be drawn")
    if not 1 <= len(names) <= 2 or len(set(names)) < len(names):
        raise InputError(
            f"A picture has room for two of {checks.listed(known)}. Choose with {kind}=[...]."
        )
    return names


def _support(regression: Regression, design: Design) -> pd.DataFrame:
    return pd.DataFrame(as_measure(design, regression.factors).points.columns)


def _space(
    regression: Regression,
    candidates: tables.Table | Box | None,
    support: pd.DataFrame,
    shown: Sequence[str],
) -> pd.DataFrame:
    """The candidates and the support. A Box becomes a lattice, which is fine in `shown`."""
    if candidates is None:
        return support
    if isinstance(candidates, Box):
        checks.known_names(candidates.bounds, regression.factors, "The space", "factors")
        lattice, hidden = {}, [name for name in candidates.bounds if name not in shown]
        for name, (low, high) in candidates.bounds.items():
            fine = 401 if len(shown) == 1 else 61
            count = fine if name in shown else max(2, int(100 ** (1 / len(hidden))))
            lattice[name] = np.linspace(low, high, count)
            if name in support and name in shown:
                lattice[name] = np.append(lattice[name], support[name])
            lattice[name] = np.unique(lattice[name])
        candidates = grid(**lattice)
    table = pd.DataFrame(
        tables.read_points(candidates, regression.factors, "the candidates").columns
    )
    return pd.concat([table, support]).drop_duplicates().reset_index(drop=True)


def _refined(space: pd.DataFrame, name: str) -> pd.DataFrame:
    """Enough values of a single factor for a smooth curve."""
    if not _numeric(space[name]):
        return space
    even = np.linspace(space[name].min(), space[name].max(), 401)
    return pd.DataFrame({name: np.union1d(even, space[name].quantile(np.linspace(0, 1, 201)))})


def _bubbles(ax: "Axes", x: Array, y: Array, amounts: "pd.Series[Any]") -> None:
    """Circles with areas in proportion to the weights or counts, which are written beside them."""
    areas = 400 * amounts.to_numpy() / amounts.max()
    circles = ax.scatter(x, y, s=areas, c="C1", alpha=0.8, **_MARK)
    if len(amounts) > 30:
        return
    at = np.asarray(circles.get_offsets())
    for number, amount in enumerate(amounts):
        text = f"{amount:.3g}" if amounts.dtype.kind == "f" else str(amount)
        crowd = (abs(at[:number] - at[number]) <= 0.04 * np.array(ax.dataLim.size)).all(1).sum()
        side = -1 if at[number, 0] > ax.dataLim.x0 + 0.8 * ax.dataLim.width else 1
        offset = (side * (np.sqrt(areas[number]) / 2 + 4), 2 - 11 * crowd)
        align = "left" if side > 0 else "right"
        ax.annotate(text, tuple(at[number]), offset, textcoords="offset points", ha=align)


def _numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "f"


def _along(column: "pd.Series[Any]") -> Array:
    """Positions on an axis: numbers, or labels that matplotlib takes as categories."""
    return column.to_numpy() if _numeric(column) else np.array([_text(cell) for cell in column])


def _text(label: object) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return f"{label:g}" if isinstance(label, float) else str(label).replace("$", r"\$")


def _labelled(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=_text(x), ylabel=_text(y))
    return ax
