"""Threads give the serial results, and leave the process's settings as they were."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayesdiag as bd
from bayesdiag._turns import computing, in_turn, out_of_turn
from bayesdiag.numerics.compiled import kernel

from ..tables_for_tests import microaneurysms
from .faults import printed
from .threaded import blas_threads


@pytest.mark.slow
def test_four_threads_sample_one_model():
    assert int(printed("-m", "tests.machine.threaded", "one")) >= 10


@pytest.mark.slow
def test_eight_threads_fit_every_kind_of_model_for_a_minute():
    assert int(printed("-m", "tests.machine.threaded", "all")) >= 48


def another_thread_gets_a_turn():
    from bayesdiag._turns import _lock

    got = []
    thread = threading.Thread(target=lambda: _lock.acquire(False) and got.append(_lock.release()))
    thread.start()
    thread.join()
    return bool(got)


def test_a_turn_is_given_up_to_sample_unless_it_is_unbroken():
    with in_turn(), in_turn():
        with in_turn(unbroken=True), in_turn(), out_of_turn():
            assert not another_thread_gets_a_turn()
        with out_of_turn():
            assert another_thread_gets_a_turn()
        assert not another_thread_gets_a_turn()
    assert another_thread_gets_a_turn()


def test_threads_that_bind_a_kernel_at_once_get_one_address(monkeypatch):
    """A second header would free the first, which compiled code may be reading."""
    loglik = bd.models.paired(microaneurysms()).density.kernel
    fresh, compile_it = (
        kernel.Kernel(loglik.entry, loglik.size, *loglik.data),
        kernel.compiled_entry,
    )
    together = threading.Barrier(4, timeout=600)
    monkeypatch.setattr(kernel, "compiled_entry", lambda e: (together.wait(), compile_it(e))[1])
    with ThreadPoolExecutor(4) as pool:
        addresses = set(pool.map(lambda _: fresh.handle, range(4)))
    assert addresses == {fresh.handle}


def test_blas_has_one_thread_until_the_last_fit_ends():
    entered, first_ended = threading.Event(), threading.Event()

    def second():
        with computing(), out_of_turn():
            entered.set()
            first_ended.wait()
            return blas_threads()

    before = blas_threads()
    if before == {1}:
        pytest.skip("BLAS has one thread here anyway")
    with ThreadPoolExecutor(1) as pool:
        with computing(), out_of_turn():
            during = pool.submit(second)
            entered.wait()
        first_ended.set()
        assert (during.result(), blas_threads()) == ({1}, before)
