"""The extended criteria by brute force. It shares no code with the package."""

import itertools

import numpy as np
from scipy.optimize import minimize


def least_h(
    response,
    nominal,
    bounds,
    design,
    *,
    g=None,
    over=None,
    K=0,
    radius=None,
    known=None,
    size=60_000,
):
    """The least H on a lattice over the box, after descents from its lowest nodes.

    It is the E form unless `g` or `over` is given. With `radius` the box is cut down to a ball.
    """
    names = list(nominal)
    centre = np.array([nominal[name] for name in names], dtype=float)
    low, high = np.array([bounds[name] for name in names], dtype=float).T

    def change(theta, table):
        factors = {name: table[name].to_numpy(float) for name in table}
        new, old = (
            response(**factors, **dict(zip(names, values, strict=True)))
            for values in (theta.T[:, :, None], centre)
        )
        pairs = zip(new, old, strict=True) if isinstance(new, tuple) else [(new, old)]
        return sum((a - b) ** 2 for a, b in pairs)

    def h(unit):
        theta = low + np.atleast_2d(unit) * (high - low)
        distance = squared = ((theta - centre) ** 2).sum(1)
        if g is not None:
            used = g.__code__.co_varnames[: g.__code__.co_argcount]
            new, old = (g(**{n: x[names.index(n)] for n in used}) for x in (theta.T, centre))
            distance = (new - old) ** 2
        elif over is not None:
            distance = change(theta, over).max(1)
        values = change(theta, design.points) @ design.weights
        if known is not None:
            values += ((theta - centre) @ known * (theta - centre)).sum(1)
        values *= K + 1 / distance
        # Next to the nominal value the subtractions cancel.
        usable = (abs(theta - centre) > 1e-5 * (high - low)).any(1) & (distance > 1e-18)
        usable &= np.isfinite(values) & (squared <= (radius or np.inf) ** 2)
        return np.where(usable, values, 1e100)

    levels = np.linspace(0, 1, int(size ** (1 / len(names))))
    lattice = np.array(list(itertools.product(levels, repeat=len(names))))
    with np.errstate(all="ignore"):
        values = np.concatenate([h(part) for part in np.array_split(lattice, 20)])
        starts = []
        for node in lattice[np.argsort(values)[:3000]]:
            if len(starts) < 6 and all(abs(node - start).max() > 0.1 for start in starts):
                starts.append(node)
        unit, box = values.min() or 1.0, [(0, 1)] * len(names)
        ends = [minimize(lambda z: h(z)[0] / unit, s, method="SLSQP", bounds=box).x for s in starts]
        return min(values.min(), h(np.clip(ends, 0, 1)).min())
