"""Time `from_experiment` against Pyomo.DoE with the NLP solver POUNCE, on Pyomo.DoE's reactor.

Each of our times includes building the Pyomo model and reading it.
"""

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401 (it registers the solver)
from pyomo.contrib.doe import DesignOfExperiments
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment
from timing import in_turn, table

import pyomo_design as od

TIMES = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1]
KINETICS = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
SCALE = np.outer(*[list(KINETICS.values())] * 2)
BEST_BATCH = 19.31806  # log10 det, the best of 40 local searches on a separate Radau scheme
STRIDE = 101  # Pyomo.DoE gets ten of the 1,000 candidates. It solves each on its own.
ROUNDS = 3


def reactor(elements=10):
    data = KINETICS | {"CA0": 5.0, "CB0": 0.0, "CA_bounds": [1, 5], "T_bounds": [300, 700]}
    data |= {"t_range": [0, 1], "control_points": dict.fromkeys(TIMES, 300) | {0: 500}}
    return ReactorExperiment(data, nfe=elements, ncp=3)


def candidates(charges, temperatures):
    levels = {"CA[0]": np.linspace(1, 5, charges)} | {f"T[{t}]": [300.0] for t in TIMES}
    return od.grid(**levels | {"T[0]": np.linspace(300, 700, temperatures)})


def peer(experiment):
    solver = pyo.SolverFactory("pounce")
    return DesignOfExperiments(experiment, scale_nominal_param_value=True, solver=solver)


def information(points, elements=10):
    model = od.Regression.from_experiment(reactor(elements))
    return SCALE * model.information(od.Design(points)).to_numpy()


def peer_information(points):
    experiment, matrices = reactor(), []
    model, doe = experiment.get_labeled_model().clone(), peer(experiment)
    for point in points.to_dict("records"):
        for name, value in point.items():
            model.find_component(name).fix(value)
        matrices.append(doe.compute_FIM(model).copy())
    return np.mean(matrices, axis=0)


def many_candidates():
    points = candidates(25, 40)
    some = points[::STRIDE]
    jobs = (lambda: information(points), lambda: peer_information(some))
    (ours, theirs), (_, matrices) = in_turn(*jobs, rounds=ROUNDS)
    np.testing.assert_allclose(information(some), matrices[0], rtol=1e-4)
    return ours, theirs * len(points) / len(some)


def best_batch():
    def optimize():
        experiment = reactor()
        box = od.Box.from_bounds(experiment.get_labeled_model().experiment_inputs)
        result = od.optimize(od.DOptimal(od.Regression.from_experiment(experiment)), box, runs=1)
        return 4 * np.log10(result.value) + np.log10(SCALE.diagonal()).sum()

    def run_doe():
        doe = peer(reactor())
        doe.run_doe()
        return doe.results["log10 D-opt"]

    seconds, values = in_turn(optimize, run_doe, rounds=ROUNDS)
    np.testing.assert_allclose(values, BEST_BATCH, atol=2e-5, rtol=0)
    return seconds


CONTESTS = {
    "The information at 1,000 candidates; `compute_FIM`": many_candidates,
    "The best batch; one `run_doe`": best_batch,
}


def contest(name):
    ours, theirs = CONTESTS[name]()
    return f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.3g}"


def growth(_):
    points = candidates(25, 40)
    jobs = (lambda n=n: information(points, n) for n in (10, 20, 50, 100))
    seconds = in_turn(*jobs, rounds=ROUNDS)[0]
    return [*(f"{each:.2f} s" for each in seconds), f"{seconds[-1] / seconds[0]:.1f}"]


def extended(_):
    def optimize():
        region = od.Box({name: (0.8 * value, 1.2 * value) for name, value in KINETICS.items()})
        model = od.Regression.from_experiment(reactor())
        return od.optimize(od.ExtendedE(model, region, scale="nominal"), candidates(5, 40))

    (seconds,), ([result, _],) = in_turn(optimize, rounds=1)
    return f"{seconds:.1f} s", str(result.status), f"{result.value:.6g}"


if __name__ == "__main__":
    table(["Task", "pyomo_design", "Pyomo.DoE", "Times as fast"], CONTESTS, contest)
    table(["Elements", "10", "20", "50", "100", "100 over 10"], ["1,000 candidates"], growth)
    table(["Task", "Time", "Status", "Value"], ["Extended E, ± 20%, 200 candidates"], extended)
