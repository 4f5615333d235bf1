"""A checkpoint from before ``interactions`` goes on with the model of Jaman (2019)."""

import json
import shutil

import pandas as pd
import pytest

from bayesdiag.studies.methods import Method

from ..tables_for_tests import ROOT
from . import old_studies

SLOW = pytest.mark.slow
SAID = "the model of that time, which is interactions=False"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def copied(name, tmp_path):
    saved = ROOT / "tests" / "saved" / "studies" / f"readers-{name}.jsonl"
    return shutil.copyfile(saved, tmp_path / saved.name)


@pytest.mark.parametrize(
    "name",
    [
        "simulation",
        "from_a_pilot",
        "as_another_fit",
        pytest.param("calibration", marks=SLOW),
        pytest.param("sensitivity", marks=SLOW),
    ],
)
def test_an_old_checkpoint_is_read_whole_and_says_so(name, tmp_path):
    path = copied(name, tmp_path)
    before = path.read_bytes()
    study, done = getattr(old_studies, name)(path), len(lines(path)) - 1
    assert path.read_bytes() == before
    assert study.notes[-1].startswith(f"{done} of {done} results were read")
    assert SAID in study.notes[-2]


def test_the_rest_of_an_old_study_has_its_old_seeds(tmp_path):
    path = copied("simulation", tmp_path)
    expected = lines(path)[-1]
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    study = old_studies.simulation(path)
    assert lines(path)[-1]["key"] == expected["key"]
    assert lines(path)[-1]["result"]["rows"][0] == pytest.approx(
        expected["result"]["rows"][0], abs=1e-4
    )
    jaman = old_studies.simulation(None, options={"interactions": False})
    pd.testing.assert_frame_equal(study.summary(), jaman.summary(), atol=1e-4)


def test_the_two_models_share_no_key_and_a_new_checkpoint_has_its_structure(tmp_path, monkeypatch):
    # Only the keys matter here, and a fit that fails is kept like any other.
    monkeypatch.delattr(Method, "apply")
    old, new = copied("simulation", tmp_path), tmp_path / "new.jsonl"
    old_studies.simulation(new)
    header, *results = lines(new)
    assert header["structures"] == [{"interactions": ["sd_reader_truth", "sd_subject_ratio"]}]
    assert not {each["key"] for each in results} & {each["key"] for each in lines(old)[1:]}
    notes = old_studies.simulation(new).notes
    assert notes[-1].startswith("2 of 2 results")
    assert SAID not in " ".join(notes)
    # A call that names the option gets what it names.
    notes = " ".join(old_studies.simulation(old, options={"interactions": "auto"}).notes)
    assert SAID not in notes
    assert "were read" not in notes
