"""The report and the figures of a study."""

from os import PathLike
from typing import Any

from matplotlib.figure import Figure

from .._files import check_page
from ..errors import DataError, check_choice
from ..studies.calibration import Calibration
from ..studies.result import Study
from ..studies.sensitivity import PriorSensitivity
from ..studies.simulation import SimulationStudy
from . import studies_calibration, studies_sensitivity, studies_simulation
from .page import Block, Bullets, Notice, Picture, Section, write_page
from .style import offscreen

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
