"""A review with imperfect references. What needs machine code is slow."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesdiag as bd
from bayesdiag.core.factory import rebuild, without_pymc
from bayesdiag.inference.mcmc import nuts
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.models.meta_analysis.latent_class import ENTRY
from bayesdiag.models.meta_analysis.latent_class.graph import cells
from bayesdiag.models.meta_analysis.latent_class.own_rates import study_effects

from ...tables_for_tests import QUIET, ROOT, differenced

REVIEW = pd.read_csv(ROOT / "models" / "imperfect-reference-simulated.csv")
CELLS = ["TP", "FN", "TN", "FP"]
SMALL = REVIEW.iloc[:4].assign(**(REVIEW.iloc[:4][CELLS] // 8))
PARAMS = {"mu": [1.2, 2.5], "sigma": [0.7, 0.5], "correlation": -0.4}
PARAMS |= {"reference_sensitivity": [0.85, 0.6], "reference_specificity": [0.9, 0.97]}
LOGIT_NORMAL = {"mu_prevalence": -0.5, "sigma_prevalence": 0.8}
SHARES = {"covariance_share": [0.6, 0.2]}
Z = special.ndtri(stats.qmc.Sobol(3, rng=0).random(2**16))


def built(table, **options):
    with without_pymc():
        return bd.models.meta_latent_class(table, **options)


def by_hand(params, z, k):
    """The cells of a study with reference k, in the textbook's form."""
    (a, b), rho = params["sigma"], params["correlation"]
    root = np.linalg.cholesky([[a * a, rho * a * b], [rho * a * b, b * b]])
    se, sp = special.expit(params["mu"] + z[:, :2] @ root.T).T
    pi = stats.norm.cdf(z[:, 2])
    if "mu_prevalence" in params:
        pi = special.expit(params["mu_prevalence"] + params["sigma_prevalence"] * z[:, 2])
    r, q = params["reference_sensitivity"][k], params["reference_specificity"][k]
    k1, k0 = params.get("covariance_share", (0, 0))
    c1, c0 = k1 * (np.minimum(se, r) - se * r), k0 * (np.minimum(sp, q) - sp * q)
    tp = pi * (se * r + c1) + (1 - pi) * ((1 - sp) * (1 - q) + c0)
    fn = pi * ((1 - se) * r - c1) + (1 - pi) * (sp * (1 - q) - c0)
    fp = pi * (se * (1 - r) - c1) + (1 - pi) * ((1 - sp) * q - c0)
    return np.column_stack([tp, fn, 1 - tp - fn - fp, fp])


def likelihoods(table, params):
    """Each study's, at each row of Z."""
    rows = zip(table[CELLS].to_numpy(), (table["reference"] == "culture").astype(int), strict=True)
    return np.array([stats.multinomial.pmf(y, y.sum(), by_hand(params, Z, k)) for y, k in rows])


@pytest.mark.parametrize("more", [{}, LOGIT_NORMAL, SHARES, LOGIT_NORMAL | SHARES])
def test_the_cells_and_their_mirror(more):
    options = {"dependence": "covariance"} if "covariance_share" in more else {}
    options |= {} if "mu_prevalence" in more else {"study_prevalence": "uniform"}
    model = built(SMALL, **options).definition
    params = model.space.checked(PARAMS | more)
    np.testing.assert_allclose(cells(params, Z, 1), by_hand(PARAMS | more, Z, 1), atol=1e-14)
    drawn = {name: value[None] for name, value in params.items()}
    mirror = drawn | model.identification.mirrored(drawn)
    other = likelihoods(SMALL, {name: value[0] for name, value in mirror.items()})
    # Quasi-random integrals of this size agree to about 0.1%.
    np.testing.assert_allclose(other.mean(1), likelihoods(SMALL, params).mean(1), rtol=0.01)
    back = model.identification.fix_signs(mirror)
    assert all(np.allclose(back[name], drawn[name]) for name in drawn)


def test_each_studys_own_effects():
    model = built(SMALL, dependence="covariance").definition
    params, rng = model.space.checked(PARAMS | LOGIT_NORMAL | SHARES), np.random.default_rng(0)
    draws = study_effects(params, model.counts, model.references.codes, 1000, rng)
    weights = likelihoods(SMALL, params)
    # A mean of 1,000 resampled draws, whose sd is at most 1, errs by about 0.04.
    np.testing.assert_allclose(draws.mean(0), weights @ Z / weights.sum(1)[:, None], atol=0.15)


