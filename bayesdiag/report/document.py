"""A fit's report: its sections, in the order in which a reader needs them."""

from os import PathLike

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from .._files import check_page
from ..data.columns import factorize
from ..errors import listed
from ..inference.checks import verdicts
from ..inference.result import Result
from . import text as words
from .console import METHODS
from .figures import Drawn
from .formatting import number
from .gallery import gallery
from .html import Block, Bullets, Grid, Heading, Notice, Paragraph, Picture, Section, write_page
from .tables import tables_of
from .view import View

# A statistic is out of place if fewer than this percentage of simulated tables lie beyond it.
_RARE = 0.5


def write_report(
    fit: Result,
    path: str | PathLike[str],
    title: str | None,
    ci_prob: float,
    ci_kind: str | None,
    thorough: bool,
) -> None:
    check_page(path)
    view = View(fit, ci_prob, ci_kind, thorough)
    with threadpool_limits(1):
        write_view(view, *gallery(view), path, title)


def write_view(
    view: View,
    figures: dict[str, Drawn],
    missing: list[str],
    path: str | PathLike[str],
    title: str | None,
) -> None:
    pictures: list[Block] = [Picture(*drawn, name) for name, drawn in figures.items()]
    methods, references = words.methods(view, " ".join(drawn.caption for drawn in figures.values()))
    banner, trust = _trust(view)
    works: list[Block] = [Heading("References"), Bullets(references)] if references else []
    sections = [
        Section("The answer", words.answer(view)),
        Section("Can it be trusted?", trust),
        Section("Figures", pictures + [Bullets(missing)] * bool(missing)),
        Section("Tables", [Grid(each.table, each.caption) for each in tables_of(view)]),
        Section("The data", _data(view)),
        Section("The model", _model(view)),
        Section(
            "Methods",
            [
                Paragraph(methods, quoted=True),
                *works,
                *_software(view),
            ],
        ),
    ]
    name, _, details = view.record.title.partition(": ")
    subtitle = [
        view.record.title if title else details.removeprefix("~ 1, "),
        METHODS[view.fit.method],
    ]
    write_page(path, title or name, sections, " · ".join(filter(None, subtitle)), banner)


def _trust(view: View) -> tuple[Notice | None, list[Block]]:
    checks, warnings = verdicts(view.fit), [*view.fit.warnings, *_misfit(view)]
    failed = [
        f"{name}: {row['found']} (needs {row['needs']})."
        for name, row in checks[~checks["passed"]].iterrows()
    ]
    count = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
    banner = None
    if failed:
        banner = Notice(
            "bad", "This fit failed its diagnostics. Do not rely on the numbers below.", failed
        )
        verdict = Notice("bad", "Not yet. Here is why, and what to do.", warnings)
    elif warnings:
        banner = Notice(
            "caution", f"Read the {count} under “Can it be trusted?” before you use these numbers."
        )
        verdict = Notice(
            "caution",
            "The computation passed its checks, but there "
            f"{'are' if len(warnings) > 1 else 'is a'} "
            f"{count}.",
            warnings,
        )
    else:
        verdict = Notice("good", "The computation passed every check, and the fit has no warnings.")
    shown = checks.assign(passed=np.where(checks["passed"], "passed", "FAILED")).rename(
        columns={"passed": "result"}
    )[["result", "found", "needs"]]
    limits = (
        "These checks are of the computation and of the model's fit. They cannot show bias in how "
        "subjects or studies were chosen, or errors in the data or in a reference standard."
    )
    return banner, [verdict, Grid(shown, "The checks of the computation."), Paragraph(limits)]


def _misfit(view: View) -> list[str]:
    table = view.optional("predictive")
    if table is None or not len(far := table.index[(table["percentile"] - 50).abs() > 50 - _RARE]):
        return []
    return [
        f"The model seldom simulates data like these in {listed(far, 5)}: under {_RARE:g}% of its "
        "tables go as far. See the predictive check below. Look for an outlier, a missing "
        "covariate, the wrong family, or subjects who dropped out because of their results."
    ]


def _data(view: View) -> list[Block]:
    data, notes = view.record.data, view.record.notes
    blocks: list[Block] = [Bullets(notes or [f"{len(view.record.observed):,} observed values."])]
    if data is None:
        return blocks
    rows = {}
    for name, values in data.items():
        found = factorize(values)
        holds = listed(found.names, 6, quote=False)
        if len(found) > 6 and pd.api.types.is_numeric_dtype(values.dtype):
            holds = " to ".join(
                f"{x:.0f}" if float(x).is_integer() else number(x)
                for x in (values.min(), values.max())
            )
        rows[str(name)] = {
            "blank": int((found.codes < 0).sum()),
            "different values": len(found),
            "holds": holds,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("column")
    return [*blocks, Grid(table, f"The columns that the model read, in {len(data):,} rows.")]


def _model(view: View) -> list[Block]:
    record = view.record
    blocks: list[Block] = [Paragraph(f"{record.title}.")]
    options = {name: _written(value) for name, value in record.options.items() if value is not None}
    if options:
        table = pd.DataFrame({"value": options}).rename_axis("option")
        blocks.append(Grid(table, f"The options of bayesdiag.models.{record.name}."))
    if not record.unchanged:
        blocks.append(
            Paragraph(
                "Variables were added to the model after its factory made it. They are not "
                "described here."
            )
        )
    if view.fit.method in ("mle", "pairwise"):
        blocks.append(Paragraph("Priors play no part in these estimates."))
    elif record.priors:
        rows = {
            n: (p["words"], "default" if p["default"] else "yours")
            for n, p in record.priors.items()
        }
        table = pd.DataFrame.from_dict(
            rows, orient="index", columns=["prior", "chosen by"]
        ).rename_axis("parameter")
        fading = " Their effect vanishes as the clones increase." * (not view.posterior)
        blocks.append(Grid(table, f"The priors.{fading}"))
    if view.fit.loglik is not None:
        bic = f", and BIC {view.fit.bic:,.2f}" if view.fit.bic is not None else ""
        blocks.append(
            Paragraph(
                (
                    f"The log-likelihood is {view.fit.loglik:,.3f} with {record.size} "
                    f"parameters: AIC {view.fit.aic:,.2f}{bic}."
                ).replace(" -", " −")
            )
        )
    return blocks


def _written(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_written(item)}" for key, item in value.items())
    return (
        ", ".join(map(_written, value))
        if isinstance(value, list | tuple | np.ndarray)
        else str(value)
    )


def _software(view: View) -> list[Block]:
    settings = _written(
        {name: value for name, value in view.fit.settings.items() if value not in (None, [])}
    )
    versions = ", ".join(f"{name} {version}" for name, version in view.fit.versions.items())
    return [
        Heading("To repeat it"),
        Bullets([*[f"Settings. {settings}."] * bool(settings), f"Versions. {versions}."]),
    ]
