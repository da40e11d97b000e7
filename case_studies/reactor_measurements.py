"""Which sensors to buy for the reactor that ships with Pyomo.DoE, and when to sample, on a budget.

In the reactor A → B → C. The batch starts at 500 K, and is cooled to 300 K after an eighth of an
hour. Each species needs its own sensor. Drawing a sample costs 100, and each reading of it 50.
"""

import pyomo.environ as pyo
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment

import pyomo_design as od

times = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]
temperatures = dict.fromkeys(times, 300) | {0: 500}
data = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05, "CA0": 5, "CB0": 0}
data |= {"CA_bounds": [1, 5], "T_bounds": [300, 700], "t_range": [0, 1]}
data["control_points"] = temperatures
reactor = od.Regression.from_experiment(ReactorExperiment(data, nfe=10, ncp=3), by="output")

prices = {"CA": 400, "CB": 700, "CC": 300}
readings = od.grid(species=list(prices), time=times[1:])
readings["output"] = [f"{species}[{time:g}]" for species, time in readings.to_numpy()]
readings = readings.assign(**{"CA[0]": 5}, **{f"T[{t}]": T for t, T in temperatures.items()})

m = pyo.ConcreteModel()
m.buy = pyo.Var(list(prices), domain=pyo.Binary)
m.draw = pyo.Var(times[1:], domain=pyo.Binary)
m.read = pyo.Var(readings.index, domain=pyo.Binary)
m.needs = pyo.ConstraintList()
for i, reading in readings.iterrows():
    m.needs.add(m.read[i] <= m.buy[reading["species"]])
    m.needs.add(m.read[i] <= m.draw[reading["time"]])
m.cost = pyo.Expression(
    expr=sum(price * m.buy[species] for species, price in prices.items())
    + 100 * pyo.quicksum(m.draw.values())
    + 50 * pyo.quicksum(m.read.values())
)
m.budget = pyo.Constraint(expr=m.cost <= 1400)

m.precision = od.CriterionBlock(od.DOptimal(reactor), readings, weights=m.read)
m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)
result = od.solve(m)

print(f"{result.status}: D is {result.value:.4f}, at a cost of {pyo.value(m.cost):.0f}")
print("Buy", ", ".join(species for species in prices if m.buy[species].value > 0.5))
print("Read", ", ".join(result.design.points["output"]))
