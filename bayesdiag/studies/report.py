"""The report and the figures of a study."""

from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from .._files import check_page
from ..errors import DataError, check_choice
from ..report.html import Block, Bullets, Notice, Picture, Section, write_page
from ..report.style import offscreen
from .calibration import figures as studies_calibration
from .calibration.run import Calibration
from .result import Study
from .sensitivity import figures as studies_sensitivity
from .sensitivity.run import PriorSensitivity
from .simulation import figures as studies_simulation
from .simulation.run import SimulationStudy

# Each module has ``figures(study)``, ``tables(study)`` and ``METHOD``.
_KINDS: dict[type, Any] = {
    PriorSensitivity: studies_sensitivity,
    SimulationStudy: studies_simulation,
    Calibration: studies_calibration,
}


def plot(study: Study, kind: str | None) -> Figure:
    figures = _KINDS[type(study)].figures(study)
    if not figures:
        raise DataError("This study has nothing to draw. See its warnings.")
    check_choice("figure", kind or next(iter(figures)), figures)
    return figures[kind or next(iter(figures))][0]()


def write_report(study: Study, path: str | PathLike[str], title: str | None) -> None:
    check_page(path)
    kind = _KINDS[type(study)]
    with offscreen():
        pictures: list[Block] = [
            Picture(draw(), caption, name) for name, (draw, caption) in kind.figures(study).items()
        ]
    found: list[Block] = [Bullets(study.findings)] if study.findings else []
    if study.warnings:
        found.append(Notice("caution", "Warnings", study.warnings))
    sections = [
        Section("Findings", found),
        Section("Figures", pictures),
        Section("Tables", kind.tables(study)),
        Section("Method", [Bullets([*study.notes, *kind.METHOD])]),
    ]
    name, _, details = study.title.partition(". ")
    write_page(path, title or name, sections, study.title if title else details)
