"""Reviewers' sheets and files, through the command line and a saved fit."""

import json
import re
import shlex

import pandas as pd
import pytest

import bayesdiag as bd

from ..data.study_counts.sheets import RECURS, case, one_authors_studies, recurring
from .test_commands import run

STRICT = ["--method", "mle", "--ci-kind", "wald", "--strict", "--json"]


@pytest.fixture
def fit(capsys, tmp_path):
    def fit(table, *flags):
        table.to_csv(tmp_path / "sheet.csv", index=False)
        code, out, _ = run(capsys, "fit", "meta", tmp_path / "sheet.csv", *STRICT, *flags)
        return code, json.loads(out)["warnings"]

    return fit


@pytest.mark.parametrize("seed", range(8))
def test_a_study_that_recurs_fails_strict_for_that_reason(fit, seed):
    sheet = recurring(seed)
    code, warnings = fit(sheet.table)
    assert code == 3
    assert sum(RECURS in str(w) and sheet.arm in str(w) for w in warnings) == 1
    # The same counts pass when each row is a study.
    apart = sheet.table.drop(columns=sheet.study).assign(study=range(len(sheet.table)))
    assert fit(apart) == (0, [])


@pytest.mark.parametrize("seed", range(6))
def test_one_authors_studies_pass_strict(fit, seed):
    assert fit(one_authors_studies(seed).table) == (0, [])


@pytest.mark.parametrize(("column", "old"), [("test", "old"), ("Index test ($)", "Crohn's index")])
def test_the_condition_that_the_warning_gives_can_be_pasted(fit, column, old):
    table = case("paired-tests.csv").replace("old", old).rename(columns={"test": column})
    warning = next(w for w in fit(table)[1] if RECURS in w)
    flags = shlex.split(re.search(r"\((--where .*)\), split", warning)[1])
    assert not any(RECURS in w for w in fit(table, *flags)[1])
    assert shlex.split(re.search(r"\(--by (.*)\), or", warning)[1]) == [column]


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("identifier.csv", "~ 1", {}),
        ("rates-and-n.csv", "~ 1", {}),
        ("two-tests-wide.csv", "~ 1", {}),
        ("covariate-nr.csv", "~ age", {"incomplete": "skip"}),
        ("cases-only-blank.csv", "~ 1", {"incomplete": "skip"}),
    ],
)
def test_a_saved_fit_has_the_same_studies(tmp_path, name, formula, options):
    model = bd.models.meta(case(name), formula, **options)
    fitted = bd.mle(model, ci_kind="wald")
    fitted.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    # These are computed from the model, which a loaded fit builds again from its saved columns.
    for table in ("counts", "findings", "log_likelihood"):
        pd.testing.assert_frame_equal(loaded.table(table), fitted.table(table))
