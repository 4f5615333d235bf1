"""The analysis file that gives a fit again, as the last section of its report."""

import numbers
import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import factorize
from ..data.io.rdatasets import PREFIX
from ..errors import listed
from ..inference.mcmc.metropolis import MAX_WARM_UP
from ..inference.record import Record
from .formats.blocks import Block, Bullets, Listing, Notice, Paragraph, Section
from .view import View

_TABLE = "table.parquet"


def repeat_section(view: View, margin: float | None, every_group: bool = False) -> Section:
    """With ``every_group``, of a report that holds all the groups of which this fit is one."""
    result = view.result
    if view.record.from_factory:
        blocks = _file_blocks(view, margin, every_group)
    else:
        advice = "An analysis file cannot hold a model written in PyMC. Keep your script."
        blocks = [Paragraph(advice)]
    settings = [f"{k}: {written(v)}" for k, v in result.settings.items() if v not in (None, [])]
    items = [f"Settings. {'; '.join(settings)}."] if settings and not every_group else []
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    return Section("To repeat it", [Bullets([*items, f"Versions. {versions}."]), *blocks])


def command_blocks(name: str, content: Mapping[str, Any], command: list[str]) -> list[Block]:
    """For a study of many fits: its file, and the command that takes it."""
    beside = f", beside {content['data']}" if "data" in content else ""
    return [
        Paragraph("Run this command."),
        Listing(shlex.join(command)),
        Paragraph(f"It reads these lines, saved as {name}{beside}."),
        Listing(as_toml(content)[0]),
    ]


def written(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {written(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(written, value))
    return str(value)


def _file_blocks(view: View, margin: float | None, every_group: bool) -> list[Block]:
    record = view.record
    content, lost = (dict(record.analysis), []) if record.analysis else _from_record(view)
    # The report's own choices replace those of the run.
    choices: dict[str, Any] = {"ci_prob": None if view.ci_prob == 0.95 else view.ci_prob}
    choices["margin"] = margin
    if view.ci_kind:
        choices["ci_kind"] = view.ci_kind
    content["fit"] = {k: v for k, v in (content["fit"] | choices).items() if v is not None}
    text, unwritten = as_toml(content)
    if record.analysis:
        beside = "" if content["data"].startswith(PREFIX) else f", beside {content['data']}"
        how = f"Save the lines below as analysis.toml{beside}."
    else:
        how = (
            "The fit does not name the file that its table came from, but holds the table. In "
            f"Python, write it with {_writing(record)}, after "
            "fit = bayesdiag.load(...) if the fit is saved. Save the lines below beside it, as "
            "analysis.toml."
        )
    if "by" in content and not every_group:
        how += " They fit every group, of which this report has one."
    how += " Then run: bayesdiag run analysis.toml"
    blocks: list[Block] = [Paragraph(how)]
    if lost := lost + [f"The value of {name}." for name in unwritten]:
        title = (
            "An analysis file cannot express all of this fit, so its results may differ. It lacks:"
        )
        blocks.append(Notice("caution", title, lost))
    else:
        same = "With the same table and versions, it gives the numbers of this report."
        if view.result.method in ("bayes", "clone"):
            same += (
                " The draws can differ on another computer, or in a run that first compiles the "
                "model. The numbers then agree to within their Monte Carlo error."
            )
        blocks.append(Paragraph(same))
    return [*blocks, Listing(text)]


def _from_record(view: View) -> tuple[dict[str, Any], list[str]]:
    """The file's content for a fit that no command made, and what that leaves out."""
    record, result = view.record, view.result
    defaults = record.entry.default_options if record.entry else {}
    options = {
        name: value
        for name, value in record.options.items()
        if name not in defaults or written(value) != written(defaults[name])
    }
    given = record.given_priors if result.method in ("bayes", "clone") else {}
    # Cloning names the latent variables only of what a user added.
    settings = {name: value for name, value in result.settings.items() if name != "latent"}
    if settings.get("sampler") == "metropolis" and settings["tune"] >= MAX_WARM_UP:
        # The default gives the same draws, and also suits NUTS if the file is put to other uses.
        del settings["tune"]
    content = {"model": record.name, "data": _TABLE, "options": options}
    content |= {"priors": {name: prior for name, prior in given.items() if prior is not None}}
    content |= {"fit": {"method": result.method, **settings}}
    lost = [
        f"The prior for {name}, {record.priors[name]['words']}. The default stands in its place."
        for name, prior in given.items()
        if prior is None
    ]
    if not record.unchanged:
        lost.append("The variables that were added to the model after its factory made it.")
    if ordered := _ordered_columns(record):
        lost.append(f"The order of the categories in {listed(ordered)}, which the table loses.")
    return content, lost


def _writing(record: Record) -> str:
    """The line of Python that writes the fit's table. Parquet keeps labels such as 007 as text."""
    assert record.data is not None
    # But it cannot hold numbers and words in one column.
    kinds = {name: pd.api.types.infer_dtype(values) for name, values in record.data.items()}
    mixed = {name: "string" for name, kind in kinds.items() if kind in ("mixed", "mixed-integer")}
    table = f"fit.data.astype({mixed!r})" if mixed else "fit.data"
    return f'{table}.to_parquet("{_TABLE}", index=False)'


def _ordered_columns(record: Record) -> list[Any]:
    """Those whose categories, read as plain text, would come in another order."""
    assert record.data is not None
    return [
        name
        for name, values in record.data.items()
        if isinstance(values.dtype, pd.CategoricalDtype)
        and factorize(values).names != factorize(values.astype(object)).names
    ]


def as_toml(content: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The text, with a line for each key; and the keys whose values TOML cannot hold."""
    tables = {name: value for name, value in content.items() if isinstance(value, Mapping)}
    top = {name: value for name, value in content.items() if name not in tables}
    lines, unwritten = [], []
    for heading, table in {"": top, **tables}.items():
        if heading and table:
            lines += ["", f"[{heading}]"]
        for name, value in table.items():
            try:
                # TOML has no None, and analysis files take the word for it.
                lines.append(f"{_key(name)} = {_value('none' if value is None else value)}")
            except TypeError:
                unwritten.append(name)
    return "\n".join(lines), unwritten


def _key(name: object) -> str:
    return str(name) if re.fullmatch(r"[A-Za-z0-9_-]+", str(name)) else _value(str(name))


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        # What cannot be seen is spelt out, and so survives being copied from a page.
        escaped = re.sub(r'["\\]', r"\\\g<0>", value)
        return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return repr(value)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_value, value))}]"
    raise TypeError(f"TOML cannot hold {type(value).__name__}.")
