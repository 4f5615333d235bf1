"""An analysis as plain data, from flags or from a TOML file."""

import inspect
import os
import tomllib
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._files import read_bytes
from ..data.io.rdatasets import PREFIX
from ..errors import DataError, check_choice
from ..models.registry import ENTRIES

METHODS = {
    "bayes": "sample",
    "mle": "mle",
    "clone": "clone",
    "pairwise": "pairwise",
    "empirical": "empirical",
}
# Each engine setting's type and help.
SETTINGS: dict[str, tuple[type, str]] = {
    "seed": (int, "makes the result repeatable"),
    "draws": (int, "draws to keep from each chain (bayes, clone)"),
    "tune": (int, "warm-up draws of each chain (bayes, clone)"),
    "chains": (int, "the number of chains (bayes, clone)"),
    "cores": (int, "chains to run at once (bayes, clone)"),
    "target_accept": (float, "nearer 1 removes divergences (bayes, clone)"),
    "sampler": (str, "auto (the default), nuts or metropolis (bayes)"),
    "k": (list, "the numbers of clones, such as 1,4,16,64 (clone)"),
    "bootstrap": (int, "parametric-bootstrap replicates (mle, pairwise)"),
    "simulations": (int, "simulated tables for Godambe's errors (pairwise)"),
    "readers": (str, "random (the default) or fixed (empirical); --reader names their column"),
    "subjects": (str, "random (the default) or fixed (empirical); --subject names their column"),
    "margin": (float, "a margin of non-inferiority for the differences, such as 0.05"),
    "ci_prob": (float, "the intervals' probability (default 0.95)"),
    "ci_kind": (
        str,
        "eti or hdi for bayes; score or wald for empirical; else wald, profile or bootstrap",
    ),
}
# The options of read_table, and how to write each in a file.
READING: dict[str, Any] = {
    "sheet": str | int,
    "separator": str,
    "decimal": str,
    "header_row": int,
    "last_row": int,
    "codes": bool,
}
# The keys at the top of a file, and their types.
KEYS: dict[str, Any] = {"model": str, "data": str, "encoding": str, **READING}
KEYS |= {"reference": str, "reference_sheet": str | int, "save": str, "report": str}
KEYS |= {"where": str, "by": str}
KEYS |= dict.fromkeys(["options", "priors", "fit"], dict)
_FORMS = {int: "a whole number", bool: "true or false"}
_MAX_BYTES = 10**6


@dataclass
class Analysis:
    """What to fit, and what to do with the fit.

    ``data`` is a file, or the name of a table in rdatasets. ``options`` are for the factory,
    ``settings`` are among ``SETTINGS``, and ``reading`` is for ``read_table``, besides the
    encoding. ``reference`` is where the reference standard is, if it is not in the table. Rows must
    meet every condition in ``where``, and each value of the column ``by`` is fitted alone.
    """

    model: str
    data: Path | str
    options: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    method: str = "bayes"
    settings: dict[str, Any] = field(default_factory=dict)
    encoding: str | None = None
    save: Path | None = None
    report: Path | None = None
    table: str | None = None
    json: bool = False
    strict: bool = False
    quiet: bool = False
    reading: dict[str, Any] = field(default_factory=dict)
    reference: Path | None = None
    reference_sheet: str | int | None = None
    where: list[str] = field(default_factory=list)
    by: str | None = None

    @property
    def ci_prob(self) -> float:
        return self.settings.get("ci_prob", 0.95)

    @property
    def margin(self) -> float | None:
        return self.settings.get("margin")

    @property
    def ci_kind(self) -> str | None:
        return self.settings.get("ci_kind")


def missing_key(path: Path, key: str, example: str) -> DataError:
    line = f'{key} = "{example}"'
    return DataError(f"{path} does not name its {key}. At the top, add a line like {line}.")


def none_if_said(parameter: inspect.Parameter, value: Any) -> Any:
    """Neither flags nor TOML have a None, so the word stands for it where one is allowed."""
    said = isinstance(value, str) and value.lower() == "none"
    return None if said and "None" in str(parameter.annotation) else value


def read_toml(path: Path) -> dict[str, Any]:
    raw = read_bytes(path, _MAX_BYTES)
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
        raise DataError(f"{path} is a table, not an analysis file. Use: bayesdiag fit MODEL {path}")
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(raw.decode(encoding))
    except RecursionError:
        raise DataError(f"{path} nests its lists too deeply. Correct it.") from None
    except UnicodeDecodeError:
        raise DataError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except ValueError as error:
        advice = "Correct it; text needs straight quotes, and a path forward slashes."
        raise DataError(f"{path} is not valid TOML: {error}. {advice}") from None


