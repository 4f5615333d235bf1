"""Which tables a report shows, with their captions."""

from typing import NamedTuple

import pandas as pd

from .console import CAPTIONS
from .view import View

_CAPTIONS = {
    "prediction": "The true rates of a new study, with {level} prediction intervals",
    "counts": "Each study's counts and own rates, with exact {level} intervals",
    "studies": "Each study's shrunken estimates, with {level} intervals",
    "weights": "Each study's percentage weight",
    "quality": "Risk of bias and applicability",
    "deeks": "Deeks' test of funnel-plot asymmetry",
    "readers": "Each reader's counts and rates",
    "patterns": "Observed and expected patterns of results, with {level} ranges",
}


class Listed(NamedTuple):
    name: str
    table: pd.DataFrame
    caption: str


def tables_of(view: View) -> list[Listed]:
    summary = view.summary.drop(columns=["mcse_se"], errors="ignore")
    centre = "medians, standard deviations" if view.posterior else "estimates, standard errors"
    found = [
        Listed("summary", summary, f"Every parameter and measure: {centre} and {view.interval}s.")
    ]
    captions = {name: text.format(level=view.level) for name, text in _CAPTIONS.items()}
    for name, caption in (view.record.captions | CAPTIONS | captions).items():
        if (table := view.optional(name)) is not None:
            found.append(Listed(name, table, caption + "." * (not caption.endswith("?"))))
    return found
