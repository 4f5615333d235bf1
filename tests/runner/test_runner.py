import json
import multiprocessing
import os
import socket
import subprocess
import sys

import dask
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdiag as bd
from bayesdiag import runner
from bayesdiag.runner import Journal, Runner, processes, worker

from ..tables_for_tests import ROOT

TASKS = {f"task {i}": i for i in (5, 3, 8, 1, 0, 7)}
SQUARES = {key: i * i for key, i in TASKS.items()}


def journal(path):
    opened = Journal(path)
    opened.begin({"seed": 1})
    return opened


def test_processes_give_every_result_in_the_order_of_the_tasks():
    results = Runner(2).map(lambda i: (i * i, os.getpid()), TASKS, "Squares", batch=2)
    assert [(key, square) for key, (square, _) in results.items()] == list(SQUARES.items())
    assert os.getpid() not in {pid for _, pid in results.values()}
    assert not multiprocessing.active_children()


def test_short_work_stays_in_this_process_and_long_work_leaves_it(monkeypatch):
    monkeypatch.setattr(processes, "cores", lambda: 2)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    for worth, here in ((float("inf"), len(TASKS)), (-1.0, 2)):
        monkeypatch.setattr(runner, "_WORTH_PROCESSES", worth)
        results = Runner().map(lambda _: os.getpid(), TASKS, "Places")
        assert list(results.values()).count(os.getpid()) == here


def test_the_tasks_of_a_process_that_dies_are_done_here():
    parent = os.getpid()
    with pytest.warns(UserWarning, match="A worker process died"):
        results = Runner(2).map(
            lambda i: os._exit(1) if i == 8 and os.getpid() != parent else i * i, TASKS, "Squares"
        )
    assert results == SQUARES


def test_an_error_in_a_process_is_raised_as_itself():
    with pytest.raises(ZeroDivisionError):
        Runner(2).map(lambda i: 1 / i, TASKS, "Inverses")
    assert not multiprocessing.active_children()


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import multiprocessing, os\n"
        "from bayesdiag.runner import Runner\n"
        "multiprocessing.set_start_method('spawn')\n"
        "print('started')\n"
        "def place(_): return os.getpid()\n"
        "print(os.getpid() in Runner(2).map(place, dict.fromkeys('abc'), 'Places').values())\n"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", script],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert done.stdout.split() == ["started", "False"], done.stderr


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    path, seen = tmp_path / "run.jsonl", []

    def square(i):
        seen.append(i)
        if len(seen) == 4:
            raise KeyboardInterrupt
        return i * i

    with pytest.raises(KeyboardInterrupt):
        Runner(1).map(square, TASKS, "Squares", journal(path))
    assert Runner(1).map(square, TASKS, "Squares", journal(path)) == SQUARES
    assert seen == [5, 3, 8, 1, 1, 0, 7]


@given(st.integers(0, 200))
def test_a_checkpoint_cut_at_any_byte_resumes(tmp_path_factory, lost):
    path = tmp_path_factory.mktemp("cut") / "run.jsonl"
    Runner(1).map(lambda i: i * i, TASKS, "Squares", journal(path))
    whole = path.read_bytes()
    # The header is written whole or not at all.
    path.write_bytes(whole[: max(len(whole) - lost, whole.index(b"\n") + 1)])
    assert Runner(1).map(lambda i: i * i, TASKS, "Squares", journal(path)) == SQUARES
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("subject,result\n1,0\n", "is no checkpoint"),
        ("notes without an end of line", "is no checkpoint"),
        (json.dumps({"bayesdiag_checkpoint": 2}) + "\n", "later format 2"),
        (json.dumps({"bayesdiag_checkpoint": 1}) + '\n{"key": "a"\n', "Line 2 .* is damaged"),
    ],
)
def test_another_file_is_refused_and_left_alone(tmp_path, content, message):
    path = tmp_path / "other"
    path.write_text(content)
    with pytest.raises(bd.DataError, match=message):
        journal(path)
    assert path.read_text() == content


def test_a_log_shows_progress_unless_quiet(monkeypatch, capsys):
    monkeypatch.setattr(runner.progress, "_LOG_SECONDS", 0.0)
    Runner(1, progressbar=False).map(abs, TASKS, "Sizes")
    assert capsys.readouterr() == ("", "")
    Runner(1).map(abs, TASKS, "Sizes")
    assert capsys.readouterr() == ("", "".join(f"Sizes: {i} of 6\n" for i in range(1, 7)))


def test_a_worker_of_another_version_refuses():
    with pytest.raises(bd.DataError, match="Install the same version"):
        worker.perform(("0.0.0", worker.packed(abs)[1]), [("a", -1)])


@pytest.mark.parametrize("settings", [{"cores": 0}, {"cores": 1.5}, {"scheduler": 8786}])
def test_bad_places_get_a_message(settings):
    with pytest.raises(bd.DataError, match=f"{next(iter(settings))} must be"):
        Runner(**settings)


def test_a_scheduler_that_does_not_answer_gets_a_message():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(bd.DataError, match="Cannot reach a Dask scheduler"):
            Runner(scheduler=address).map(abs, TASKS, "Sizes")


def test_a_scheduler_without_the_extra_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bd.DataError, match=r'pip install "dask\[distributed\]"'):
        Runner(scheduler="tcp://127.0.0.1:8786")
