import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesdiag as bd
from bayesdiag.core.tables import Fitted
from bayesdiag.models.reader_studies.kappa import kappa, kappa_tables

from ...tables_for_tests import QUIET, design, shared


def table_of(model):
    """The table, with no fit."""
    return kappa(model.definition, Fitted(None, None, False, pd.DataFrame, 0.95, None))


def agreeing(subjects, sites, readers, **factors):
    data = design(subjects, sites, readers, **factors)
    return data.assign(result=data["truth"] ^ (np.random.default_rng(1).random(len(data)) < 0.2))


def cohen(wide, a, b):
    cells = pd.crosstab(wide[a], wide[b], normalize=True).to_numpy()
    chance = cells.sum(axis=0) @ cells.sum(axis=1)
    return (np.trace(cells) - chance) / (1 - chance)


def fleiss(wide):
    sites = [row[~np.isnan(row)] for row in wide.to_numpy(float)]
    sites = [row for row in sites if len(row) > 1]
    agree = np.mean([np.mean([a == b for a, b in itertools.combinations(r, 2)]) for r in sites])
    p = np.mean([row.mean() for row in sites])
    return 1 - (1 - agree) / (2 * p * (1 - p))


def test_kappas_and_their_errors_match_deleting_each_subject():
    data = agreeing(12, 2, 3).sample(frac=0.85, random_state=1)
    found = table_of(bd.models.readers(data, site="site"))
    wide = data.pivot(index=["subject", "site"], columns="reader", values="result")
    pairs = list(itertools.combinations(range(3), 2))
    oracles = {
        "Fleiss": (fleiss, wide.dropna(thresh=2)),
        "Cohen[0 and 2]": (lambda w: cohen(w, 0, 2), wide[[0, 2]].dropna()),
        "Cohen[mean]": (lambda w: np.mean([cohen(w, *p) for p in pairs]), wide.dropna(thresh=2)),
    }
    for key, (oracle, used) in oracles.items():
        left_out = [oracle(used.drop(index=each)) for each in used.index.unique("subject")]
        n, estimate = len(left_out), oracle(used)
        se = np.sqrt((n - 1) / n * np.sum((left_out - np.mean(left_out)) ** 2))
        limits = np.tanh(
            stats.t.interval(0.95, n - 1, np.arctanh(estimate), se / (1 - estimate**2))
        )
        assert found.loc[key].tolist()[:5] == pytest.approx([estimate, se, *limits, n])


def test_each_modality_and_pathology_has_its_own_kappa_of_the_humans():
    data = agreeing(30, 1, 3, modality=["CT", "MR"], pathology=["a", "b"])
    model = bd.models.readers(
        data, "result ~ truth * modality", pathology="pathology", standalone=2
    )
    found = table_of(model)["estimate"]
    assert len(found) == 8
    part = data.query("modality == 'MR' and pathology == 'a' and reader < 2")
    wide = part.pivot(index="subject", columns="reader", values="result")
    assert found["Fleiss[modality=MR, pathology=a]"] == pytest.approx(fleiss(wide))
    assert found["Cohen[modality=MR, pathology=a, 0 and 1]"] == pytest.approx(cohen(wide, 0, 1))


def test_perfect_agreement_has_no_interval_and_one_result_has_no_kappa():
    data = design(10, 1, 3).assign(result=lambda t: t["truth"])
    found = table_of(bd.models.readers(data))
    assert (found["estimate"] == 1).all()
    assert found[["se", "lower", "upper"]].isna().all().all()
    found = table_of(bd.models.readers(data.assign(result=data["result"] * (data["reader"] == 0))))
    assert np.isnan(found.loc["Cohen[1 and 2]", "estimate"])
    assert found.loc["Cohen[mean]", "pairs"] == 2


def test_it_is_offered_only_where_readers_share_sites():
    data = agreeing(20, 2, 2)
    fit = bd.mle(bd.models.paired(data, reader="reader"), ci_kind="wald", **QUIET)
    assert list(fit.table("kappa").index) == ["Fleiss", "Cohen[0 and 1]"]
    apart = data[data["subject"] % 2 == data["reader"]]
    assert kappa_tables(bd.models.readers(apart, site="site").definition) == {}


def published(name):
    data = bd.read_table(shared(f"{name}.csv"))
    return bd.models.readers(data, "result ~ 1", truth=None, wide=list(data)[:-1], count="count")


# From the R package irr.
@pytest.mark.parametrize(("name", "value"), [("carcinoma", 0.511717), ("dentistry", 0.275643)])
def test_fleiss_kappa_of_published_tables(name, value):
    assert table_of(published(name)).loc["Fleiss", "estimate"] == pytest.approx(value, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("carcinoma", 0.537), ("dentistry", 0.3515)])
def test_the_model_based_kappa_of_published_tables(name, value):
    table = bd.mle(published(name), ci_kind="wald", **QUIET).table("kappa")
    assert table.loc["model-based", "estimate"] == pytest.approx(value, abs=0.003)
