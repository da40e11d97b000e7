"""Doses for a trial of 120 patients, to find the dose that gives half the largest effect.

The drug supply is 3,000 mg, and at least half of the patients get a placebo.
"""

import pyomo.environ as pyo

import pyomo_design as od


def effect(dose, baseline, top, ed50):
    return baseline + top * dose / (ed50 + dose)


trial = od.Regression(effect, {"baseline": 0, "top": 1, "ed50": 25})
plausible = od.Box({"baseline": (-0.5, 0.5), "top": (0.5, 2), "ed50": (5, 100)})
criterion = od.ExtendedC(trial, plausible, lambda ed50: ed50)
doses = od.grid(dose=[0, 5, 10, 25, 50, 100, 150])
patients = 120


def limits(m):
    m.supply = pyo.Constraint(expr=patients * od.weighted_sum(m, "dose") <= 3000)
    m.placebo = pyo.Constraint(expr=od.weighted_sum(m, lambda dose: dose == 0) >= 0.5)


shares = od.optimize(criterion, doses, constraints=limits)
gain = shares.shadow_prices / shares.value
print(f"100 mg more of the drug would change the criterion by {100 * gain['supply']:+.1%}.")
print(f"One point more of placebo share would change it by {0.01 * gain['placebo']:+.1%}.\n")

result = od.optimize(criterion, doses, constraints=limits, runs=patients)
print(result)
