"""The manual's examples run, its site builds, and the notebooks run."""

import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

import bayesdiag as bd
from bayesdiag import cli
from bayesdiag.cli.analysis import read_analysis
from bayesdiag.cli.design_file import read_design

from ..tables_for_tests import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    # An included file has tests of its own.
    return [code for code in found if not code.startswith("--8<--")]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_are_understood_and_name_files_that_exist(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line.removeprefix("python3 launch.py "), comments=True)
        assert all((ROOT / word).exists() for word in words if word.startswith("models/")), line
        if words[:1] == ["bayesdiag"]:
            assert callable(cli._parser().parse_args(words[1:]).perform)


@pytest.mark.parametrize("page", pages_with("toml"))
def test_files_in_the_manual_are_read(page, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "file.toml").write_text(text, "utf-8")
        read = read_design if "[design]" in text else read_analysis
        assert read(tmp_path / "file.toml").model in bd.models.__all__


def test_every_table_that_is_shipped_has_its_source():
    sources = (ROOT / "models" / "README.md").read_text("utf-8")
    assert [path.name for path in ROOT.glob("models/*.csv") if path.name not in sources] == []


@pytest.mark.slow
def test_the_site_builds_and_its_reference_is_whole(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    reference = (tmp_path / "api.html").read_text("utf-8")
    names = [name for name in bd.__all__ if name not in ("models", "plots", "priors")]
    names += [name for part in (bd.models, bd.plots, bd.priors) for name in part.__all__]
    assert [n for n in names if not re.search(rf'id="bayesdiag[\w.]*\.{n}"', reference)] == []


@pytest.mark.slow
def test_the_distributions_hold_what_users_need(tmp_path):
    # The wheel is made from the sdist, so it shows what that lacks too.
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    wheel = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    wanted = {f"bayesdiag/_examples/{path.name}" for path in ROOT.glob("models/*.[ctm][sod]*")}
    wanted |= {"bayesdiag/py.typed", "bayesdiag/report/templates/page.html"}
    assert wanted <= wheel
    information = f"bayesdiag-{bd.__version__}.dist-info"
    assert {name.partition("/")[0] for name in wheel} == {"bayesdiag", information}
    assert f"{information}/licenses/LICENSE" in wheel
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as source:
        citation = source.extractfile(f"bayesdiag-{bd.__version__}/CITATION.cff").read().decode()
    assert f"version: {bd.__version__}\n" in citation
