"""A warning's kind, and not its wording, says what went wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.inference.mcmc.diagnostics import posterior_warnings
from bayesdiag.inference.mle import bootstrap, maximise

from ..tables_for_tests import QUIET, design, microaneurysms

FAILED = "This fit failed its diagnostics"


def test_one_unconverged_replicate_does_not_fail_a_sound_fit(monkeypatch, tmp_path, recwarn):
    refit = bootstrap._Refit.__call__
    monkeypatch.setattr(bootstrap._Refit, "__call__", lambda job, i: (refit(job, i)[0], i != 7))
    fit = bd.mle(bd.models.paired(microaneurysms()), bootstrap=200, seed=1, cores=1, **QUIET)
    assert [warning.kind for warning in fit.warnings] == ["boundary", "bootstrap"]
    assert fit.warnings[1].startswith("1 of 200 bootstrap fits did not converge")
    assert fit.diagnostics["converged"] is True
    fit.save(tmp_path / "fit.nc")
    bd.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    assert FAILED not in (tmp_path / "report.html").read_text("utf-8")
    bd.export(fit, tmp_path / "summary.csv")
    assert not [each for each in recwarn if FAILED in str(each.message)]


def test_an_unconverged_search_fails_the_fit(monkeypatch, tmp_path):
    search = maximise.Objective.maximise
    stuck = lambda *given, **more: replace(search(*given, **more), converged=False)  # noqa: E731
    monkeypatch.setattr(maximise.Objective, "maximise", stuck)
    fit = bd.mle(bd.models.paired(microaneurysms()), **QUIET)
    assert (fit.diagnostics["converged"], fit.warnings[0].kind) == (False, "not_converged")
    with pytest.warns(UserWarning, match=FAILED):
        bd.export(fit, tmp_path / "summary.csv")


def test_warnings_are_a_list_of_strings_to_their_users():
    warnings = bd.mle(bd.models.paired(microaneurysms()), **QUIET).warnings
    assert type(warnings) is list
    assert json.loads(json.dumps(warnings)) == warnings == [str(text) for text in warnings]
    assert "rho is on its upper bound" in "".join(warnings)


def test_a_chain_that_never_moved_says_nothing_about_a_prior():
    model = bd.models.paired(design(12))
    stuck = np.full((8, model.definition.space.size), 0.5)
    assert "HalfNormal" in {prior.family for prior in model.priors.values()}
    kinds = [each.kind for each in posterior_warnings(model.definition, model.priors, stuck, None)]
    assert "prior" not in kinds
