"""Narrow pulses in rates whose dependence on the time cannot be followed, found by a scan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .terms import Term

LEAST_STEPS = 200
"""The steps that rates with the time in them get at least, so that no wide pulse is missed."""

_CELLS, _CELLS_BY_ROW = 1 << 16, 1 << 14
_NARROW = 2 / LEAST_STEPS  # of the horizon
_FAINT = 1e-6  # of a rate's range
_ROUNDING = 1e-12  # of its size
_RESOLVED = 1.5  # cells: if one point alone sees a pulse, another can lie between the points


def find_pulses(
    rates: Term, time: str, point: Mapping[str, Any], horizon: float, switches: Array
) -> Array:
    """A time within each narrow peak or dip of one system's rates that no switch explains."""
    from scipy.signal import find_peaks  # Few models need it, and it is slow to import.

    cells = _CELLS_BY_ROW if rates.by_row else _CELLS
    # The points avoid round numbers, where two conditions may both hold for an instant.
    times = horizon * (np.arange(cells) + np.sqrt(0.2)) / cells
    inputs = {name: x if rates.by_row else np.full(cells, x) for name, x in point.items()}
    found, narrow = [], (0, int(_NARROW * cells))
    for rate in rates.values(inputs | {time: times}, np.empty((rates.width, cells))):
        if not (defined := np.isfinite(rate)).any():
            continue
        rate = np.interp(times, times[defined], rate[defined])
        least = _FAINT * np.ptp(rate) + _ROUNDING * abs(rate).max()
        for sign in (1, -1):
            peaks, shape = find_peaks(
                sign * rate, prominence=least, width=narrow, plateau_size=narrow, wlen=4 * narrow[1]
            )
            reach = (shape["widths"] + 1) * horizon / cells
            ends = [np.searchsorted(switches, times[peaks] + side) for side in (-reach, reach)]
            hidden = ends[0] == ends[1]
            if len(unresolved := peaks[hidden & (shape["widths"] < _RESOLVED)]):
                raise InputError(
                    f"The rates have a pulse near {time}={times[unresolved[0]]:.6g} that is so "
                    "short that others like it could be missed. Give it in doses=, or write it as "
                    f"a plain condition, such as np.where({time} % 24 < 0.01, rate, 0)."
                )
            found.append(times[peaks[hidden]])
    return np.unique(np.concatenate([[], *found]))
