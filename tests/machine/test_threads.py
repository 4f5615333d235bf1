"""Threads give the serial results, and leave the process's settings as they were."""

import threading

import pytest

from bayesdiag._turns import in_turn, out_of_turn

from .faults import printed


def test_four_threads_sample_one_model():
    assert int(printed("-m", "tests.machine.threaded", "one")) >= 5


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
