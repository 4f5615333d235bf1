"""The analysis file that ends a report gives the report's numbers again."""

import html
import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesdiag as bd
from bayesdiag.cli import main
from bayesdiag.fit import result_of
from bayesdiag.report.analysis_file import as_toml, repeat_section
from bayesdiag.report.formats.blocks import Listing, Notice
from bayesdiag.report.view import View

from ..inference.mcmc.test_metropolis import visits
from ..tables_for_tests import QUIET, ROOT, microaneurysms
from .pages import LABELS, Page

SAVED = ROOT / "tests" / "saved"
NUMBERS = ["estimate", "lower", "upper"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks_of(fit, **asked):
    return repeat_section(View(result_of(fit), **asked), None).blocks


def printed(capsys, *command):
    capsys.readouterr()
    assert main([*command, "--json", "--quiet"]) == 0
    return json.loads(capsys.readouterr().out)


def run_again(text, capsys):
    Path("analysis.toml").write_text(text, "utf-8")
    return printed(capsys, "run", "analysis.toml")


def summary_again(fit, capsys, **asked):
    *blocks, listing = blocks_of(fit, **asked)
    assert not any(isinstance(block, Notice) for block in blocks)
    exec(re.search(r"fit\.data.*index=False\)", blocks[1].text)[0], {"fit": fit})
    return pd.DataFrame(run_again(listing.text, capsys)["summary"]).T[NUMBERS].astype(float)


def test_from_the_command_line_with_no_seed_given(capsys):
    Path("data").mkdir()
    data = microaneurysms().assign(site_of_care=lambda d: np.where(d["subject"] % 7, 'a "b"', "c"))
    data.to_csv("data/eyes.csv", sep=";", index=False)
    command = ["fit", "paired", "data/eyes.csv", "--separator", ";", "--link", "probit"]
    command += ["--where", "site_of_care != 'c'", "--where", "subject > 2 or subject < 2"]
    command += ["--prior", "beta=Normal(mu=[0, 1], sigma=2)", "--draws", "100", "--tune", "100"]
    first = printed(capsys, *command, "--ci-prob", "0.9", "--report", "r.html", "--save", "f.nc")
    page = Path("r.html").read_text("utf-8")
    text = html.unescape(re.search(r"<pre[^>]*>([^<]*)</pre>\s*</section>\s*</main>", page)[1])
    assert blocks_of(bd.load("f.nc"), ci_prob=0.9)[-1] == Listing(text)
    shutil.copy("data/eyes.csv", "eyes.csv")
    assert run_again(text, capsys)["summary"] == first["summary"]


def test_groups_share_a_seed_and_one_file(capsys):
    microaneurysms().assign(arm=lambda d: d["subject"] % 2).to_csv("eyes.csv", index=False)
    command = ["fit", "paired", "eyes.csv", "--by", "arm", "--draws", "50", "--tune", "100"]
    first = printed(capsys, *command, "--save", "f.nc")
    text = blocks_of(bd.load("f-1.nc"))[-1].text
    assert run_again(text, capsys)["groups"] == first["groups"]


@pytest.mark.slow
def test_an_analysis_file_may_ask_for_word(capsys):
    microaneurysms().assign(arm=lambda d: d["subject"] % 2).to_csv("eyes.csv", index=False)
    top = 'model = "paired"\ndata = "eyes.csv"\nby = "arm"\n'
    first = run_again(top + 'report = "r.docx"\n[fit]\nmethod = "empirical"', capsys)
    assert run_again(docx.Document("r.docx").paragraphs[-1].text, capsys) == first


@pytest.mark.parametrize(
    ("engine", "settings"),
    [
        (bd.sample, {"draws": 100, "tune": 100}),
        (bd.mle, {"bootstrap": 20, "cores": 1}),
        (bd.clone, {"k": (1, 4), "draws": 100, "tune": 100}),
    ],
)
def test_from_python(engine, settings, capsys):
    priors = {"beta": pm.StudentT.dist(4, mu=0, sigma=2.5)}
    model = bd.models.paired(microaneurysms(), link="probit", prevalence=[0.1, 0.3], priors=priors)
    fit = engine(model, **settings, **QUIET)
    expected = fit.summary(0.8)[NUMBERS].replace([np.inf, -np.inf], np.nan)
    again = summary_again(fit, capsys, ci_prob=0.8)
    pd.testing.assert_frame_equal(again, expected, check_exact=True, check_names=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/format*-mle.nc")), ids=lambda p: p.parent.name
)
def test_from_the_saved_fit_of_each_model(path, capsys):
    # Earlier versions made these, with fewer rows and other draws for some limits. The maximum is
    # the same, to the precision of its search.
    fit = bd.load(path)
    expected = fit.summary(ci_kind="wald")["estimate"]
    again = summary_again(fit, capsys, ci_kind="wald")["estimate"]
    np.testing.assert_allclose(again[expected.index], expected, rtol=1e-3, atol=1e-5)


def test_from_a_wide_table_and_from_labels_of_mixed_types(capsys):
    data = bd.read_table(ROOT / "models" / "readers-simulated.csv").query("modality == 'CT'")
    wide = data.pivot(index=["subject", "truth"], columns="reader", values="result").reset_index()
    mixed = data.assign(
        reader=data["reader"].map(dict(zip("ABCDEF", [1, 2, *LABELS], strict=False)))
    )
    for model in (bd.models.readers(wide, wide=list("FBCDEA")), bd.models.readers(mixed)):
        fit = bd.empirical(model, readers="fixed")
        np.testing.assert_array_equal(summary_again(fit, capsys), fit.summary()[NUMBERS])


def test_what_a_file_cannot_express_is_said():
    data = microaneurysms()
    data["arm"] = pd.Categorical(np.where(data["subject"] % 2, "low", "high"), ["low", "high"])
    fit = bd.mle(bd.models.paired(data, "result ~ truth + arm"), ci_kind="wald", **QUIET)
    record = result_of(fit).record
    record.unchanged, fit.method, record.options["at"] = False, "clone", [None]
    record.priors["beta"] = {"words": "Laplace(0, 1)", "default": False, "prior": None}
    (notice,) = (block for block in blocks_of(fit) if isinstance(block, Notice))
    expected = ["Laplace(0, 1)", "were added", "categories in 'arm'", "value of at"]
    assert all(words in item for words, item in zip(expected, notice.items, strict=True))
    record.data = None
    assert "cannot hold a model written in PyMC" in blocks_of(fit)[-1].text


def test_any_label_survives_toml():
    labels = [*LABELS, 'a "b" \\ c', "two\nlines\x7f\u202e", "שלום", "😀", "a.b", ""]
    options = {"names": labels, "by": dict.fromkeys(labels, 1e-9), "far": [-np.inf], "on": True}
    content = {"data": labels[6], "options": options}
    text, unwritten = as_toml(content)
    assert (tomllib.loads(text), unwritten) == (content, [])


@pytest.mark.parametrize("kind", ["simulate", pytest.param("sensitivity", marks=pytest.mark.slow)])
def test_a_study_ends_with_its_file_and_command(kind, capsys):
    if kind == "simulate":
        design = 'model = "paired"\nfits = "crude"\n[params]\nbeta = [-1, 2]\nrho = 0'
        Path("plan.toml").write_text(design)
        name, command = "design.toml", ["plan.toml", "--replicates", "5"]
    else:
        microaneurysms().to_csv("eyes.csv", index=False)
        name, command = "analysis.toml", ["paired", "eyes.csv", "--draws", "200"]
        command += ["--versus", "tight: beta=Normal(sigma=2)", "--target", "sensitivity=0.7"]
    first = printed(capsys, kind, *command, "--cores", "1", "--report", "study.docx")
    again, _, text = (p.text for p in docx.Document("study.docx").paragraphs[-3:])
    Path(name).write_text(text, "utf-8")
    assert printed(capsys, *shlex.split(again)[1:], "--cores", "1")["summary"] == first["summary"]


def test_a_group_without_the_table_is_named_in_the_report(monkeypatch):
    microaneurysms().assign(arm=lambda d: d["subject"] % 2).to_csv("eyes.csv", index=False)
    answers = iter([pd.DataFrame({"n": [1]})])

    def only_once(*_):
        if (table := next(answers, None)) is None:
            raise bd.DataError("It has too few rows.")
        return table

    monkeypatch.setattr("bayesdiag.cli.groups.printed_table", only_once)
    command = ["fit", "paired", "eyes.csv", "--by", "arm", "--method", "empirical", "--quiet"]
    assert main([*command, "--table", "summary", "--report", "r.html"]) == 0
    assert "has no table 'summary'. It has too few rows." in Page(Path("r.html")).text


@pytest.mark.parametrize(("tune", "recorded"), [(500, None), (12, 12)])
def test_metropolis_records_only_a_warm_up_that_was_shortened(capsys, tune, recorded):
    fit = bd.sample(visits(30), seed=1, sampler="metropolis", draws=100, tune=tune, **QUIET)
    assert tomllib.loads(blocks_of(fit)[-1].text)["fit"].get("tune") == recorded
    np.testing.assert_allclose(summary_again(fit, capsys), fit.summary()[NUMBERS], rtol=1e-9)
