"""Reviewers' sheets and files, through the command line and a saved fit."""

import json

import pytest

from ..data.study_counts.sheets import RECURS, one_authors_studies, recurring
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
