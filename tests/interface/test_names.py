"""The names that programs and files use, other than those of Python calls. names.toml lists them.

Each test goes both ways: a name that is lost breaks a promise, and a new one makes one.
"""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import bayesdiag as bd
from bayesdiag.cli import analysis, design_file, main
from bayesdiag.cli.commands import SUMMARIES
from bayesdiag.fit_warnings import Kind
from bayesdiag.models.registry import ENTRIES
from bayesdiag.postfit.tables import table_names
from bayesdiag.report.formats import FIGURE_FORMATS

from ..example_models import example_models

NAMES = tomllib.loads(Path(__file__).with_name("names.toml").read_text("utf-8"))
each_model = pytest.mark.parametrize("factory", bd.models.__all__)


def listed(section, key):
    return set(NAMES[section].get(key, "").split())


def flags(capsys, *command):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    return set(re.findall(r"^  (?:-\w.*?, )?--([a-z-]+)", capsys.readouterr().out, re.M)) - {"help"}


@each_model
def test_rows(factory):
    rows = set()
    for model in example_models(factory):
        start = np.append(model.space.start, np.zeros(model.space.n_effects))
        rows |= {row.key.partition("[")[0] for row in model.quantities(model.params_at(start))}
    assert rows == listed("rows", factory)


@each_model
def test_tables(factory):
    tables = {t for model in example_models(factory) for t in table_names(ENTRIES[factory], model)}
    assert tables == listed("tables", factory)


@each_model
def test_entries_of_a_simulation_design(factory):
    assert set(ENTRIES[factory].design.defaults) == listed("designs", factory)


def test_commands():
    assert set(SUMMARIES) == set(NAMES["flags"])


@pytest.mark.parametrize("command", sorted(set(SUMMARIES) - {"fit"}))
def test_flags(command, capsys):
    # Those of sensitivity follow a model, or an analysis file.
    words = [command, "analysis.toml"] if command == "sensitivity" else [command]
    assert flags(capsys, *words) == listed("flags", command)


@each_model
def test_flags_of_a_model_are_its_options_and_those_of_fit(factory, capsys):
    options = {name.replace("_", "-") for name in ENTRIES[factory].options}
    expected = options | listed("flags", "fit") | listed("further_flags", factory)
    assert flags(capsys, "fit", factory.replace("_", "-")) == expected


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("warnings", Kind),
        ("methods", analysis.METHODS),
        ("analysis_file", analysis.KEYS),
        ("analysis_file_fit", analysis.SETTINGS),
        ("simulation_file", design_file.KEYS["simulation"]),
        ("calibration_file", design_file.KEYS["calibration"]),
        ("figure_formats", FIGURE_FORMATS),
    ],
)
def test_other_names(key, names):
    assert set(names) == listed("others", key)