def test_other_programs_tables():
    usual = built(REVIEW).definition
    assert f"of {(REVIEW['TP'] + REVIEW['FN']).sum():,} reference-positive and" in usual.notes[0]
    coded = REVIEW.assign(reference=pd.factorize(REVIEW["reference"], sort=True)[0] + 1)
    theirs = {"TP": "y11", "FN": "y01", "FP": "y10", "TN": "y00", "reference": "reference.cat"}
    model = built(coded.rename(columns=theirs)).definition
    for each in (model, rebuild(ENTRY, model.data, model.options)):
        np.testing.assert_array_equal(each.observed, usual.observed)
        np.testing.assert_array_equal(each.references.codes, usual.references.codes)
    cited = built(REVIEW.assign(reference=range(16))).definition
    assert cited.space["reference_sensitivity"].labels is None
    assert "give reference_test='reference'" in " ".join(cited.notes)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (REVIEW, {"reference_test": "standard"}, "no column 'standard'"),
        (REVIEW.assign(reference=["a", None] * 8), {}, "'reference' is blank in rows 1, 3"),
        (REVIEW.assign(TP=[None, *[5] * 15]), {"incomplete": "skip"}, "counts .* for 'Study 1'"),
        (REVIEW, {"study_prevalence": "beta"}, "Unknown study_prevalence"),
        (REVIEW, {"priors": {"reference_sensitivity[cultur]": {}}}, "Did you mean 'culture'"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(bd.DataError, match=message):
        built(table, **options)


def test_what_a_review_cannot_identify():
    with pytest.raises(bd.DataError, match="cannot tell a covariance"):
        bd.mle(built(REVIEW, dependence="covariance"))
    with pytest.raises(bd.DataError, match="3 studies give 9 numbers for 11 parameters"):
        bd.mle(built(REVIEW.iloc[:3]))
    stated = bd.priors.beta(range=[0.7, 0.9])
    model = built(REVIEW, priors={"reference_sensitivity[culture]": stated})
    (warning,) = model.definition.identification.prior_warnings(model.priors)
    assert warning.kind == "not_identified"
    assert "sensitivity[reference=biopsy]" in warning
    assert "sensitivity[reference=culture]" not in warning


def test_one_reference_near_chance_is_told():
    model = built(SMALL)
    space, warnings = model.definition.space, model.definition.identification.label_warnings
    theta = np.tile(space.theta(space.checked(PARAMS | LOGIT_NORMAL)), (100, 1))
    assert warnings(model.priors, theta) == []
    theta[:7, space.slices["reference_sensitivity"].start] = 0.17
    assert "in 7% of the draws, a reference's Youden" in warnings(model.priors, theta)[0]


@pytest.mark.slow
def test_a_review_tries_its_own_steps_in_turn(monkeypatch):
    tried, run_nuts = [], nuts.run_nuts

    def diverging(density, whitening, settings, seed):
        tried.append(settings.target_accept)
        run = run_nuts(density, whitening, settings, seed)
        run.statistics["diverging"][0, 0] = True
        return run

    monkeypatch.setattr(nuts, "run_nuts", diverging)
    density = LogDensity(built(SMALL))
    for given in (None, 0.8):
        nuts.run_posterior(density, nuts.Settings(10, 10, 1, 1, given, False), 1)
    assert tried == [0.97, 0.995, 0.8]


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, SHARES])
def test_likelihood_and_gradient(more):
    model, params = built(SMALL, dependence="covariance" if more else "none"), PARAMS | more
    params |= LOGIT_NORMAL
    wanted = np.log(likelihoods(SMALL, params).mean(axis=1)).sum()
    assert bd.log_likelihood(model, params) == pytest.approx(wanted, abs=0.01)
    density = LogDensity(model)
    x = np.append(
        density.start + np.random.default_rng(0).normal(0, 0.3, len(density.start)), [1, 1]
    )
    slopes = differenced(lambda x: density.kernel(x)[0], x, 1e-6)
    np.testing.assert_allclose(density.kernel(x)[1][:-2], slopes[:-2], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_correction_is_reported_beside_the_usual_summary(tmp_path):
    priors = {"reference_sensitivity[culture]": bd.priors.beta(range=[0.5, 0.8])}
    priors["reference_sensitivity[biopsy]"] = bd.priors.beta(range=[0.75, 0.95])
    priors["reference_specificity"] = bd.priors.beta(range=[0.9, 1.0])
    fit = bd.sample(built(REVIEW, priors=priors), draws=500, seed=1, cores=1, **QUIET)
    table = fit.table("uncorrected")
    for rate, true in (("sensitivity", 0.85), ("specificity", 0.95)):
        assert (
            table.at[(rate, "corrected"), "lower"] < true < table.at[(rate, "corrected"), "upper"]
        )
        assert table.at[(rate, "uncorrected"), "upper"] < true
    fit.save(tmp_path / "fit.nc")
    bd.load(tmp_path / "fit.nc").report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "There is no figure" not in text
    assert "none, weaker priors" in text
    assert "Were the reference perfect" in text
