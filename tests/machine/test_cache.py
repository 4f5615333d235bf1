"""Machine code on disk is never stale, and no failure there is more than a miss."""

import os
import shutil
import time
from pathlib import Path, PureWindowsPath

import grimp
import platformdirs
import pytest

import bayesdiag as bd
from bayesdiag import _folders, _sources
from bayesdiag.numerics.compiled import cache
from bayesdiag.numerics.compiled.jit import jit
from bayesdiag.numerics.quadrature.mixture import NEGLIGIBLE, safe_reach

from ..tables_for_tests import ROOT
from .faults import each_failure, posix, printed, python

PACKAGE = Path(bd.__file__).parent
RATE = """
from ..numerics.compiled.jit import jit
from .values import HALF

@jit
def rate():
    return HALF + 0.25
"""
RUN = "from bayesdiag.probe.rate import rate; print(round(rate(), 3))"
SMALL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with one more compiled function, and a way to run that."""
    shutil.copytree(PACKAGE, tmp_path / "bayesdiag", ignore=shutil.ignore_patterns("__pycache__"))
    probe = tmp_path / "bayesdiag" / "probe"
    probe.mkdir()
    for name, text in {"__init__": "", "rate": RATE, "values": "HALF = 0.507\n"}.items():
        (probe / f"{name}.py").write_text(text)
    env = {"BAYESDIAG_CACHE_DIR": tmp_path / "cache", "PYTHONDONTWRITEBYTECODE": 1}
    return probe, {"cwd": tmp_path, "env": env | {cache._SAID: None}}


@posix
def test_an_upgrade_and_then_a_failed_write_do_not_bring_the_old_code_back(installed):
    probe, there = installed
    assert printed("-c", RUN, **there) == "0.757"
    (probe / "rate.py").write_text(RATE.replace("0.25", "0.172"))
    full = python("-c", SMALL_DISK + RUN, **there)
    assert printed("-c", RUN, **there) == "0.679"
    assert (full.returncode, full.stdout) == (0, "0.679\n")
    assert "BAYESDIAG_CACHE_DIR" in full.stderr


def test_an_upgrade_of_an_imported_file_is_seen_even_under_a_running_program(installed):
    probe, there = installed
    upgrade = f"open({str(probe / 'values.py')!r}, 'w').write('HALF = 0.4290')"
    assert printed("-c", RUN, **there) == "0.757"
    assert printed("-c", RUN.replace("; ", f"; {upgrade}; "), **there) == "0.757"
    assert printed("-c", RUN, **there) == "0.679"


def test_files_that_are_cut_short_are_a_miss(installed, tmp_path):
    assert printed("-c", RUN, **installed[1]) == "0.757"
    kept = [path for path in tmp_path.rglob("*") if path.suffix in (".bin", ".nbi", ".nbc")]
    assert kept
    for path in kept:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    done = python("-c", RUN, **installed[1])
    assert (done.returncode, done.stdout, done.stderr) == (0, "0.757\n", "")


@posix
def test_a_read_only_install_with_no_home_runs_and_says_so_once(installed, tmp_path):
    # Modes do not bind root, but nobody can make a folder where there is a file.
    for folder in {path.parent for path in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    homeless = dict.fromkeys(
        ["XDG_CACHE_HOME", "XDG_CONFIG_HOME", "PYTENSOR_FLAGS", "MPLCONFIGDIR"]
    )
    homeless |= {"HOME": os.devnull, "BAYESDIAG_CACHE_DIR": None, "NUMBA_CACHE_DIR": None}
    code = (
        f"import bayesdiag as bd; bd.load({str(ROOT / 'tests/saved/format1-bayes.nc')!r}); "
        "import pymc, nutpie; from bayesdiag.numerics.quadrature.mixture import safe_reach; "
        f"safe_reach(0.0); {RUN}"
    )
    done = python("-c", code, cwd=tmp_path, env=installed[1]["env"] | homeless)
    assert (done.returncode, done.stdout) == (0, "0.757\n"), done.stderr
    (said,) = [line for line in done.stderr.splitlines() if "font cache" not in line]
    assert "Set the environment variable BAYESDIAG_CACHE_DIR" in said


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESDIAG_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv(cache._SAID, "1")
    return tmp_path


def anew():
    """Whether the number is right and the code came from disk, as a new process would find."""
    function = jit(safe_reach.py_func)
    return function(NEGLIGIBLE - 8.0) == 4.0, bool(function.stats.cache_hits)


def test_every_failed_write_is_a_miss_and_the_next_run_mends_it(folder):
    for outcome in each_failure(anew):
        assert (outcome, list(folder.iterdir())) == ((True, False), [])
        assert [anew(), anew()] == [(True, False), (True, True)]
        (entry,) = folder.iterdir()
        entry.unlink()


@pytest.mark.parametrize("place", [0, 40, 3000, -1])
def test_one_wrong_bit_is_a_miss(folder, place):
    anew()
    (entry,) = folder.iterdir()
    raw = bytearray(entry.read_bytes())
    raw[place] ^= 1
    entry.write_bytes(raw)
    assert [anew(), anew()] == [(True, False), (True, True)]


@pytest.mark.parametrize("library", ["numba", "llvmlite", "np", "scipy"])
def test_another_version_of_a_library_is_a_miss(folder, library, monkeypatch):
    anew()
    monkeypatch.setattr(getattr(cache, library), "__version__", "99.0")
    assert anew() == (True, False)


def test_an_entry_under_another_name_is_not_taken(folder):
    cache.write("a.bin", b"code")
    shutil.copy(folder / "a.bin", folder / "b.bin")
    assert (cache.read("a.bin"), cache.read("b.bin")) == (b"code", None)


def test_old_entries_go_and_nothing_else_does(folder, monkeypatch):
    days = {f"{i:032x}.bin": age for i, age in enumerate([0, 1, 2, 3, 61, 90])}
    days |= {".bayesdiag-0123abcd.part": 2, "thesis.bin": 900}
    cache._clear_once(folder)
    for name, age in days.items():
        cache.write(name, b"x" * 68)
        os.utime(folder / name, (time.time() - age * 86_400,) * 2)
    names = list(days)
    assert cache.read(names[5]) is not None
    cache._clear_once.cache_clear()
    cache.write(names[0], b"x" * 68)
    assert {path.name for path in folder.iterdir()} == {*names[:4], names[5], "thesis.bin"}
    monkeypatch.setattr(cache, "MAX_BYTES", 350)
    cache.clear_old(folder)
    assert {path.name for path in folder.iterdir()} == {*names[:2], names[5], "thesis.bin"}


def test_a_key_covers_every_file_that_a_parser_finds_imported():
    graph = grimp.build_graph("bayesdiag", cache_dir=None)

    def file_of(module):
        path = PACKAGE.parent.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    for module in graph.modules:
        imported = {module, *graph.find_upstream_modules(module)}
        assert set(_sources.reached(file_of(module))) == set(map(file_of, imported)), module
    assert _sources.source_digest("numpy.linalg") is None


def test_a_path_on_windows_is_short(folder, monkeypatch):
    """By imitation, for the longest name of an account and its domain."""
    local = rf"C:\Users\{'n' * 20}.{'D' * 15}.000\AppData\Local"
    anew()
    (entry,) = folder.iterdir()
    windows = pytest.importorskip("platformdirs.windows")
    monkeypatch.setattr(windows, "get_win_folder", lambda _: local)
    monkeypatch.setattr(platformdirs, "PlatformDirs", windows.Windows)
    path = PureWindowsPath(_folders._default_folder(), entry.name)
    assert path.parts[-3:-1] == ("Local", "bayesdiag")
    assert len(str(path)) < 200


def test_the_first_output_is_not_arvizs(tmp_path):
    code = "import bayesdiag as bd; bd.models.meta(bd.read_table('models/thrombosis.csv'))"
    # ArviZ speaks once a day, and remembers that there.
    done = python("-c", code, env={"XDG_CACHE_HOME": tmp_path, "MPLCONFIGDIR": _matplotlibs()})
    assert (done.returncode, done.stderr) == (0, "")


def _matplotlibs():
    import matplotlib as mpl

    return mpl.get_cachedir()
