"""A saved fit whose parts were edited to disagree gets a message, and never a crash."""

import json

import h5py
import numpy as np
import pytest

import bayesdiag as bd

from .edits import SAVED, opened, save
from .faults import python


@pytest.mark.slow
def test_random_edits(tmp_path):
    done = python("-m", "tests.machine.edits", tmp_path, 200, 0)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert set(outcomes) == {"message", "used"}, done.stderr


def restart(content):
    return content["result"]["restart"]


def first_value(content, column):
    (values,) = [c["values"] for c in content["record"]["data"]["__table__"] if c["name"] == column]
    values[0] += 1


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda c: restart(c)["theta"].pop(), "one for each parameter"),
        (lambda c: restart(c).update(level=-9), "no level of accuracy"),
        (lambda c: restart(c).update(covariance=[[1.0]]), "covariance matrix"),
        (lambda c: c["record"]["options"].update(structure="fixed"), "give 2 parameters"),
        (lambda c: first_value(c, "TP"), "not the one that was fitted"),
    ],
)
def test_the_message_names_what_disagrees(change, said, tmp_path):
    source = bd.read_table(SAVED.parents[1] / "models" / "thrombosis.csv").head(8)
    bd.mle(bd.models.meta(source), ci_kind="wald", progressbar=False).save(tmp_path / "fit.nc")
    tree, content = opened(tmp_path / "fit.nc")
    change(content)
    with pytest.raises(bd.DataError, match=f"edited or damaged: .*{said}"):
        bd.load(save(tree, content, tmp_path / "edited.nc")).table("log_likelihood")


@pytest.mark.parametrize("part", ["option", "draw", "labels", "divergence", None])
def test_an_edit_that_leaves_every_shape_right_is_warned_of(part, tmp_path):
    bd.load(SAVED / "format2-bayes.nc").save(tmp_path / "fit.nc")
    tree, content = opened(tmp_path / "fit.nc")
    if part == "option":
        content["record"]["options"]["link"] = "cloglog"
    elif part == "draw":
        tree["posterior"]["beta"][0, 0, 0] += 1e-9
    elif part == "divergence":
        tree["sample_stats"]["diverging"][0, 0] ^= True
    elif part == "labels":
        draws = tree["posterior"].to_dataset()
        labels = draws["beta"].dims[-1]
        tree["posterior"] = draws.assign_coords({labels: draws[labels].to_numpy()[::-1]})
    fit = bd.load(save(tree, content, tmp_path / "edited.nc"))
    assert ([w.kind for w in fit.warnings[:1]] == ["edited"]) == (part is not None)


def test_a_zeroed_sector_is_refused_before_hdf5_reads_it(tmp_path, monkeypatch):
    bd.load(SAVED / "format2-bayes.nc").save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    monkeypatch.setattr(h5py, "File", lambda *_: pytest.fail("HDF5 might never return."))
    for start in [512, *np.random.default_rng(0).integers(len(whole) - 560, size=20)]:
        damaged = whole[:start] + bytes(512) + whole[start + 512 :]
        if damaged != whole:
            path.write_bytes(damaged)
            with pytest.raises(bd.DataError, match="damaged"):
                bd.load(path)


def test_a_note_added_with_another_program_is_no_damage(tmp_path):
    (fit := bd.load(SAVED / "format2-bayes.nc")).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["project"] = "eyes"
    assert bd.load(path).warnings == fit.warnings
