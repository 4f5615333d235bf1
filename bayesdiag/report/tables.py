"""Which tables a report shows, with their captions."""

import pandas as pd

from .view import View


def tables_of(view: View) -> dict[str, tuple[pd.DataFrame, str]]:
    """Each table and its caption, by name.

    The summary is first, then the model's tables that a fit prints, the engine's, and the rest.
    """
    summary = view.summary.drop(columns=["mcse_se"], errors="ignore")
    centre = "medians, standard deviations" if view.posterior else "estimates, standard errors"
    rows = "measure" if view.empirical else "parameter and measure"
    tables = {"summary": (summary, f"Every {rows}: {centre} and {view.interval}s.")}
    of_model = {name: table.caption for name, table in view.model_tables.items() if table.caption}
    captions = {name: text for name, text in of_model.items() if view.model_tables[name].printed}
    captions |= view.result.captions | of_model
    if "patterns" not in view.model_tables:
        captions["patterns"] = "Observed and expected patterns of results, with {level} ranges"
    for name, template in captions.items():
        caption = template.replace("{level}", view.level)
        if (table := view.optional(name)) is not None:
            tables[name] = table, caption if caption.endswith("?") else f"{caption}."
    return tables
