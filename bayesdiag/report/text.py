"""The sentences of a report. Each number in them is read from the summary or a table."""

import numpy as np

from ..core.text import ResultSentence
from ..inference.mle.estimates import BOUNDARY
from .formatting import number, percent, share
from .html import Block, Cards, Paragraph
from .references import cited
from .view import View

_SHOWN = {
    "percent": percent,
    "points": lambda value: share(value, 1, 100.0),
    "number": lambda value: number(value, 3 if abs(value) < 1 else 2),
}
_INTERVALS = {
    "wald": "Wald intervals, on a log or logit scale where the range is bounded",
    "profile": "profile-likelihood intervals",
    "bootstrap": "parametric-bootstrap intervals",
}


def _value(view: View, answer: ResultSentence, first: bool) -> str:
    show, (estimate, lower, upper) = _SHOWN[answer.unit], view.row(answer.key)
    if np.isnan(estimate):
        return "[not estimable]"
    value = show(estimate) + " percentage points" * (answer.unit == "points")
    limits = (
        "no interval"
        if np.isnan(lower)
        else f"{f'{view.interval} ' * first}{show(lower)} to {show(upper)}"
    )
    bound = "verdict" in view.summary and view.summary.at[answer.key, "verdict"] == BOUNDARY
    return f"{value} ({'on its bound; ' * bound}{limits})"


def answer(view: View) -> list[Block]:
    cards, paragraphs, first = [], [], True
    for parts in view.text.answers:
        sentences = []
        for part in parts:
            if isinstance(part, str):
                sentences.append(part)
                continue
            sentences.append(part.before + _value(view, part, first) + part.after)
            first, show, (estimate, lower, upper) = False, _SHOWN[part.unit], view.row(part.key)
            if part.title is not None:
                limits = f"{view.level} interval {show(lower)} to {show(upper)}"
                cards.append(
                    (part.title, show(estimate), "No interval" if np.isnan(lower) else limits)
                )
        paragraphs += [Paragraph(" ".join(sentences))] * bool(sentences)
    if view.text.closing and (closing := view.text.closing(view)):
        paragraphs.append(Paragraph(closing))
    return [Cards(cards), *paragraphs] if cards else [*paragraphs]


def _engine(view: View) -> str:
    fit, settings = view.fit, view.fit.settings
    if "chains" in settings:
        chains = (
            f"{settings['chains']} chain{'s' * (settings['chains'] > 1)} of "
            f"{settings['draws']:,} draws after {settings['tune']:,} of warm-up"
        )
    if view.posterior:
        priors = "; ".join(
            f"{name}, {prior['words']}" for name, prior in view.record.priors.items()
        )
        shape = "highest-density" if view.ci_kind == "hdi" else "equal-tailed"
        summary, divergences = view.summary, fit.diagnostics["divergences"]
        return (
            f"{f'The priors were: {priors}. ' * bool(priors)}The posterior was sampled with the "
            f"No-U-Turn sampler (Hoffman and Gelman 2014), in {chains}. The largest R-hat (Vehtari "
            f"et al. 2021) was {summary['r_hat'].max():.3f}, the smallest effective sample size "
            f"{summary[['ess_bulk', 'ess_tail']].min().min():,.0f}, and the number of divergent "
            f"transitions {divergences:,}. Estimates are posterior medians, with {view.level} "
            f"{shape} credible intervals."
        )
    if fit.method == "clone":
        clones = ", ".join(map(str, settings["k"]))
        how = (
            "Maximum likelihood estimates were found by data cloning (Lele et al. 2007), with "
            f"K = {clones} clones and {chains} at each K."
        )
    elif fit.method == "pairwise":
        how = (
            "Estimates maximise the pairwise likelihood (Bellio and Varin 2005), with Godambe "
            f"standard errors from {settings['simulations']:,} simulated tables."
        )
    else:
        how = (
            "Estimates maximise the likelihood"
            + ", with any random effects integrated out numerically" * (view.model is not None)
            + "."
        )
    kinds = set(view.summary["interval"])
    for kind in (kind for kind in _INTERVALS if kind in kinds):
        count = (
            f", from {settings['bootstrap']:,} replicates"
            if kind == "bootstrap" and settings.get("bootstrap")
            else ""
        )
        how += f" Intervals are {view.level} {_INTERVALS[kind]}{count}."
    if "empirical Bayes" in kinds and view.model and (effects := view.model.space.effects):
        how += f" Results for single {effects.owners} are empirical Bayes estimates."
    return how


def methods(view: View, captions: str) -> tuple[str, list[str]]:
    """The paragraph, and the works that it and the figures' captions cite."""
    versions, seed = view.fit.versions, view.fit.settings.get("seed")
    names = {"pymc": "PyMC", "nutpie": "nutpie", "arviz-stats": "ArviZ-stats", "python": "Python"}
    used = ["pymc", *["nutpie", "arviz-stats"] * ("chains" in view.fit.settings), "python"]
    software = ", ".join(f"{names[name]} {versions[name]}" for name in used)
    ending = f", with the random seed {seed}" * (seed is not None)
    text = (
        f"{view.text.methods} {_engine(view)} The analysis used bayesdiag "
        f"{versions['bayesdiag']} ({software}){ending}."
    )
    return text, cited(f"{text} {captions}", view.text.references)
