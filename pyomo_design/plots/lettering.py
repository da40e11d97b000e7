"""Text that does not overprint. It is laid out anew at each draw, so it survives a change of size.

This file imports matplotlib, so it must itself be imported late.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.text import Text
from matplotlib.ticker import Locator
from matplotlib.transforms import IdentityTransform

from ..arrays import Array

_GAP = 2.0
"""Points of clear space round a text."""
_DISTANCES = np.array([0, 8, 16, 26, 38, 52, 70])
"""Points from a mark at which its caption may stand."""
_ANGLES = np.radians([0, 180, 45, 135, -45, -135, 90, -90, 22, 158, -22, -158, 68, 112, -68, -112])
"""Directions from a mark, the most readable first."""


class Captions(Artist):
    """A text beside each round mark. The first get the best places; one without room is hidden."""

    zorder = 2.5  # It is drawn before its texts, and after the curves.

    def __init__(self, ax: Axes, marks: Array, areas: Array, texts: Sequence[str]) -> None:
        super().__init__()
        self._ax, self._marks, self._radii = ax, marks, np.sqrt(areas) / 2
        self._order = np.argsort(-areas, kind="stable")
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": "small", "zorder": 4}
        self._texts = [
            ax.annotate(text, tuple(mark), (0, 0), textcoords="offset points", **style)
            for text, mark in zip(texts, marks, strict=True)
        ]
        for artist in (self, *self._texts):
            artist.set_in_layout(False)
        self._lines = LineCollection([], colors="0.5", linewidths=0.6)
        self._lines.set_transform(IdentityTransform())
        ax.add_artist(self)
        ax.autoscale_view()
        self._place(None)

    def draw(self, renderer: Any) -> None:
        self._place(renderer)
        self._lines.draw(renderer)

    def _place(self, renderer: Any) -> None:
        """All lengths here are in points. A box is a centre and half a width and height."""
        pixels = self._ax.figure.dpi / 72
        marks = self._ax.transData.transform(self._marks) / pixels
        low, high = self._ax.bbox.get_points() / pixels
        centres, halves, lines = marks, np.c_[self._radii, self._radii], []
        for number in self._order:
            text, mark = self._texts[number], marks[number]
            text.set_visible(True)
            half = np.array(Text.get_window_extent(text, renderer).size) / pixels / 2 + _GAP / 2
            offsets = _offsets(half + self._radii[number] + _GAP)
            places = mark + offsets
            inside = ((places - half >= low) & (places + half <= high)).all(1)
            apart = (abs(places[:, None] - centres) >= half + halves).any(2).all(1)
            if not len(free := np.flatnonzero(inside & apart)):
                text.set_visible(False)
                continue
            place = places[free[0]]
            text.set_position(tuple(offsets[free[0]]))
            centres, halves = np.vstack([centres, place]), np.vstack([halves, half])
            if free[0] > 1:  # not right beside its mark
                lines.append(pixels * np.array([mark, np.clip(mark, place - half, place + half)]))
        self._lines.set_segments(lines)


def _offsets(clear: Array) -> Array:
    """Places on ever larger rectangles round a mark. The first has the half-sizes `clear`."""
    directions = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
    directions /= abs(directions).max(1, keepdims=True)
    return np.concatenate([directions * (clear + distance) for distance in _DISTANCES])


class _Levels(Locator):
    """As many of the `positions` as have `room` points each, with the first ones preferred."""

    def __init__(self, axis: Axis, positions: Sequence[int], room: float) -> None:
        self._axis, self._positions, self._room = axis, positions, room

    def __call__(self) -> list[float]:
        step, kept = self._room / _points_per_level(self._axis), list[float]()
        for position in self._positions:
            if all(abs(position - other) >= step for other in kept):
                kept.append(position)
        return sorted(kept)


def space_levels(axis: Axis, preferred: Array) -> None:
    """Turn and thin the names on an axis of categories, and keep those that are `preferred`."""
    levels = [int(position) for position in axis.get_major_locator()()]
    names = axis.get_major_formatter().format_ticks(list(levels))
    probe = Text(fontproperties=axis.get_major_ticks(1)[0].label1.get_fontproperties())
    probe.set_figure(axis.axes.figure)
    probe.set_text("\n".join(names[:: 1 + len(names) // 200]))
    width = probe.get_window_extent().width * 72 / axis.axes.figure.dpi
    probe.set_text(max(names, key=lambda name: name.count("\n")))
    room = probe.get_window_extent().height * 72 / axis.axes.figure.dpi + _GAP
    if axis is axis.axes.xaxis:
        # The margin lets the layout shrink the axes, for a colour bar say, and lose no name.
        if width + 2 * _GAP < 0.8 * _points_per_level(axis):
            room = width + _GAP
        else:
            axis.set_tick_params(labelrotation=90)
    place = dict(zip(names, levels, strict=True))
    first = [place[name] for name in preferred if name in place]
    axis.set_major_locator(_Levels(axis, first + levels, room))


def _points_per_level(axis: Axis) -> float:
    ax = axis.axes
    across = axis is ax.xaxis
    length, limits = (ax.bbox.width, ax.get_xlim()) if across else (ax.bbox.height, ax.get_ylim())
    return float(length * 72 / ax.figure.dpi / np.ptp(limits))
