"""Work on threads, spawned processes and a Dask cluster gives the serial result."""

import ctypes
import errno
import importlib
import math
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from time import sleep

import numpy as np
import pytest
from scipy import special

import pyomo_design as od

NOMINAL = {"a": 2.0, "k": 0.5}
BOX = od.Box({"a": (1, 3), "k": (0.2, 1.5)})


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    return request.getfixturevalue(request.param)


def closure(gain):
    def response(time, a, k):
        return gain * a * special.exp10(-float(k) * time)

    return response


REGRESSIONS = {
    "lambda": od.Regression(lambda time, a, k: a * math.exp(-k * time), NOMINAL),
    "closure": od.Regression(closure(3.0), NOMINAL),
    "arrays": od.Regression(lambda time, a, k: a * special.exp10(-k * time), NOMINAL),
    "ode": od.Regression.from_ode(lambda y, k: -k * y, NOMINAL, initial={"y": lambda a: a}),
}


def solved(regression, executor):
    result = od.optimize(
        od.ExtendedE(regression, BOX), [0, 1, 3], executor=executor, effort=0.05, rel_gap=1e-3
    )
    return result.value, result.bound, result.design.to_frame().to_numpy().tolist()


class Counting:
    def __init__(self, executor):
        self.executor, self.tasks = executor, 0

    def submit(self, *task):
        self.tasks += 1
        return self.executor.submit(*task)


@pytest.mark.parametrize("form", REGRESSIONS)
def test_the_result_is_the_serial_one_bit_for_bit(form, executor):
    shared = executor if isinstance(executor, ThreadPoolExecutor) else Counting(executor)
    assert solved(REGRESSIONS[form], shared) == solved(REGRESSIONS[form], None)
    assert shared is executor or shared.tasks > 0


@pytest.mark.parametrize("base", [RuntimeError, ValueError])
def test_a_workers_exception_reaches_the_user_with_its_cause(executor, base):
    class Diverged(base):
        def __init__(self, step, reason):
            super().__init__(f"{reason} at step {step}")

    def response(time, a, k):
        if k > 1.4:
            raise Diverged(7, "no convergence") from KeyError("mesh")
        return a * math.exp(-k * time)

    # A ValueError means "undefined here", and is itself the cause of an InputError.
    with pytest.raises((Diverged, od.InputError), match="no convergence at step 7") as caught:
        solved(od.Regression(response, NOMINAL), executor)
    error = caught.value if base is RuntimeError else caught.value.__cause__
    assert isinstance(error, Diverged)
    assert isinstance(error.__cause__, KeyError)


def test_a_slow_response_keeps_several_workers_busy(threads):
    met = threading.Event()
    meeting = threading.Barrier(2, action=met.set)

    def response(time, k):
        if threading.current_thread() is threading.main_thread():
            sleep(0.011)
        elif not met.is_set():
            meeting.wait(timeout=30)
        return math.exp(-k * time)

    model = od.Regression(response, {"k": 1})
    result = od.optimize(od.DOptimal(model), [1, 2], executor=threads)
    assert result.value == pytest.approx(math.exp(-2))
    assert met.is_set()


def test_screening_gives_the_serial_table(executor):
    model = od.Regression(lambda x, rate: np.exp(-rate * x), {"rate": 1})
    criterion = od.ExtendedE(model, od.Box({"rate": (0.2, 3)}))
    serial, spread = (
        od.screen(criterion, [0.3, 1, 3], nominals=2, executor=each) for each in (None, executor)
    )
    assert spread.table.equals(serial.table)
    assert spread.design == serial.design


def test_a_workers_missing_file_keeps_its_name(executor, tmp_path):
    missing = str(tmp_path / "mesh.dat")

    def response(time, a, k):
        return os.path.getsize(missing) if 1.4 < k < 1.49 else a * math.exp(-k * time)

    with pytest.raises(FileNotFoundError, match=r"No such file.*mesh\.dat") as caught:
        solved(od.Regression(response, NOMINAL), executor)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOENT, missing)


class Unloadable:
    def __reduce__(self):
        return importlib.import_module, ("a_module_that_the_worker_lacks",)


@pytest.mark.parametrize(
    "make",
    [threading.Lock, multiprocessing.Lock, lambda: ctypes.pointer(ctypes.c_int()), Unloadable],
)
def test_a_response_that_cannot_be_sent(processes, make):
    handle = make()

    def response(time, a, k):
        return a * math.exp(-k * time) * (handle is not None)

    with pytest.raises(od.InputError, match=r"cannot be sent.*ThreadPoolExecutor"):
        solved(od.Regression(response, NOMINAL), processes)


def test_a_killed_dask_worker_loses_nothing(dask, tmp_path):
    parent, mark = os.getpid(), tmp_path / "killed"

    def response(time, a, k):
        if os.getpid() != parent and k > 1.4:
            try:
                mark.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return a * special.exp10(-k * time)

    regression = od.Regression(response, NOMINAL)
    assert solved(regression, dask) == solved(regression, None)
    assert mark.exists()
