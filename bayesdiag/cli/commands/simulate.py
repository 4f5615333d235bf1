"""``bayesdiag simulate``"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import DataError
from ..analysis import read_toml
from ..design_file import read_design
from ..run import build_for_study
from ..studies import add_running, check_output, finish, running, with_rows

_EXAMPLES = """examples:
  bayesdiag simulate models/simulations/de-leon.toml --checkpoint de-leon.jsonl --report out.html
  bayesdiag simulate models/simulations/sample-size.toml --power 0.8
  bayesdiag simulate models/simulations/chen.toml --scheduler tcp://127.0.0.1:8786"""
_TABLES = {
    "simulation": ["summary", "risks", "failures", "replicates"],
    "calibration": ["summary", "ranks", "failures"],
}


def add(commands: Any) -> None:
    parser = commands.add_parser("simulate", epilog=_EXAMPLES)
    parser.add_argument("file", type=Path, help="a TOML file of the design")
    parser.add_argument("--replicates", type=int, help="tables for each design and every fit")
    parser.add_argument("--seed", type=int, help="makes the result repeatable")
    goal = parser.add_argument_group("sample size").add_mutually_exclusive_group().add_argument
    goal("--width", type=float, help="find the size for intervals of this mean width")
    goal("--power", type=float, help="find the size for this power against the targets")
    add_running(parser, "summary, risks, failures, replicates, sample_size or ranks")
    parser.set_defaults(perform=_perform)


def _perform(given: argparse.Namespace) -> int:
    written, content = read_design(given.file), read_toml(given.file)
    sized = given.width is not None or given.power is not None
    tables = [*_TABLES[written.study], "sample_size"] if sized else _TABLES[written.study]
    check_output(given, tables, [given.file, written.pilot and written.pilot.data])
    arguments = written.arguments | running(given)
    arguments |= {n: v for n in ("replicates", "seed") if (v := getattr(given, n)) is not None}
    if given.replicates is not None:
        for fit in _subtables(arguments.get("fits")):
            fit.pop("replicates", None)
    if sized:
        _check_goal(given, written.study, arguments)
    if given.checkpoint is None and not given.quiet:
        print("With --checkpoint FILE, an interrupted study could resume.", file=sys.stderr)
    model, rows = build_for_study(written.pilot) if written.pilot else (written.model, None)
    if written.study == "calibration":
        from ...studies.calibration.run import calibration_study

        study: Any = calibration_study(model, **arguments)
        return finish(given, with_rows(_repeatable(study, given, content), rows))
    from ...report.formatting import number
    from ...studies.simulation.run import simulation_study

    study = with_rows(_repeatable(simulation_study(model, **arguments), given, content), rows)
    if not sized:
        return finish(given, study)
    study.tables["sample_size"] = sizes = study.sample_size(width=given.width, power=given.power)
    goal = f"a mean width of {given.width}" if given.width else f"a power of {given.power}"
    shown = sizes.astype(object).where(sizes.notna(), "-")
    shown = shown.map(lambda x: number(x, style="brief") if isinstance(x, float) else x)
    return finish(given, study, f"\n\nSample size for {goal}\n{shown.to_string()}")


def _repeatable(study: Any, given: argparse.Namespace, content: dict[str, Any]) -> Any:
    """The study, whose report will end with its design file and command."""
    command = ["bayesdiag", "simulate", "design.toml"]
    for name in ("replicates", "width", "power"):
        if (value := getattr(given, name)) is not None:
            command += [f"--{name}", str(value)]
    if "data" in content:
        content = content | {"data": Path(content["data"]).name}
    content = content | {"seed": study.settings["seed"]}
    return replace(study, _repeat=("design.toml", content, command))


def _subtables(table: Any) -> list[dict[str, Any]]:
    """The tables within a TOML table. The study refuses whatever else is there."""
    return [x for x in table.values() if isinstance(x, dict)] if isinstance(table, dict) else []


def _check_goal(given: argparse.Namespace, study: str, arguments: dict[str, Any]) -> None:
    """Before the study runs, as far as the file shows."""
    from ...studies.simulation.sample_size import SIZES, checked_goal

    checked_goal(given.width, given.power)
    if given.power is not None and not arguments.get("targets"):
        advice = f"In {given.file}, add [targets] and sensitivity = 0.8."
        raise DataError(f"Power needs a target. {advice}")
    parts = [arguments, *_subtables(arguments.get("scenarios"))]
    designs = [part["design"] for part in parts if isinstance(part.get("design"), dict)]
    counts = [design.get(name) for design in designs for name in SIZES]
    if study != "simulation" or not any(isinstance(c, list) and len(c) > 1 for c in counts):
        advice = f"In {given.file}, list them under [design], as in subjects = [50, 100, 200]."
        raise DataError(f"A sample size needs a simulation of several sizes. {advice}")
