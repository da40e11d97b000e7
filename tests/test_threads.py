"""The library runs on one BLAS thread, and the user's code on as many as they chose."""

import math
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

import pyomo_design as od
from pyomo_design import threads

BLAS = ThreadpoolController().select(user_api="blas").select(threading_layer="pthreads")
CHOSEN = 3

pytestmark = pytest.mark.skipif(not BLAS.lib_controllers, reason="needs the usual OpenBLAS")


def setting():
    return {library.num_threads for library in BLAS.lib_controllers}


@pytest.fixture(autouse=True)
def chosen():
    with BLAS.limit(limits=CHOSEN):
        yield
        assert setting() == {CHOSEN}


class Watched(od.Criterion):
    """The mean square. It runs amid the library's own algebra, and calls `look` there."""

    def __init__(self, look):
        super().__init__(od.Regression.linear(lambda x: [x]))
        self.look = look

    def linearize(self, points, weights):
        self.look()
        squares = points["x"].to_numpy() ** 2
        return squares @ weights, squares


def solve(look):
    return od.optimize(Watched(look), [-1, 0, 1])


def test_a_solve_has_one_thread():
    seen = set()
    solve(lambda: seen.update(setting()))
    assert seen == {1}


def test_an_error_restores_the_setting():
    with pytest.raises(ZeroDivisionError):
        solve(lambda: 1 / 0)


@pytest.mark.parametrize("workers", [0, 2])
def test_a_black_box_keeps_the_users_setting(workers):
    seen = set()

    def response(time, k):
        seen.update(setting())
        return math.exp(-k * time)

    with ThreadPoolExecutor(2) as pool:
        criterion = od.DOptimal(od.Regression(response, {"k": 1}))
        od.optimize(criterion, [1, 2], executor=pool if workers else None)
    assert seen == {CHOSEN}


def test_the_first_of_two_solves_can_end_before_the_second():
    first_inside, second_inside, seen = threading.Event(), threading.Event(), set()

    def early():
        first_inside.set()
        assert second_inside.wait(30)

    def late():
        second_inside.set()
        first.result(30)
        seen.update(setting())

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(solve, early)
        assert first_inside.wait(30)
        solve(late)
    assert seen == {1}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_is_forked_during_a_solve_has_the_users_setting():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        solve(lambda: pool.submit(int).result(30))
        assert pool.submit(setting).result(30) == {CHOSEN}


class PerThread(threading.local):
    """Stands in for MKL, which NumPy's wheels do not use."""

    num_threads = CHOSEN

    def set_num_threads(self, count):
        self.num_threads = count


def test_a_setting_that_belongs_to_each_thread_is_restored_in_each(monkeypatch):
    library, together, inside = PerThread(), threading.Barrier(2), []
    monkeypatch.setattr(threads, "_libraries", lambda: ([], [library]))
    monkeypatch.setattr(threads, "_THREADS", threads._Threads())

    def call(_):
        with threads.one_thread():
            together.wait(30)
            inside.append(library.num_threads)
        return library.num_threads

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(call, range(2))) == [CHOSEN, CHOSEN]
    assert inside == [1, 1]
