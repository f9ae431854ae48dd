import threading
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from torch_dagger import dagger
from torch_dagger._matrix.threads import threads_for
from torch_dagger.substrates import random_substrate


def pool_sizes():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if pool_sizes() != {2}:
            pytest.skip("this BLAS has no pool that can be sized")
        yield
        assert pool_sizes() == {2}


def test_a_small_solve_has_one_thread_even_if_it_fails(monkeypatch):
    matrix = random_substrate(20, seed=0)

    def fail(_):
        raise RuntimeError(pool_sizes())

    monkeypatch.setattr(np.linalg, "eigvals", fail)
    with pytest.raises(RuntimeError, match=r"^\{1\}$"):
        dagger(matrix)


def test_a_large_dense_solve_keeps_the_pool():
    with threads_for(2048):
        assert pool_sizes() == {2}


class Pool:
    """Saves and restores its size, as threadpoolctl 3.5 does. Newer ones guard against overlap."""

    size = 2

    @contextmanager
    def limit(self, limits):
        saved, self.size = self.size, limits
        yield
        self.size = saved


def test_overlapping_calls_restore_the_pool_once_both_have_ended(monkeypatch):
    pool = Pool()
    monkeypatch.setattr("torch_dagger._matrix.threads._pools", lambda: pool)
    entered, leave = threading.Event(), threading.Event()

    def other():
        with threads_for(10):
            entered.set()
            leave.wait(10)

    with threads_for(10):
        (thread := threading.Thread(target=other)).start()
        entered.wait(10)
        assert pool.size == 1
    leave.set()
    thread.join()
    assert pool.size == 2
