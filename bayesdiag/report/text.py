"""The sentences of a report. Each number in them is read from the summary or a table."""

import numpy as np
import pandas as pd

from ..core.text import ResultSentence
from ..inference.checks import failed_checks
from ..inference.mle.estimates import BOUNDARY
from .console import scope
from .formats.blocks import Block, Card, Cards, Grid, Paragraph
from .formatting import number, percent, share
from .references import cited
from .view import View

_FORMATS = {
    "percent": percent,
    "points": lambda value: share(value, 1, 100.0),
    "number": lambda value: number(value, 3 if abs(value) < 1 else 2),
}
_FORMATS["ratio"] = _FORMATS["number"]
# More comparisons than this are a table.
_MAX_CARDS = 6
Parts = list[ResultSentence | str]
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
    """First what is compared; then a card for each headline, and the model's other paragraphs."""
    leading, others = _comparisons_apart(view)
    said = _filled_in(view, [*leading, *others])
    blocks: list[Block] = []
    if view.text.opening and (opening := view.text.opening(view)):
        blocks.append(Paragraph(opening))
    if view.comparisons:
        blocks += [_comparisons(view), *said[: len(leading)]]
    if len(view.comparisons) > 2:
        blocks.append(Paragraph("The intervals are not adjusted for the number of comparisons."))
    if cards := _headline_cards(view, others):
        blocks.append(Cards(cards))
    if view.empirical:
        blocks.append(Paragraph(f"These are the observed rates. {scope(view.result)}"))
    blocks += said[len(leading) :]
    if view.text.closing and (closing := view.text.closing(view)):
        blocks.append(Paragraph(closing))
    return blocks


def _comparisons_apart(view: View) -> tuple[list[Parts], list[Parts]]:
    """The paragraphs that lead, and the rest. Too many comparisons to read stay where they are."""
    paragraphs = [list(parts) for parts in view.text.answers if parts]
    if len(view.comparisons) > _MAX_CARDS:
        return [], paragraphs
    leading, others = [], []
    for parts in paragraphs:
        compared: Parts = [part for part in parts if part in view.comparisons]
        rest = [part for part in parts if part not in compared]
        if compared and all(isinstance(part, str) for part in rest):
            compared, rest = parts, []
        leading.append(compared)
        others.append(rest)
    return list(filter(None, leading)), list(filter(None, others))


def _filled_in(view: View, paragraphs: list[Parts]) -> list[Paragraph]:
    filled, first = [], True
    for parts in paragraphs:
        sentences = []
        for part in parts:
            if isinstance(part, str):
                sentences.append(part)
            else:
                sentences.append(part.before + _value(view, part, first) + part.after)
                first = False
        filled.append(Paragraph(" ".join(sentences)))
    return filled


def _card(view: View, sentence: ResultSentence, name: str) -> Card:
    show, (estimate, lower, upper) = _FORMATS[sentence.unit], view.row(sentence.key)
    limits = f"{view.level} interval {show(lower)} to {show(upper)}"
    return Card(name, show(estimate), "No interval" if np.isnan(lower) else limits)


def _headline_cards(view: View, paragraphs: list[Parts]) -> list[Card]:
    """A page has two on a line. So a lone one, such as a prevalence, must not part the pairs."""
    groups = []
    for parts in paragraphs:
        sentences = (part for part in parts if isinstance(part, ResultSentence))
        groups.append([_card(view, each, each.title) for each in sentences if each.title])
    return [card for group in sorted(groups, key=lambda group: len(group) % 2) for card in group]


def _comparisons(view: View) -> Block:
    cards = [_compared(view, sentence) for sentence in view.comparisons]
    if len(cards) <= _MAX_CARDS:
        return Cards(cards)
    table = pd.DataFrame(cards, columns=["comparison", "estimate", "interval", "finding"])
    return Grid(table.set_index("comparison"), f"The comparisons, with {view.interval}s.")


def _compared(view: View, sentence: ResultSentence) -> Card:
    """A card that says on which side of no difference the interval lies."""
    assert sentence.compares is not None
    (measure, first, second), (estimate, lower, upper) = sentence.compares, view.row(sentence.key)
    sign, equal = ("over", 1) if sentence.unit == "ratio" else ("minus", 0)
    card = _card(view, sentence, f"{measure[0].upper()}{measure[1:]}: {first} {sign} {second}")
    if sentence.unit == "points" and np.isfinite(estimate):
        card = card._replace(value=f"{card.value} points")
    if np.isnan([lower, upper]).any() or failed_checks(view.result):
        return card
    if lower > equal or upper < equal:
        return card._replace(finding=f"Higher for {first if lower > equal else second}")
    return card._replace(finding="Either could be higher")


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
        sampler += "integrated out and a mixture of normal and t distributions as its proposal"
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
