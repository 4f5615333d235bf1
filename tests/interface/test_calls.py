"""The released Python calls. Entries may be added here, and never changed or removed."""

import inspect
import operator

import pytest

import bayesdiag as bd

CODING = "positive=None, threshold=None, diseased=None, prevalence=None, priors=None"
CODING += ", wide=None, count=None, reference=None"
REVIEW = "study=None, prevalence=None, priors=None, incomplete='refuse', columns=None"
NUTS = "seed, draws, tune, chains, cores, target_accept, progressbar"
RUNNER = "cores=None, scheduler=None"
STUDY = f"seed, {RUNNER}, checkpoint=None, progressbar"
# The positional arguments, then the keywords. A default is listed where it says what is computed.
RELEASED = {
    "models.paired": (
        "data, formula='result ~ truth', subject='subject', site='site', truth='truth', "
        "reader=None, link='logit', rho_by=None, pathology=None",
        f"loading_by=None, form=None, {CODING}",
    ),
    "models.readers": (
        "data, formula='result ~ truth', subject='subject', reader='reader', site=None, "
        "truth='truth', link='probit', nu=None, copula=None",
        "site_effect=False, variance_by=None, interactions='auto', pathology=None, "
        f"standalone=None, form=None, {CODING}",
    ),
    "models.roc": (
        "data, rating='rating', subject='subject', reader='reader', site=None, truth='truth', "
        "modality='modality', standalone=None",
        "categories=None, bins=None, at_specificity=0.8, at_sensitivity=0.8, diseased=None, "
        "wide=None, count=None, reference=None, priors=None",
    ),
    "models.meta": (
        "data, formula='~ 1', margins='normal', copula='normal'",
        f"{REVIEW}, within_study='auto', variance_by=None, structure='full', at=None, form=None",
    ),
    "models.meta_two_tests": (
        "data, margins='normal', copula='normal', order=None, sticks=None",
        f"{REVIEW}, form=None",
    ),
    "models.meta_thresholds": (
        "data, threshold='threshold', structure='full', transform='log', direction='high', at=None",
        f"{REVIEW}, weight=0.5, centre=None, form=None",
    ),
    "models.meta_hsroc": (
        "data, accuracy='~ 1', threshold='~ 1', shape='~ 1'",
        f"{REVIEW}, at_specificity=None, structure='full', within_study='auto', at=None",
    ),
    "models.meta_non_evaluable": ("data, structure='quadrivariate'", REVIEW),
    "models.mglmm": (
        "data, outcomes=None, families='normal'",
        "links=None, observer=None, agreement_by=None, positive=None, priors=None, visit=None, "
        "scales=None, form=None",
    ),
    "models.latent_class": (
        "data, tests=None, population=None, truth=None, site=None, dependence='none'",
        "dependent=None, subject=None, test=None, result=None, count=None, positive=None, "
        "threshold=None, diseased=None, prevalence=None, priors=None",
    ),
    "models.meta_latent_class": (
        "data, reference_test=None, dependence='none', study_prevalence='logit_normal'",
        REVIEW,
    ),
    "priors.beta": ("", "range=None, mode=None, above=None, below=None, probability=None"),
    "priors.UniformShrinkage.__init__": ("self, A=None", "n=None"),
    "priors.InverseWishart.__init__": ("self, nu=None, scale=None", "n=None"),
    "priors.Jeffreys.__init__": ("self", "n=None"),
    "priors.LKJ.__init__": ("self, eta=None, sd=None", "n=None"),
    "priors.HuangWand.__init__": ("self, nu=None, scale=None", "n=None"),
    "Fit.agreement": ("self, at=None", "replicates=None, ci_prob=0.95, ci_kind=None"),
    "Fit.predict": ("self, data", "ci_prob=0.95"),
    "copula_search": ("model", f"margins, copulas, orders=False, {RUNNER}, progressbar"),
    "prior_sensitivity": (
        "model",
        f"priors=None, targets=None, refit=False, ci_prob=0.95, {NUTS}, {STUDY}",
    ),
    "simulation_study": (
        "model, params=None",
        "design=None, options=None, scenarios=None, fits='bayes', priors=None, quantities=None, "
        f"targets=None, replicates, ci_prob=0.95, {STUDY}",
    ),
    "calibration_study": (
        "model",
        f"design=None, options=None, priors=None, fit=None, replicates, {STUDY}",
    ),
    "sample": ("model", f"{NUTS}, sampler='auto'"),
    "clone": ("model, latent=None, k='auto'", NUTS),
    "mle": ("model", f"ci_kind=None, bootstrap=0, seed, {RUNNER}, progressbar"),
    "pairwise": ("model", f"seed, simulations, bootstrap=0, {RUNNER}, progressbar"),
    "empirical": ("model", "readers='random', subjects='random'"),
    "lr_test": ("null, alternative", "on_boundary=None"),
    "log_likelihood": ("model, params", ""),
    "measures": ("model, params", ""),
    "simulate": ("model, params", "seed"),
    "read_table": (
        "path",
        "encoding=None, sheet=None, separator=None, decimal=None, header_row=None, last_row=None, "
        "codes=False",
    ),
    "load": ("path", ""),
    "Fit.summary": ("self, ci_prob=0.95, ci_kind=None", ""),
    "Fit.test": ("self, name, target, alternative='greater'", "margin=None"),
    "Fit.table": ("self, name, ci_prob=0.95", ""),
    "Fit.save": ("self, path", ""),
    "Fit.report": (
        "self, path",
        "title=None, ci_prob=0.95, ci_kind=None, thorough=False, margin=None",
    ),
    "compare": ("fits", "progressbar"),
    "export": ("tables, path", ""),
    "predictive_check": ("source", "prior=False, draws=None, seed, ci_prob=0.95"),
    "plots.predictive": ("source", "ax=None, prior=False, ci_prob=0.95"),
}
# Each figure of a fit, with its keywords other than ax.
FIGURES = {
    "sroc": "ci_prob=0.95, curves=None",
    "forest": "ci_prob=0.95, test",
    "per_thousand": "ci_prob=0.95, prevalence=None, test",
    "fagan": "ci_prob=0.95, prevalence=None, test=None",
    "joint_sroc": "ci_prob=0.95",
    **dict.fromkeys(
        ["roc_curves", "reader_curves", "standalone_curve", "auc_differences"], "ci_prob=0.95"
    ),
    "thresholds": "ci_prob=0.95",
    "profiles": "ci_prob=0.95, names=None",
    **dict.fromkeys(["funnel", "efficiency", "energy", "risk_of_bias", "network"], ""),
    **dict.fromkeys(
        ["clone_estimates", "clone_variances", "ranks", "prior_posterior"], "names=None"
    ),
    **dict.fromkeys(
        ["influence", "predictive_values", "readers", "accuracy", "variance_shares", "patterns"],
        "ci_prob=0.95",
    ),
    **dict.fromkeys(["correlations", "agreement", "replicates", "trajectories"], "ci_prob=0.95"),
    "bland_altman": "ci_prob=0.95",
    "method_against_method": "",
    **dict.fromkeys(["latent_roc", "dependence", "residuals"], "ci_prob=0.95"),
}
RELEASED |= {f"plots.{name}": ("fit", f"ax=None, {more}") for name, more in FIGURES.items()}


