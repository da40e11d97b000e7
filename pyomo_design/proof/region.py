"""The proof over a whole region, one nominal value after another."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..control import Clock
from ..points import Measure
from ..responses.standardized import Standardized
from ..search.geometry import Geometry
from ..search.nominals import Nominals
from ..search.ratio import Ratio, Rivals
from ..search.spectrum import Cone
from .branching import Budget, prove
from .claims import FitClaim, RatioClaim
from .enclosure import Enclosure


def prove_region(
    ratio: Ratio,
    measure: Measure,
    geometry: Geometry,
    nominals: Nominals,
    level: float,
    budget: Budget,
    clock: Clock,
) -> tuple[float, Rivals | None]:
    """A lower bound of H that is at most `level`, and a rival where H is lower, if one is met."""
    model, quantity = ratio.model, ratio.quantity
    for nominal in [None] if nominals.rows is None else nominals.rows:
        own = nominals if nominal is None else Nominals.listed(nominal[None])
        low, high = geometry.bounds(own.low, own.high)
        cone = Cone.at(own.low, own.high, low, high)
        if nominal is None:
            low, high = np.append(low, own.low), np.append(high, own.high)
        else:
            ratio = replace(ratio, model=model.at(nominal), quantity=quantity.at(nominal))
        claim = RatioClaim(measure, nominal, ratio, cone)
        level, witness = prove(Enclosure(claim, low, high, geometry.radius), level, budget, clock)
        if witness is not None:
            theta, origin = np.split(witness, 2) if nominal is None else (witness, nominal)
            return 0.0, Rivals.of(theta[None], origin[None])
        if level == 0:
            break
    return level, None


def prove_fit(
    rival: Standardized,
    truth: Standardized,
    measure: Measure,
    geometry: Geometry,
    centre: Array,
    level: float,
    budget: Budget,
    clock: Clock,
) -> tuple[float, Rivals | None]:
    """The same for the misfit of one model to another, in the region round `centre`."""
    claim = FitClaim(measure, centre, rival, truth)
    enclosure = Enclosure(claim, *geometry.bounds(centre, centre), geometry.radius)
    level, witness = prove(enclosure, level, budget, clock)
    return level, None if witness is None else Rivals.of(witness[None], centre[None])
