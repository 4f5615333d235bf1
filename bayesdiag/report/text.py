"""The sentences of a report. Each number in them is read from the summary or a table."""

import numpy as np

from ..core.text import ResultSentence
from ..inference.mle.estimates import BOUNDARY
from .console import scope
from .formatting import number, percent, share
from .html import Block, Cards, Paragraph
from .references import cited
from .view import View

_FORMATS = {
    "percent": percent,
    "points": lambda value: share(value, 1, 100.0),
    "number": lambda value: number(value, 3 if abs(value) < 1 else 2),
}
_INTERVALS = {
    "wald": "Wald intervals, on a log or logit scale where the range is bounded",
    "profile": "profile-likelihood intervals",
    "bootstrap": "parametric-bootstrap intervals",
}


def _value(view: View, sentence: ResultSentence, first: bool) -> str:
    """An estimate with its limits. The ``first`` on a page says what kind of interval they are."""
    show, (estimate, lower, upper) = _FORMATS[sentence.unit], view.row(sentence.key)
    if np.isnan(estimate):
        return "[not estimable]"
    unit = " percentage points" if sentence.unit == "points" else ""
    kind = f"{view.interval} " if first else ""
    limits = "no interval" if np.isnan(lower) else f"{kind}{show(lower)} to {show(upper)}"
    if "verdict" in view.summary and view.summary.at[sentence.key, "verdict"] == BOUNDARY:
        limits = f"on its bound; {limits}"
    return f"{show(estimate)}{unit} ({limits})"


def answer(view: View) -> list[Block]:
    """A card for each headline, and then the model's paragraphs with their numbers filled in."""
    cards, paragraphs, first = [], [], True
    for parts in filter(None, view.text.answers):
        sentences = []
        for part in parts:
            if isinstance(part, str):
                sentences.append(part)
                continue
            sentences.append(part.before + _value(view, part, first) + part.after)
            first, show, (estimate, lower, upper) = False, _FORMATS[part.unit], view.row(part.key)
            if part.title is not None:
                limits = f"{view.level} interval {show(lower)} to {show(upper)}"
                beneath = "No interval" if np.isnan(lower) else limits
                cards.append((part.title, show(estimate), beneath))
        paragraphs.append(Paragraph(" ".join(sentences)))
    if view.empirical:
        paragraphs.insert(0, Paragraph(f"These are the observed rates. {scope(view.result)}"))
    if view.text.closing and (closing := view.text.closing(view)):
        paragraphs.append(Paragraph(closing))
    return [Cards(cards), *paragraphs] if cards else [*paragraphs]


def _chains(settings: dict) -> str:
    chains = f"{settings['chains']} {'chains' if settings['chains'] > 1 else 'chain'}"
    return f"{chains} of {settings['draws']:,} draws after {settings['tune']:,} of warm-up"


def _posterior_methods(view: View) -> str:
    priors = "; ".join(f"{name}, {prior['words']}" for name, prior in view.record.priors.items())
    opening = f"The priors were: {priors}. " if priors else ""
    shape = "highest-density" if view.ci_kind == "hdi" else "equal-tailed"
    r_hat, ess = view.summary["r_hat"].max(), view.summary[["ess_bulk", "ess_tail"]].min().min()
    settings, diagnostics = view.result.settings, view.result.diagnostics
    if settings.get("sampler") == "metropolis":
        sampler = "an independence Metropolis sampler (Tierney 1994), with the subjects' effects "
        sampler += "integrated out and a mixture of normal and t laws as its proposal"
        check = f"the share of proposals accepted {diagnostics['acceptance']:.0%}"
    else:
        sampler = "the No-U-Turn sampler (Hoffman and Gelman 2014)"
        check = f"the number of divergent transitions {diagnostics['divergences']:,}"
    return (
        f"{opening}The posterior was sampled with {sampler}, in {_chains(settings)}. The largest "
        f"R-hat (Vehtari et al. 2021) was {r_hat:.3f}, the smallest effective sample size "
        f"{ess:,.0f}, and {check}. Estimates are posterior medians, with {view.level} {shape} "
        "credible intervals."
    )


def _likelihood_methods(view: View) -> str:
    settings = view.result.settings
    if view.result.method == "clone":
        how = "Maximum likelihood estimates were found by data cloning (Lele et al. 2007), with "
        how += f"K = {', '.join(map(str, settings['k']))} clones and {_chains(settings)} at each K."
    elif view.result.method == "pairwise":
        how = "Estimates maximise the pairwise likelihood (Bellio and Varin 2005), with Godambe "
        how += f"standard errors from {settings['simulations']:,} simulated tables."
    elif view.model is None:
        how = "Estimates maximise the likelihood."
    else:
        how = "Estimates maximise the likelihood, with any random effects integrated out "
        how += "numerically."
    kinds = set(view.summary["interval"])
    for kind in (kind for kind in _INTERVALS if kind in kinds):
        replicates = settings.get("bootstrap") if kind == "bootstrap" else None
        count = f", from {replicates:,} replicates" if replicates else ""
        how += f" Intervals are {view.level} {_INTERVALS[kind]}{count}."
    if "empirical Bayes" in kinds and view.model and (effects := view.model.space.effects):
        how += f" Results for single {effects.owners} are empirical Bayes estimates."
    return how


def _empirical_methods(view: View) -> str:
    diagnostics = view.result.diagnostics
    jackknife = "a jackknife that deleted each subject in turn, with all its readings"
    if diagnostics["several_readers"]:
        kinds = {True: "random", False: "fixed"}
        how = (
            "Rates are the means of the readers' observed proportions. They were analysed by the "
            "Obuchowski-Rockette method (Obuchowski and Rockette 1995) with Hillis's degrees of "
            f"freedom (Hillis 2007), taking readers as {kinds[diagnostics['random_readers']]} and "
            f"subjects as {kinds[diagnostics['random_subjects']]}. Each difference has its own "
            "variance, not one pooled over all pairs."
        )
        how += f" Covariances are from {jackknife}." if diagnostics["random_subjects"] else ""
    else:
        how = f"Rates are the observed proportions, with standard errors from {jackknife}."
    rates = "Wilson intervals at the effective sample size for rates"
    rates = "the same for rates" if view.ci_kind == "wald" else rates
    return (
        f"{how} The {view.interval}s are symmetric for differences, {rates}, and by the delta "
        "method on the log or logit scale for ratios and predictive values. None is adjusted for "
        "multiple comparisons."
    )


def methods(view: View, captions: str) -> tuple[str, list[str]]:
    """The paragraph, and the works that it and the figures' captions cite."""
    versions, seed = view.result.versions, view.result.settings.get("seed")
    names = {"pymc": "PyMC", "nutpie": "nutpie", "arviz-stats": "ArviZ-stats", "python": "Python"}
    used = list(names) if "chains" in view.result.settings else ["pymc", "python"]
    if view.result.settings.get("sampler") == "metropolis":
        used.remove("nutpie")
    software = ", ".join(f"{names[name]} {versions[name]}" for name in used)
    seeded = "" if seed is None else f", with the random seed {seed}"
    if view.empirical:
        text = f"{view.text.empirical} {_empirical_methods(view)}".lstrip()
    else:
        engine = _posterior_methods(view) if view.posterior else _likelihood_methods(view)
        text = f"{view.text.methods} {engine}"
    text += f" The analysis used bayesdiag {versions['bayesdiag']} ({software}){seeded}."
    return text, cited(f"{text} {captions}", view.text.references)
