"""The best four batches of the reactor that ships with Pyomo.DoE, if heating is rationed.

In the reactor A → B → C, and all three are measured nine times in an hour. A batch is held at one
temperature, and then at another. The four batches may average 315 K.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment

import pyomo_design as od

times = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]
data = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05, "CA0": 5, "CB0": 0}
data |= {"CA_bounds": [1, 5], "T_bounds": [300, 700], "t_range": [0, 1]}
data["control_points"] = dict.fromkeys(times, 300)
reactor = od.Regression.from_experiment(ReactorExperiment(data, nfe=10, ncp=3))

# A recipe sets all of the model's inputs, which are the columns named after its Vars.
recipes = od.grid(early=range(300, 701, 50), switch=[0.125, 0.25, 0.5], late=[300, 325, 400])
recipes = recipes.query("early != late or switch == 0.5").copy()  # One of each steady batch.
recipes["CA[0]"] = 5
for time in times:
    recipes[f"T[{time}]"] = np.where(time < recipes["switch"], recipes["early"], recipes["late"])
recipes["mean"] = recipes.eval("switch * early + (1 - switch) * late")

m = od.build_model(od.DOptimal(reactor), recipes, runs=4)
m.heating = pyo.Constraint(expr=od.weighted_sum(m, "mean") <= 315)
result = od.solve(m)

print(f"{result.status}: D is {result.value:.4f}, and no four recipes exceed {result.bound:.4f}")
print(result.design.to_frame()[["early", "switch", "late", "mean", "count"]])

# Pyomo.DoE prints this for the information of all batches, scaled by the parameters.
theta = np.array(list(reactor.nominal.values()))
scaled = 4 * reactor.information(result.design) * np.outer(theta, theta)
print(f"log10 D-opt {np.log10(np.linalg.det(scaled)):.4f}")
