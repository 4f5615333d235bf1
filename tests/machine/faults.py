"""Processes of their own for what might crash, and writes that fail when told to."""

import builtins
import errno
import io
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from ..tables_for_tests import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, modes or devices")


def python(*words, env=None, cwd=ROOT, **streams):
    """A variable of ``env`` that is None is taken away."""
    whole = {name: str(x) for name, x in (os.environ | (env or {})).items() if x is not None}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, env=whole, cwd=cwd, encoding="utf-8", timeout=1500, **streams)


def printed(*words, **settings):
    done = python(*words, **settings)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.strip()


class _Disk:
    """Counts each opening for writing, write, sync and rename. The k-th finds the disk full."""

    def __init__(self, k, share):
        self.left, self.share = k, share

    def step(self):
        self.left -= 1
        if self.left == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def counted(self, function):
        def call(*arguments, **named):
            self.step()
            return function(*arguments, **named)

        return call

    def opening(self, usual):
        def open_file(file, mode="r", *arguments, **named):
            if not set(mode) & set("wax+"):
                return usual(file, mode, *arguments, **named)
            self.step()
            return _File(usual(file, mode, *arguments, **named), self)

        return open_file


class _File:
    def __init__(self, file, disk):
        self.file, self.disk = file, disk

    def __getattr__(self, name):
        return getattr(self.file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def write(self, content):
        if self.disk.left == 1:
            self.file.write(content[: int(self.disk.share * len(content))])
            self.file.flush()
        self.disk.step()
        return self.file.write(content)


def each_failure(act, seed=0):
    """Call ``act`` with its k-th write failing, for every k: cut short, and then with no byte.

    Yields what it returned or raised. The disk has room again by then.
    """
    rng = np.random.default_rng(seed)
    for k in itertools.count(1):
        for share in (rng.uniform(0.05, 0.95), 0.0):
            disk = _Disk(k, share)
            with pytest.MonkeyPatch.context() as patch:
                for module in (io, builtins):
                    patch.setattr(module, "open", disk.opening(module.open))
                for name in ("fsync", "replace"):
                    patch.setattr(os, name, disk.counted(getattr(os, name)))
                try:
                    outcome = act()
                except Exception as error:
                    outcome = error
            if disk.left > 0:
                assert k > 3, "The writes were not seen."
                return
            yield outcome
