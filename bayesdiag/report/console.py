"""A fit as text and as HTML."""

import html
import shutil
import textwrap

import numpy as np
import pandas as pd

from .._turns import in_turn
from ..fit_warnings import Kind
from ..inference.result import Result
from .formatting import level, number

METHODS = {
    "bayes": "Posterior by NUTS",
    "mle": "Maximum likelihood",
    "clone": "Maximum likelihood by data cloning",
    "pairwise": "Pairwise likelihood, with Godambe standard errors",
    "empirical": "Empirical rates, with errors by a jackknife of subjects",
}
_INTERVALS = {"wald": "Wald", "profile": "profile-likelihood", "bootstrap": "parametric-bootstrap"}
_MAX_ROWS = 60
# Not a report's words, which come from the model: a loaded fit prints without building it.
_ABBREVIATIONS = {
    "auc": "AUC",
    "ccc": "concordance",
    "loa_lower": "lower limit of agreement",
    "loa_upper": "upper limit of agreement",
}
# Of a table that is printed under the summary.
_MAX_TABLE_ROWS = 40
# The kind of a part of the display, and its content.
_Part = tuple[str, str | pd.DataFrame]


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every cell as text."""
    shown = table.map(
        lambda x: (
            number(float(x), style="console") if isinstance(x, float | np.floating) else str(x)
        )
    )
    for name in table.columns.intersection(["ess_bulk", "ess_tail", "ess", "r_hat"]):
        digits = 3 if name == "r_hat" else 0
        shown[name] = ["-" if np.isnan(value) else f"{value:.{digits}f}" for value in table[name]]
    return shown


def scope(result: Result) -> str:
    """For an empirical fit, whom its intervals hold for."""
    diagnostics = result.diagnostics
    if not diagnostics["several_readers"]:
        return "The intervals allow for the subjects being a sample, and not for other readers."
    if not diagnostics["random_readers"]:
        return "Readers are fixed and subjects random: the results hold for these readers only."
    if not diagnostics["random_subjects"]:
        return (
            "Readers are random and subjects fixed: the results hold for these subjects only, and "
            "a single reader's have no interval."
        )
    return "Readers and subjects are both random: the results hold for others like them."


def method_name(result: Result) -> str:
    if result.diagnostics.get("several_readers"):
        return "Obuchowski-Rockette-Hillis analysis"
    if result.settings.get("sampler") == "metropolis":
        return "Posterior by independence Metropolis"
    return METHODS[result.method]


def _method(result: Result, summary: pd.DataFrame, percent: str, ci_kind: str | None) -> list[str]:
    settings, line = result.settings, method_name(result)
    if "chains" in settings:
        chains = "1 chain" if settings["chains"] == 1 else f"{settings['chains']} chains"
        line += f": {chains} of {settings['draws']} draws"
    if "seed" in settings:
        line += f", seed {settings['seed']}"
    lines = [line + "."]
    if result.method == "bayes":
        shape = "highest-density" if ci_kind == "hdi" else "equal-tailed"
        return [*lines, f"Estimates are medians, with {percent} {shape} intervals."]
    if result.method == "empirical":
        rates = "symmetric" if ci_kind == "wald" else "Wilson's for rates"
        return [*lines, scope(result), f"Intervals are {percent} t intervals, {rates}."]
    if result.loglik is not None:
        error = result.diagnostics.get("loglik_error", 0.0)
        within = f" (to within {number(error, 1, 'brief')})" if error > 5e-5 else ""
        bic = "" if result.bic is None else f", BIC {result.bic:.2f}"
        lines.append(f"Log-likelihood {result.loglik:.4f}{within}, AIC {result.aic:.2f}{bic}.")
    kinds, ending = set(summary["interval"]), "."
    if "empirical Bayes" in kinds:
        ending = "; empirical Bayes for rows that depend on random effects."
    used = [name for kind, name in _INTERVALS.items() if kind in kinds]
    return lines + [f"Intervals are {percent} {name} intervals{ending}" for name in used]


def _spelled_out(key: str) -> str:
    name, bracket, label = key.partition("[")
    for short, words in _ABBREVIATIONS.items():
        name = name.replace(short, words)
    return name[0].upper() + name[1:].replace("_", " ") + bracket + label


def _parts(result: Result, ci_prob: float, ci_kind: str | None, rows: int | None) -> list[_Part]:
    """The display in order, with at most ``rows`` of the summary."""
    record, summary, percent = result.record, result.summary(ci_prob, ci_kind), level(ci_prob)
    lines = [*record.notes, *_method(result, summary, percent, ci_kind)]
    if result.warns_of(Kind.NOT_IDENTIFIED):
        lines.insert(0, "WARNING: these data cannot identify this model. Read its first warning.")
    if result.method == "bayes":
        lines += [f"Prior for {name}: {prior['words']}." for name, prior in record.priors.items()]
    parts: list[_Part] = [("title", record.title), *(("text", line) for line in lines)]
    for name in (name for name in record.headlines if name in summary.index):
        estimate, lower, upper = summary.loc[name, ["estimate", "lower", "upper"]]
        words = f"{estimate:.3f} ({percent} interval {lower:.3f} to {upper:.3f})"
        if np.isnan(lower) and result.warns_of(Kind.SEPARATION):
            words = f"is {estimate:.3f} at the limit. No finite estimate exists: see the warnings"
        words = "is not estimable" if np.isnan(estimate) else words
        parts.append(("answer", f"{_spelled_out(name)} {words}"))
    shown = summary.drop(columns=["interval", "mcse_se"], errors="ignore")
    if "verdict" in shown and result.method != "clone":
        shown["verdict"] = shown["verdict"].replace("estimable", "")
        shown = shown if (shown["verdict"] != "").any() else shown.drop(columns="verdict")
    parts.append(("table", formatted(shown.iloc[:rows])))
    if rows is not None and len(shown) > rows:
        parts.append(("text", f"fit.summary() has {len(shown) - rows} more rows."))
    for name, caption in result.captions.items():
        if name in result.tables:
            table = result.tables[name]
            parts += [("caption", caption), ("table", formatted(table.iloc[:_MAX_TABLE_ROWS]))]
            if (more := len(table) - _MAX_TABLE_ROWS) > 0:
                parts.append(("text", f"fit.table({name!r}), or --table, has {more} more rows."))
    return parts


def wrapped(text: str, indent: str = "") -> str:
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


@in_turn()
def as_text(
    result: Result, ci_prob: float = 0.95, ci_kind: str | None = None, whole: bool = False
) -> str:
    """``whole`` gives every row, and leaves the warnings to the caller."""
    lines, previous = [], "title"
    for kind, content in _parts(result, ci_prob, ci_kind, None if whole else _MAX_ROWS):
        if kind != previous and previous not in ("title", "caption"):
            lines.append("")
        if isinstance(content, str):
            lines.append(wrapped(content, "  "))
        else:
            lines += [line.rstrip() for line in content.to_string().splitlines()]
        previous = kind
    if result.warnings and not whole:
        lines += ["", *(wrapped(f"Warning: {warning}", "  ") for warning in result.warnings)]
    return "\n".join(lines)


def as_html(result: Result) -> str:
    tags = {"title": "h4", "answer": "strong", "caption": "em", "text": "span"}
    pieces = []
    for kind, content in _parts(result, 0.95, None, _MAX_ROWS):
        if isinstance(content, str):
            pieces.append(f"<div><{tags[kind]}>{html.escape(content)}</{tags[kind]}></div>")
        else:
            pieces.append(content.to_html(escape=True, border=0))
    box = "<div style='border-left:4px solid #d55e00;padding:0.2em 0.6em;margin:0.4em 0'>"
    pieces[1:1] = [f"{box}Warning: {html.escape(warning)}</div>" for warning in result.warnings]
    # The classes keep MathJax off labels that hold dollar signs.
    return f"<div class='tex2jax_ignore mathjax_ignore'>{''.join(pieces)}</div>"
