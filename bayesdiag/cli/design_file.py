"""A simulation or calibration study, written down as TOML. Nothing in it is evaluated."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import DataError, check_choice
from ..models.registry import ENTRIES
from .analysis import Analysis, missing_key, none_if_said, read_toml

FORMAT = 1
_SHARED = ("design", "options", "priors", "replicates", "seed")
# The keys of each kind of study, which are its function's arguments.
KEYS = {
    "simulation": (*_SHARED, "params", "scenarios", "fits", "quantities", "targets", "ci_prob"),
    "calibration": (*_SHARED, "fit"),
}


@dataclass
class DesignFile:
    """``arguments`` are for the study's function. ``pilot`` is a table that gives the design."""

    study: str
    model: str
    arguments: dict[str, Any]
    pilot: Analysis | None


def read_design(path: Path) -> DesignFile:
    content = read_toml(path)
    version = content.pop("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        problem = f"{path} has the format {version!r}, but this bayesdiag reads format {FORMAT}."
        raise DataError(f"{problem} Upgrade it.")
    study, model, data = (content.pop(key, None) for key in ("study", "model", "data"))
    where = [content.pop("where")] if "where" in content else []
    if where and (data is None or not isinstance(where[0], str)):
        raise DataError(f"In {path}, where must be text in quotes, and needs a table in data.")
    study = "simulation" if study is None else study
    check_choice(f"study in {path}:", study, KEYS)
    if not isinstance(model, str):
        raise missing_key(path, "model", "paired")
    model = model.replace("-", "_")
    check_choice("model", model, ENTRIES)
    if study == "simulation" and not {"params", "scenarios"} & set(content):
        advice = "Add them under [params]; for an analysis of real data, use bayesdiag run."
        raise DataError(f"{path} gives no true values. {advice}")
    for key in content:
        check_choice(f"key in {path}:", key, KEYS[study])
    _read_nones(content, model)
    if data is None:
        return DesignFile(study, model, content, None)
    options = content.pop("options", {})
    if not isinstance(data, str) or not isinstance(options, dict):
        raise DataError(f"In {path}, data must be a file's name in quotes, and options a table.")
    for name in options:
        check_choice(f"option of {model} in {path}:", name, ENTRIES[model].options)
    pilot = Analysis(model, path.parent / data, options, where=where)
    return DesignFile(study, model, content, pilot)


def _read_nones(table: Any, model: str) -> None:
    """In every table of options, the word none stands for None."""
    if not isinstance(table, dict):
        return
    if isinstance(options := table.get("options"), dict):
        known = ENTRIES[model].options
        options |= {n: none_if_said(known[n], v) for n, v in options.items() if n in known}
    for value in table.values():
        _read_nones(value, model)
