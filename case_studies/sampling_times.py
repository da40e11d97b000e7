"""When to draw blood after a dose, if the mean wait may be two hours at most.

The design keeps every plausible value of the three parameters apart from the guessed one.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


drug = od.Regression(concentration, nominal={"a": 21.8, "ke": 0.05884, "ka": 4.298})
plausible = od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)})

m = od.build_model(od.ExtendedE(drug, plausible), od.grid(time=np.arange(1, 121) / 5))
m.mean_wait = pyo.Constraint(expr=od.weighted_sum(m, "time") <= 2)

result = od.solve(m)
print(result)