def read_analysis(path: Path) -> Analysis:
    """Paths in the file are relative to its own folder."""
    content = read_toml(path)
    if isinstance(content.get("options"), dict) and "reference" in content["options"]:
        content["reference"] = content["options"].pop("reference")
    if {"design", "params", "scenarios"} & set(content):
        raise DataError(f"{path} describes a simulation. Use: bayesdiag simulate {path}")
    for key, value in content.items():
        if key not in KEYS and any(key in ENTRIES[name].options for name in ENTRIES):
            raise DataError(f"In {path}, move {key} under the heading [options].")
        if key == "method" or key in SETTINGS:
            raise DataError(f"In {path}, move {key} under the heading [fit].")
        check_choice(f"key in {path}:", key, KEYS)
        if not isinstance(value, KEYS[key]):
            form = {**_FORMS, dict: f"a table, headed [{key}]"}.get(KEYS[key], "text in quotes")
            raise DataError(f"In {path}, {key} must be {form}.")
    for key, example in (("model", "paired"), ("data", "readings.csv")):
        if key not in content:
            raise missing_key(path, key, example)
    model = content["model"].replace("-", "_")
    check_choice("model", model, ENTRIES)
    known, options, settings = ENTRIES[model].options, {}, dict(content.get("fit", {}))
    for name, value in content.get("options", {}).items():
        _check_placed(path, name, known)
        check_choice(f"option of {model} in {path}:", name, known)
        options[name] = none_if_said(known[name], value)
    method = settings.pop("method", "bayes")
    check_choice("method", method, METHODS)
    for name in settings:
        _check_placed(path, name, SETTINGS)
        check_choice(f"setting under [fit] in {path}:", name, SETTINGS)
    save = _output(path, content, "save", [".nc"])
    report = _output(path, content, "report", [".html", ".docx"])
    data = content["data"]
    data = data.removeprefix(PREFIX) if data.startswith(PREFIX) else path.parent / data
    priors, encoding = content.get("priors", {}), content.get("encoding")
    analysis = Analysis(model, data, options, priors, method, settings, encoding, save, report)
    analysis.reading = {name: content[name] for name in READING if name in content}
    analysis.reference = path.parent / content["reference"] if "reference" in content else None
    analysis.reference_sheet = content.get("reference_sheet")
    analysis.where = [content["where"]] if "where" in content else []
    analysis.by = content.get("by")
    return analysis


def file_content(analysis: Analysis, seed: int | None) -> dict[str, Any]:
    """What ``read_analysis`` would read as this analysis, from a file beside its table.

    It names no folder above the table's, as reports and saved fits are passed around.
    """
    data, reference, where = analysis.data, analysis.reference, analysis.where
    if reference is not None:
        # Windows has no relative path to another drive.
        with suppress(ValueError):
            reference = Path(os.path.relpath(reference, Path(data).parent))
    content = {
        "model": analysis.model,
        "data": PREFIX + data if isinstance(data, str) else data.name,
        "encoding": analysis.encoding,
        **analysis.reading,
        "reference": reference and reference.as_posix(),
        "reference_sheet": analysis.reference_sheet,
        "where": " and ".join(f"({each})" if where[1:] else each for each in where) or None,
        "by": analysis.by,
    }
    settings = {"method": analysis.method, **analysis.settings}
    # No result depends on the number of cores.
    settings.pop("cores", None)
    if seed is not None:
        settings["seed"] = seed
    content |= {"options": analysis.options, "priors": analysis.priors, "fit": settings}
    return {key: value for key, value in content.items() if value is not None}


def _check_placed(path: Path, name: str, known: Container[str]) -> None:
    """In TOML a key belongs to the last heading above it, which is easy to forget."""
    if name in KEYS and name not in known:
        raise DataError(f"In {path}, move {name} to the top, above the first [heading].")


def _output(path: Path, content: dict[str, Any], key: str, suffixes: list[str]) -> Path | None:
    if key not in content:
        return None
    # A file from a colleague must not be able to overwrite just anything.
    if Path(content[key]).suffix not in suffixes:
        rule = f"{key} must name a file that ends in {' or '.join(suffixes)}"
        raise DataError(f"In {path}, {rule}, not {content[key]!r}.")
    return path.parent / content[key]
