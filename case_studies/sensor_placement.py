"""Where to put sensors round a gas leak, in a facility-location model of the user's own.

Each sensor needs a gateway within reach, and both cost money. The criterion is one Block in that
model. It asks that no plausible strength or place of the leak look like the guessed one.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_design as od


def concentration(x, y, strength, x0, y0):
    return strength * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 8)


plume = od.Regression(concentration, nominal={"strength": 5, "x0": 4, "y0": 6}, sd=0.2)
plausible = od.Box({"strength": (3, 8), "x0": (2, 7), "y0": (3, 8)})

sites = od.grid(x=[1, 3, 5, 7], y=[3, 5.5, 8])
sites.index = [column + row for column in "ABCD" for row in "123"]
sites["cost"] = 6 + sites["y"]
masts = pd.DataFrame({"x": [1, 4, 7], "y": [5, 6, 4]}, index=["west", "centre", "east"])
distance = {name: np.hypot(sites["x"] - x, sites["y"] - y) for name, (x, y) in masts.iterrows()}

m = pyo.ConcreteModel()
m.sensor = pyo.Var(sites.index, domain=pyo.Binary)
m.gateway = pyo.Var(masts.index, domain=pyo.Binary)


@m.Constraint(sites.index)
def in_reach(m, site):
    return m.sensor[site] <= sum(m.gateway[j] for j in masts.index if distance[j][site] <= 3)


sensors = sum(sites["cost"][site] * m.sensor[site] for site in sites.index)
m.budget = pyo.Constraint(expr=sensors + 15 * sum(m.gateway.values()) <= 90)

m.precision = od.CriterionBlock(od.ExtendedE(plume, plausible), sites, weights=m.sensor)
m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)

result = od.solve(m)
gateways = [name for name in masts.index if m.gateway[name].value]
print(result)
print("\ngateways:", ", ".join(gateways))
