"""Twelve blood samples after a dose at 08:00, on a budget and with no visit at night.

A visit by the nurse costs 40, or 70 out of office hours. It yields up to four samples, at 15 each.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


drug = od.Regression(concentration, {"a": 21.8, "ke": 0.05884, "ka": 4.298})
plausible = od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)})

slots = od.grid(time=[0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 13, 16, 18, 20, 22, 24])
slots["clock"] = (8 + slots["time"]) % 24
slots["fee"] = np.where(slots["clock"].between(8, 17), 40, 70)

m = od.build_model(od.ExtendedE(drug, plausible), slots, runs=12)
m.visit = pyo.Var(m.points, domain=pyo.Binary)
m.needs_visit = pyo.Constraint(m.points, rule=lambda m, i: m.n[i] <= 4 * m.visit[i])
m.cost = pyo.Expression(expr=sum(slots["fee"][i] * m.visit[i] + 15 * m.n[i] for i in m.points))
m.budget = pyo.Constraint(expr=m.cost <= 350)
for i in slots.index[~slots["clock"].between(7, 22)]:
    m.visit[i].fix(0)

result = od.solve(m)
print(result)
print(f"\ncost {pyo.value(m.cost):.0f} of 350")
