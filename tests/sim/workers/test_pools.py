import operator
import os

import pytest

from sim.workers import WorkerError, open_pool


@pytest.fixture(scope="module", params=[1, 2])
def pool(request):
    with open_pool(request.param) as pool:
        yield pool


def test_results_come_in_order(pool):
    letters = pool.share(list("abcdefghij") * 10)
    assert "".join(pool.map(operator.getitem, range(100), letters)) == "abcdefghij" * 10


def test_an_exception_is_raised_in_its_place(pool):
    results = pool.map(operator.truediv, [4, 0, 2], 8)
    assert next(results) == 2
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_task_that_kills_its_worker_costs_only_itself(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    with open_pool(2) as pool:
        crash = pool.submit(os._exit, 1)
        others = [pool.submit(abs, -number) for number in range(5)]
        with pytest.raises(WorkerError):
            crash.result()
        assert [future.result() for future in others] == list(range(5))
        assert pool.submit(os.getpid).result() != os.getpid()
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
