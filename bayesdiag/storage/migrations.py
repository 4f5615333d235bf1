"""Bring the JSON of an older file up to date, one format at a time.

The words here are those of the files, and stay as they are when today's messages change.
"""

import re
from typing import Any

from ..fit_warnings import Kind
from ..inference.record import Record

# Format 1 kept a warning's text alone. The first of these phrases that it holds gives its kind.
_PHRASES = {
    Kind.BOOTSTRAP: r"bootstrap fits did not converge|noisy bootstrap|^The bootstrap fails",
    Kind.NOT_CONVERGED: r"^The search for the maximum did not converge",
    Kind.PROFILE: r"^The search for profile limits",
    Kind.CLONES: r"^\d+ clones may be too few",
    Kind.R_HAT: r"^The chains disagree",
    Kind.ESS: r"^The effective sample size",
    Kind.DIVERGENCES: r"^The sampler had \d+ divergent",
    Kind.ENERGY: r"^The sampler moves slowly",
    Kind.TREE_DEPTH: r"reached the sampler's longest trajectory",
    Kind.SEPARATION: r"^Separation: ",
    Kind.INTEGRATION: r"^The integrals? (are accurate|over subjects)",
    Kind.NOT_ESTIMABLE: r"^Not estimable: |cannot be estimated|do not exist (at these|in some)",
    Kind.BOUNDARY: r"is on its (lower|upper) bound|presses against its|is exactly 0, on the bound",
    Kind.PRIOR: r"^The prior holds |^Under Jeffreys's prior",
    Kind.LACK_OF_FIT: r"^The model fits badly|that the model does not allow for",
}
# Of the tables that format 1 printed without keeping their captions.
_CAPTIONS = {
    "efficiency": "Simpler estimates (relative efficiency is their variance over the model's)",
    "cloning": "By the number of clones",
    "combinations": "Combinations of the parameters that are not estimable",
    "nu_profile": "Profile in nu",
}


def _kind(text: str) -> Kind:
    return next((k for k, phrase in _PHRASES.items() if re.search(phrase, text)), Kind.DATA)


def _from_format_1(content: dict[str, Any]) -> None:
    record, result = content["record"], content["result"]
    # The earliest files lack these keys.
    record.setdefault("headlines", ["sensitivity", "specificity", "positive_rate"])
    record.setdefault("pointwise", False)
    record.setdefault("unchanged", True)
    if content["method"] == "bayes":
        result.setdefault("ranges", {})
    else:
        result["table"] = result["table"].rename(columns={"least": "min", "most": "max"})
        if result["restart"] is not None:
            result["restart"].setdefault("covariance", None)
    captions = record.get("captions", {}) | _CAPTIONS
    content["captions"] = {name: captions[name] for name in captions if name in content["tables"]}
    content["warnings"] = [{"kind": _kind(text), "text": text} for text in content["warnings"]]
    kinds = {warning["kind"] for warning in content["warnings"]}
    content["diagnostics"]["converged"] = not kinds & {Kind.NOT_CONVERGED, Kind.CLONES, Kind.R_HAT}


def add_former_defaults(record: Record) -> None:
    """A fit records every option. So one that it lacks is newer than the file, of any format."""
    if record.entry is not None:
        for name, value in record.entry.former_defaults.items():
            record.options.setdefault(name, value)


# By the format that each starts from. It changes the content in place.
MIGRATIONS = {1: _from_format_1}
