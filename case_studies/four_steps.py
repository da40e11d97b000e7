"""The algorithm of Pázman and Pronzato in its four steps, round a plain Pyomo solver.

The problem is their example 3: sampling times for a drug, under the extended E-criterion.
"""

import numpy as np
import pyomo.environ as pyo

import pyomo_design as od


def concentration(time, a, ke, ka):
    return a * (np.exp(-ke * time) - np.exp(-ka * time))


drug = od.Regression(concentration, nominal={"a": 21.8, "ke": 0.05884, "ka": 4.298})
criterion = od.ExtendedE(drug, od.Box({"a": (16, 27), "ke": (0.03, 0.08), "ka": (3, 6)}))
m = od.build_model(criterion, od.grid(time=np.arange(1, 121) / 5))
solver, bounds = pyo.SolverFactory("highs"), []

# 1. Begin with equal weights, and cut at the parameter values that they tell apart worst.
added = od.add_cuts(m)
while added:
    # 2. Solve the LP. The cuts lie above the criterion, so t is a bound on the optimum.
    pyo.assert_optimal_termination(solver.solve(m))
    bounds.append(m.t.value)
    # 3. Search for the worst parameter values of the LP's design, and add their cuts.
    added = od.add_cuts(m)
    print(f"round {len(bounds):2}: bound {m.t.value:.6f}, {added} new cuts")
    # 4. Stop when there are none: the design's value has then reached the bound.

design = od.Design(m.candidates, m.w)
evaluation = od.evaluate(criterion, design)
print(f"\n{design}\n\n{evaluation}")
