"""Which tables a report shows, with their captions."""

from typing import NamedTuple

import pandas as pd

from .view import View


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
    offered = {name: table for name, table in view.model_tables.items() if table.caption}
    captions = {name: str(table.caption) for name, table in offered.items() if table.printed}
    captions |= view.fit.captions | {name: str(table.caption) for name, table in offered.items()}
    if "patterns" not in view.model_tables:
        captions["patterns"] = "Observed and expected patterns of results, with {level} ranges"
    for name, template in captions.items():
        caption = template.replace("{level}", view.level)
        if (table := view.optional(name)) is not None:
            found.append(Listed(name, table, caption + "." * (not caption.endswith("?"))))
    return found
