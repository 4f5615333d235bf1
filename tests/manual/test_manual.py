"""The manual's examples give the output that it shows, and its site builds."""

import re
import subprocess
import sys
import tarfile
import zipfile

import pytest

import bayesdiag as bd
from bayesdiag import cli
from bayesdiag.cli.analysis import read_analysis
from bayesdiag.cli.design_file import read_design
from docs import generate
from docs.generate import PAGES

from ..tables_for_tests import ROOT


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    # An included file has tests of its own.
    return [code for code in found if not code.startswith("--8<--")]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


WITH_EXAMPLES = [page for page in PAGES if blocks(page, "python") or generate.has_results(page)]


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_give_what_the_page_shows(page, tmp_path):
    fresh, _ = generate.generated(page, tmp_path)
    problems = generate.differences(page.read_text("utf-8"), fresh)
    assert not problems, "\n".join([*problems, f"Run: python docs/generate.py {page}"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_mark_is_understood_and_filled(page):
    text = page.read_text("utf-8")
    marks = re.findall(r"^<!-- (?:output|table|quote)\b", text, re.M)
    assert len(marks) == sum(map(bool, generate.results(text)))


def test_the_stored_figures_are_those_that_the_pages_show():
    shown = {
        page.parent / path
        for page in PAGES
        for path in re.findall(r"^!\[.*\]\((.*figures/.*)\)$", page.read_text("utf-8"), re.M)
    }
    assert shown == set(generate.FIGURES.rglob("*.png"))


@pytest.mark.parametrize("page", ["README.md", "docs/index.md"])
def test_a_first_example_has_no_warning(page):
    outputs = list(generate.results((ROOT / page).read_text("utf-8")))
    assert outputs
    assert not any("Warning" in output for output in outputs)


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_are_understood_and_name_files_that_exist(page):
    for words in generate.commands("".join(blocks(page, "sh"))):
        assert all((ROOT / word).exists() for word in words if word.startswith("models/")), words
        assert callable(cli._parser().parse_args(words).perform)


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