@pytest.mark.parametrize("name", RELEASED)
def test_released_calls_still_work(name):
    signature = inspect.signature(operator.attrgetter(name)(bd))
    positional, keywords = (
        dict(item.partition("=")[::2] for item in part.split(", ") if item)
        for part in RELEASED[name]
    )
    bound = signature.bind(*positional, **{key: key for key in keywords})
    assert bound.arguments == {key: key for key in positional | keywords}
    for key, default in (positional | keywords).items():
        assert not default or repr(signature.parameters[key].default) == default
    # A new argument is a new promise, so it must be listed.
    assert set(signature.parameters) == set(positional | keywords)


def test_what_a_fit_offers():
    offered = {name for name in dir(bd.Fit) if not name.startswith("_")}
    methods = {name.removeprefix("Fit.") for name in RELEASED if name.startswith("Fit.")}
    results = {"method", "params", "loglik", "aic", "bic", "tables", "idata", "data"}
    assert offered == methods | results | {"warnings", "diagnostics", "settings", "versions"}


def test_what_a_study_offers():
    study = bd.simulation_study(
        "paired", {"beta": [-1, 2], "rho": 0}, fits="crude", replicates=2, seed=1, cores=1
    )
    offered = {name for name in dir(study) if not name.startswith("_")}
    methods = {"summary", "table", "plot", "report", "sample_size"}
    assert offered == methods | {"tables", "title", "notes", "findings", "warnings", "settings"}
    for name, arguments in (
        ("table", ["name"]),
        ("plot", ["kind"]),
        ("report", ["path", "title"]),
        ("sample_size", ["width", "power", "along"]),
    ):
        assert list(inspect.signature(getattr(study, name)).parameters) == arguments


def test_nothing_is_public_by_accident():
    public = {*bd.__all__, *(f"models.{name}" for name in bd.models.__all__)}
    public |= {f"priors.{n}" if n.islower() else f"priors.{n}.__init__" for n in bd.priors.__all__}
    public |= {f"plots.{name}" for name in bd.plots.__all__}
    assert public - {"DataError", "Fit", "models", "plots", "priors"} == {
        n for n in RELEASED if "Fit." not in n
    }
    assert issubclass(bd.DataError, ValueError)
