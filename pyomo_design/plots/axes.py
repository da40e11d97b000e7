"""What the pictures share: their axes, and what goes along them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import checks
from ..arrays import Array
from ..errors import DesignError, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARK: dict[str, Any] = {"edgecolors": "black", "zorder": 3, "clip_on": False}
MOST_CAPTIONS = 100


def axes(ax: "Axes | None") -> "Axes":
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


def shown_names(chosen: Sequence[str] | None, known: Sequence[str], kind: str) -> list[str]:
    """The one or two names that go on the axes."""
    names = list(known if chosen is None else [chosen] if isinstance(chosen, str) else chosen)
    checks.known_names(names, known, f"{kind}=", f"{kind} that can be drawn")
    if not 1 <= len(names) <= 2 or len(set(names)) < len(names):
        raise InputError(
            f"A picture has room for two of {checks.listed(known)}. Choose with {kind}=[...]."
        )
    return names


def is_numeric(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "f"


def along(column: "pd.Series[Any]") -> Array:
    """Positions on an axis: numbers, or labels that matplotlib takes as categories."""
    return column.to_numpy() if is_numeric(column) else np.array([text(cell) for cell in column])


def text(label: object, digits: int = 6) -> str:
    """A user's label, which matplotlib must not read as mathematics."""
    return f"{label:.{digits}g}" if isinstance(label, float) else str(label).replace("$", r"\$")


def labelled(ax: "Axes", x: str, y: str) -> "Axes":
    ax.set(xlabel=text(x), ylabel=text(y))
    return ax


def space_levels(ax: "Axes", *marks: Array) -> None:
    """Keep the names on each axis of categories apart. `marks` are the support's x and y."""
    from . import lettering

    for axis, places in zip((ax.xaxis, ax.yaxis), marks, strict=False):
        if places.dtype.kind == "U":
            lettering.space_levels(axis, places)


def caption(ax: "Axes", marks: Array, areas: Array, texts: Sequence[str]) -> None:
    """Write the `texts` beside the `marks` (n, 2), unless there are too many to read."""
    from . import lettering

    if any(texts) and len(texts) <= MOST_CAPTIONS:
        lettering.Captions(ax, marks, areas, texts)
