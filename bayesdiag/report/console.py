"""A fit as text and as HTML."""

import html
import shutil
import textwrap

import numpy as np
import pandas as pd

from ..inference.result import Result
from .formatting import number

METHODS = {
    "bayes": "Posterior by NUTS",
    "mle": "Maximum likelihood",
    "clone": "Maximum likelihood by data cloning",
    "pairwise": "Pairwise likelihood, with Godambe standard errors",
}
_INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "bootstrap": "parametric-bootstrap"}
_MOST_ROWS = 60


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.map(
        lambda x: number(x, style="console") if isinstance(x, float | np.floating) else str(x)
    )
    for name in table.columns.intersection(["ess_bulk", "ess_tail", "ess", "r_hat"]):
        digits = 3 if name == "r_hat" else 0
        shown[name] = ["-" if np.isnan(value) else f"{value:.{digits}f}" for value in table[name]]
    return shown


def _method(fit: Result, summary: pd.DataFrame, percent: str, ci_kind: str | None) -> list[str]:
    settings, figures = fit.settings, fit.diagnostics
    line = METHODS[fit.method]
    if "chains" in settings:
        line += f": {settings['chains']} chains of {settings['draws']} draws"
    if "seed" in settings:
        line += f", seed {settings['seed']}"
    lines = [line + "."]
    if fit.method == "bayes":
        shape = "highest-density" if ci_kind == "hdi" else "equal-tailed"
        return [*lines, f"Estimates are medians, with {percent} {shape} intervals."]
    if fit.loglik is not None:
        error = figures.get("loglik_error", 0.0)
        lines.append(
            f"Log-likelihood {fit.loglik:.4f}{f' (to within {error:.1g})' * (error > 5e-5)}, AIC "
            f"{fit.aic:.2f}" + (f", BIC {fit.bic:.2f}." if fit.bic is not None else ".")
        )
    for kind, words in _INTERVALS.items():
        if (summary["interval"] == kind).any():
            others = (summary["interval"] == "empirical Bayes").any()
            ending = "; empirical Bayes for rows that depend on random effects" * bool(others)
            lines.append(f"Intervals are {percent} {words} intervals{ending}.")
    return lines


def _parts(
    fit: Result, ci_prob: float, ci_kind: str | None, most: int | None
) -> list[tuple[str, str | pd.DataFrame]]:
    """The display as (kind, content), in order."""
    record, summary, percent = fit.record, fit.summary(ci_prob, ci_kind), f"{100 * ci_prob:g}%"
    parts: list[tuple[str, str | pd.DataFrame]] = [("title", record.title)]
    parts += [("text", line) for line in [*record.notes, *_method(fit, summary, percent, ci_kind)]]
    if fit.method == "bayes":
        parts += [
            ("text", f"Prior for {name}: {prior['words']}.")
            for name, prior in record.priors.items()
        ]
    for name in (name for name in record.headlines if name in summary.index):
        estimate, lower, upper = summary.loc[name, ["estimate", "lower", "upper"]]
        words = f"{estimate:.3f} ({percent} interval {lower:.3f} to {upper:.3f})"
        words = "is not estimable" if np.isnan(estimate) else words
        parts.append(("answer", f"{name[0].upper()}{name[1:].replace('_', ' ')} {words}"))
    shown = summary.drop(columns=["interval", "mcse_se"], errors="ignore")
    if "verdict" in shown and fit.method != "clone":
        shown["verdict"] = shown["verdict"].replace("estimable", "")
        shown = shown if (shown["verdict"] != "").any() else shown.drop(columns="verdict")
    parts.append(("table", formatted(shown.iloc[:most])))
    if most is not None and len(shown) > most:
        parts.append(("text", f"fit.summary() has {len(shown) - most} more rows."))
    for name, caption in fit.captions.items():
        if name in fit.tables:
            parts += [("caption", caption), ("table", formatted(fit.tables[name]))]
    return parts


def wrapped(text: str, indent: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def as_text(
    fit: Result, ci_prob: float = 0.95, ci_kind: str | None = None, whole: bool = False
) -> str:
    """``whole`` gives every row, and leaves the warnings to the caller."""
    lines, previous = [], "title"
    for kind, content in _parts(fit, ci_prob, ci_kind, None if whole else _MOST_ROWS):
        if kind != previous and previous not in ("title", "caption"):
            lines.append("")
        if isinstance(content, str):
            lines.append(wrapped(content, "  "))
        else:
            lines += [line.rstrip() for line in content.to_string().splitlines()]
        previous = kind
    if fit.warnings and not whole:
        lines += ["", *(wrapped(f"Warning: {warning}", "  ") for warning in fit.warnings)]
    return "\n".join(lines)


def as_html(fit: Result) -> str:
    tags = {"title": "h4", "answer": "strong", "caption": "em", "text": "span"}
    pieces = []
    for kind, content in _parts(fit, 0.95, None, _MOST_ROWS):
        if isinstance(content, str):
            pieces.append(f"<div><{tags[kind]}>{html.escape(content)}</{tags[kind]}></div>")
        else:
            pieces.append(content.to_html(escape=True, border=0))
    style = "border-left:4px solid #d55e00;padding:0.2em 0.6em;margin:0.4em 0"
    pieces[1:1] = [f"<div style='{style}'>Warning: {html.escape(w)}</div>" for w in fit.warnings]
    # The classes keep MathJax off labels that hold dollar signs.
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(pieces)}</div>"
