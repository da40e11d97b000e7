"""Writing a criterion's cuts into the model, which then stands on its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, evenly
from ..control import without_collection
from ..criteria.oracle import Cut, Oracle
from .allocation import Allocation, cut_rows
from .linear import linear_expression
from .state import Attached, Written, weights_of

# Tiny coefficients mislead the scaling of GLPK and CBC. Rounding them up keeps a cut valid, and
# in a cut that does not bind it leaves the bound as it is. These are relative to a typical one.
FINE, _COARSE = 1e-7, 1e-3
STEEP = 1e5
"""A cut with a coefficient so many times a typical one upsets GLPK. It is left out if it can be."""

_SMALLEST = 2e-9  # HiGHS drops entries up to 1e-9.
_LARGEST = 1e14  # It rejects a row with an entry of 1e15.
_COEFFICIENTS = 30_000  # in the cuts that are added at once besides the binding ones
_PROBES = 16  # candidates whose coefficients tell whether a cut has changed


class Sizes(NamedTuple):
    """What cuts are scaled by."""

    level: float  # the size of t
    total: float  # of the amounts
    ceiling: float = np.inf  # above which no coefficient is of use
    least: float = FINE  # to which smaller coefficients of a binding cut are rounded up

    @property
    def typical(self) -> float:
        """A coefficient of a cut whose height is the level."""
        return self.level / self.total


class CutWriter:
    """Keeps one criterion's `cuts` true, and adds to them.

    `restored` says for each of our earlier cuts what it stands for now, if anything.
    """

    def __init__(self, attached: Attached, oracle: Oracle, restored: Sequence[Cut | None]) -> None:
        self._attached, self._oracle = attached, oracle
        weighting = attached.weighting
        self._allocation = Allocation(weighting.points, None, *weighting.earlier())
        self._unchecked = list(zip(attached.written(), restored, strict=True))
        self._present: dict[Cut, int] = {}  # their indices in the model

    def rows(self, cuts: Sequence[Cut]) -> tuple[Array, Array]:
        """The cuts as t ≤ rows·amounts + constants."""
        return cut_rows(self._oracle, cuts, self._allocation)

    def clean(self, sizes: Sizes, binding: Sequence[Cut] = ()) -> None:
        """Delete cuts that the criterion no longer stands by, or that need to be written better."""
        written, tight = self._attached.written(), set(binding)
        samples = self._samples([cut for _, cut in self._unchecked if cut is not None])
        noise = 1e-12 * sizes.level
        for index, cut in self._unchecked:
            if index not in written:
                continue
            if cut is not None and np.allclose(samples[cut], written[index].sample, 1e-9, noise):
                self._present[cut] = index
            else:
                self._delete(index)
        self._unchecked = []
        for cut, index in list(self._present.items()):
            if (old := written.get(index)) is None:  # The user has removed or changed it.
                del self._present[cut]
            elif old.ceiling < sizes.ceiling / 2 or (old.coarse and cut in tight):
                self._delete(self._present.pop(cut))

    @without_collection()
    def add(self, sizes: Sizes, binding: Sequence[Cut], spare: Sequence[Cut] = ()) -> int:
        """Write the `binding` cuts and the first few `spare` ones, if they are new. Count them."""
        room = _COEFFICIENTS // self._allocation.size
        spare = [cut for cut in spare if cut not in self._present][:room]
        new = [cut for cut in dict.fromkeys([*binding, *spare]) if cut not in self._present]
        items = [*weights_of(self._attached.home), self._attached.block.t]
        before, tight = len(self._present), set(binding)
        for cut, sample in self._samples(new).items():
            self._write(cut, sample, sizes, items, binding=cut in tight)
        return len(self._present) - before

    def duals(self, cuts: Sequence[Cut], shares: Array) -> tuple[list[Any], Array]:
        """Our constraints, and their duals in a maximum at which `cuts` have these multipliers."""
        written, rows = self._attached.written(), self._attached.cuts
        multipliers = {self._present.get(cut): s for cut, s in zip(cuts, shares, strict=True)}
        duals = [-multipliers.get(index, 0.0) * each.scale for index, each in written.items()]
        return [rows[index] for index in written], np.array(duals)

    def _write(
        self, cut: Cut, sample: Array, sizes: Sizes, items: list[Any], *, binding: bool
    ) -> None:
        row, constant = (part[0] for part in self.rows([cut]))
        unit = float(np.clip(sizes.typical, 1e-14, 1e8))
        clipped = row.max() > sizes.ceiling and min(row.min(), constant) >= 0
        ceiling = sizes.ceiling if clipped else np.inf
        row = np.minimum(row, ceiling)
        if not binding and abs(row).max() > STEEP * unit:
            return
        least = (sizes.least if binding else _COARSE) * sizes.typical
        tiny = (row > 0) & (row < least)
        row, coarse = np.where(tiny, least, row), not binding and bool(tiny.any())
        scale = float(max(unit, abs(row).max() / _LARGEST))
        if not scale < 1 / _SMALLEST:  # No solver could read a cut with so wide a range.
            return
        row = np.where(abs(row) < _SMALLEST * scale, _SMALLEST * (row > 0), row / scale)
        body = linear_expression(np.append(row, -1 / scale), items)
        added = self._attached.cuts.add(body >= float(-constant / scale))
        self._present[cut] = added.index()
        self._attached.state.written[added.index()] = Written(
            added.expr, cut.record(), sample, scale, ceiling, coarse
        )

    def _delete(self, index: int) -> None:
        del self._attached.cuts[index], self._attached.state.written[index]

    def _samples(self, cuts: Sequence[Cut]) -> dict[Cut, Array]:
        """A few numbers of each cut, by which to tell later whether it has changed."""
        if not cuts:
            return {}
        probe = self._allocation.take(evenly(self._allocation.size, _PROBES))
        return dict(zip(cuts, np.c_[cut_rows(self._oracle, cuts, probe)], strict=True))
