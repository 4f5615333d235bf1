"""Machine code is made once for each structure, is kept on disk, and is never stale."""

import shutil
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.op import Op

import bayesdiag as bd
from bayesdiag.core.graph.definition import Graph, Observations
from bayesdiag.core.graph.fingerprint import fingerprint, without_data
from bayesdiag.core.graph.likelihood import DerivedLikelihood
from bayesdiag.core.parameters import Parameter
from bayesdiag.core.space import ParameterSpace

from ...tables_for_tests import ROOT

RUN = """
import sys
import pandas as pd
import bayesdiag as bd
from bayesdiag.core.factory import without_pymc
from lesions import lesions
with without_pymc():
    model = lesions(pd.DataFrame({"found": [1, 2, 3] * int(sys.argv[1]), "lesions": 3}))
print(bd.log_likelihood(model, {"mu": 1.0, "sd": 0.0}), "pytensor" in sys.modules)
"""


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_a_warm_run_needs_no_pymc_and_an_edit_is_never_missed(tmp_path):
    source = tmp_path / "lesions.py"
    shutil.copy(ROOT / "docs" / "examples" / "lesions.py", source)

    def expected(logit):
        p = 1 / (1 + np.exp(-logit))
        return np.log(9 * p**6 * (1 - p) ** 3)

    assert float(run(tmp_path, "-c", RUN, "1")[0]) == pytest.approx(expected(1.0))
    value, imported = run(tmp_path, "-c", RUN, "5")
    assert (float(value), imported) == (pytest.approx(5 * expected(1.0)), "False")
    source.write_text(source.read_text().replace("logit_p=logit", "logit_p=-logit"))
    assert float(run(tmp_path, "-c", RUN, "1")[0]) == pytest.approx(expected(-1.0))


OWN = """
import sys
import numba.core.event, numpy as np, pymc as pm
from bayesdiag.core.from_pymc import PyMCModel
y = np.arange(20.0) * float(sys.argv[1])
with pm.Model() as model:
    pm.Normal("y", pm.Flat("mu"), 1, observed=y)
with numba.core.event.install_recorder("numba:compile") as compiles:
    kernel = PyMCModel(model).likelihood.kernel()
print(kernel(np.array([0.0, 1.0, 1.0]))[1][0], len(compiles.buffer))
"""


@pytest.mark.slow
def test_a_users_model_is_compiled_once_for_any_data_of_its_shape(tmp_path):
    assert float(run(tmp_path, "-c", OWN, "1")[0]) == pytest.approx(190)
    slope, compiles = run(tmp_path, "-c", OWN, "2")
    assert (float(slope), compiles) == (pytest.approx(380), "0")


def key(write, data):
    x, constants = pt.vector("x"), pt.vector("constants")
    return fingerprint([without_data(write(x, pt.as_tensor(data)), constants)[0]], [x, constants])


def test_a_fingerprint_tells_every_graph_apart_but_not_its_data():
    data = np.arange(12.0)
    graphs = [
        lambda x, y: (x * y).sum(),
        lambda x, y: (x * y).max(),
        lambda x, y: (x / y).sum(),
        lambda x, y: (y / x).sum(),
        lambda x, y: (x * y).sum() + 1e-12,
        lambda x, y: (x * y).sum() + 2e-12,
        lambda x, y: (x[1:] * y).sum(),
        lambda x, y: (x[:1] * y).sum(),
        lambda x, y: (x[0] * y).sum(),
        lambda x, y: (x[1] * y).sum(),
        lambda x, y: (x * y).reshape((3, 4)).sum(axis=0)[0],
        lambda x, y: (x * y).reshape((3, 4)).sum(axis=1)[0],
        lambda x, y: pt.linalg.solve_triangular(x[:, None] * y, y, lower=True)[0],
        lambda x, y: pt.linalg.solve_triangular(x[:, None] * y, y, lower=False)[0],
    ]
    keys = [key(write, data) for write in graphs]
    assert None not in keys
    assert len(set(keys)) == len(graphs)
    assert keys == [key(write, data + 1) for write in graphs]
    assert key(graphs[0], np.arange(13.0)) != keys[0]


def test_a_users_own_operation_is_not_cached():
    class Twice(Op):
        __props__, itypes, otypes = (), [pt.dvector], [pt.dvector]

        def perform(self, node, inputs, outputs):
            outputs[0][0] = 2 * inputs[0]

    assert key(lambda x, y: Twice()(x).sum(), np.ones(2)) is None


def by_group(params, effects, data):
    return pm.Normal.dist(params["mean"][data["group"]], 1.0)


@pytest.mark.slow
def test_a_graph_with_no_effects_and_its_indices():
    space, y = (
        ParameterSpace([Parameter("mean", ["a", "b"], role="location")]),
        np.array([1.0, 1.0, 3.0]),
    )

    def likelihood(group):
        observations = Observations("y", by_group, y, np.arange(3), {"group": np.array(group)})
        return DerivedLikelihood(Graph(list("123"), [observations]), space, None, None)

    sound, theta = likelihood([0, 0, 1]), np.array([0.0, 1.0])
    value, gradient, _ = sound.marginal_loglik(0)(theta)
    assert value == pytest.approx(-3 - 1.5 * np.log(2 * np.pi))
    assert gradient.tolist() == sound.sampling_density().kernel(theta)[1].tolist() == [2, 2]
    with pytest.raises(bd.DataError, match="indices count from 0"):
        likelihood([1, 1, 2]).marginal_loglik(0)(theta)


def centred(params, effects, data):
    return pm.Normal.dist(params["slope"] * (data["x"] - data["x"].mean()), 1.0)


def with_a_variable_within(params, effects, data):
    return pm.Normal.dist(params["slope"] * data["x"] + pm.Normal.dist(), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "message"),
    [(centred, "depends on the others"), (with_a_variable_within, "as a RandomEffect")],
)
def test_a_distribution_that_would_give_a_wrong_integral_is_refused(distribution, message):
    space = ParameterSpace([Parameter("slope", role="location")])
    observations = Observations("y", distribution, [1.0, 2, 4, 3], range(4), {"x": [0, 1, 0, 1]})
    likelihood = DerivedLikelihood(Graph(list("abcd"), [observations]), space, None, None)
    with pytest.raises(ValueError, match=message):
        likelihood.marginal_loglik(0)(np.ones(1))


@pytest.mark.slow
def test_pytensors_pieces_are_in_our_cache_where_damage_is_a_miss(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESDIAG_CACHE_DIR", str(tmp_path / "ours"))
    monkeypatch.setenv("PYTENSOR_FLAGS", f"base_compiledir={tmp_path / 'theirs'}")
    assert float(run(tmp_path, "-c", OWN, "1")[0]) == pytest.approx(190)
    assert list((tmp_path / "theirs").rglob("*.nb[ic]")) == []
    entries = list((tmp_path / "ours").iterdir())
    assert any(b"pytensor" in path.read_bytes() for path in entries)
    for path in entries:
        path.write_bytes(path.read_bytes()[:-1])
    assert float(run(tmp_path, "-c", OWN, "2")[0]) == pytest.approx(380)
