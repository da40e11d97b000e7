"""A short proof for a model that is linear on the region, or nearly so: by its slopes alone.

H can then be close to its least everywhere, and a tree would need a great many boxes.
"""

import itertools

import numpy as np

from ..arrays import Array, batches
from ..expressions.intervals import Interval
from .claims import Claim

_NEARLY = 0.999  # orthants are tried if the slopes over the whole region show this share of a goal
_MOST_ORTHANTS = 4096
_NUMBERS = 1_000_000  # slopes that are held at once


def holds_by_slopes(claim: Claim, low: Array, high: Array, goal: float) -> bool:
    """Whether √H ≥ `goal` follows from the slopes over the region, or on each orthant round θ⁰."""
    if claim.apex is None or (estimate := claim.sampled_by_slopes(low, high)) < _NEARLY * goal:
        return False
    if estimate >= goal:
        return _all_pass(claim, Interval(low[:, None], high[:, None]), goal)
    if 2 ** len(low) * claim.targets > _MOST_ORTHANTS:
        return False
    corners = np.array(list(itertools.product(*zip(low, high, strict=True)))).T
    apex = claim.apex[:, None]
    return _all_pass(claim, Interval(np.minimum(corners, apex), np.maximum(corners, apex)), goal)


def _all_pass(claim: Claim, boxes: Interval, goal: float) -> bool:
    variables, count = boxes.low.shape
    owner, target = np.divmod(np.arange(count * claim.targets), claim.targets)
    slopes = variables * (claim.measure.points.size + variables)
    return all(
        (claim.by_slopes(boxes, owner[some], target[some]) >= goal).all()
        for some in batches(len(owner), slopes, _NUMBERS)
    )
