"""Compiled code is never bound to data that it would read past, and its failures are heard."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd
from bayesdiag.core.likelihood import SamplingDensity
from bayesdiag.inference.mcmc.log_density import LogDensity
from bayesdiag.inference.mcmc.whitening import Whitening
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import ints, vector
from bayesdiag.numerics.compiled.slots import takes

from ..tables_for_tests import QUIET, ROOT, design, jaman, microaneurysms
from .faults import printed, python


def table(name):
    return bd.read_table(ROOT / "models" / f"{name}.csv")


def visits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(60) // 4, "y": rng.poisson(3, 60)})
    return bd.models.mglmm(data, {"y": "y ~ 1 + (1 | id)"}, families="poisson")


MODELS = {
    "paired": lambda: bd.models.paired(microaneurysms()),
    "jaman": lambda: jaman(design(20)),
    "readers": lambda: bd.models.readers(
        design(20, sites=1, readers=3, modality="AB"), "result ~ truth * modality"
    ),
    "meta": lambda: bd.models.meta(table("thrombosis").head(6)),
    "mixed": lambda: bd.models.meta(table("thrombosis"), structure="uncorrelated"),
    "thresholds": lambda: bd.models.meta_thresholds(table("thresholds-simulated").head(20)),
    "mglmm": visits,
    "roc": lambda: bd.models.roc(table("ratings-simulated"), standalone="AI"),
}


def all_within(kernel):
    inner = [item for item in kernel.data if isinstance(item, Kernel)]
    return [kernel, *(each for item in inner for each in all_within(item))]


def with_slot(kernel, slot, item):
    return Kernel(kernel.entry, kernel.size, *kernel.data[:slot], item, *kernel.data[slot + 1 :])


def accepts(kernel, slot, item):
    try:
        with_slot(kernel, slot, item)
    except bd.DataError as error:
        assert "arrays do not agree" in str(error)  # noqa: PT017
        return False
    return True


@pytest.mark.parametrize("name", MODELS)
def test_a_slot_of_another_kind_or_size_and_an_index_out_of_range_are_refused(name):
    density = LogDensity(MODELS[name]())
    whitened = Whitening.at_mode(density).kernels(density, 1)[0]
    for kernel in [*all_within(whitened), *all_within(density.integrated_kernel())]:
        for slot, item in enumerate(kernel.data):
            where = kernel.entry.__module__, slot
            assert accepts(kernel, slot, item), where
            if isinstance(item, Kernel):
                assert not accepts(kernel, slot, np.zeros(item.size)), where
            elif item.size > 1:
                other_kind = np.zeros(item.shape, int if item.dtype.kind == "f" else float)
                assert not accepts(kernel, slot, other_kind), where
                assert not accepts(kernel, slot, item.ravel()[:1]), where
                # These two slots hold codes that are compared, and never used as indices.
                is_code = where[0].endswith(("priors.compiled", "sampled")) and slot in (1, 3)
                if item.dtype.kind == "i" and not is_code:
                    assert not accepts(kernel, slot, np.full_like(item, 10**6)), where
                    assert not accepts(kernel, slot, np.full_like(item, -2)), where


@takes(lambda slots: slots.ints(0, 1))
def greedy(handle, x_address, gradient_address):
    """A normal density that asks for a huge array beyond 1."""
    x, gradient = vector(handle, x_address), vector(handle, gradient_address)
    total = np.zeros(ints(handle, 0)[0] if x[0] > 1 else 1).sum()
    for i in range(x.size):
        total, gradient[i] = total - 0.5 * x[i] ** 2, -x[i]
    return total


def test_a_failed_allocation_stops_the_sampler():
    model = MODELS["paired"]()
    size = model.density.kernel.size
    model.density = SamplingDensity(Kernel(greedy, size, [1]))
    settings = {"seed": 1, "draws": 200, "tune": 100, "chains": 1, **QUIET}
    assert bd.sample(model, **settings).idata["posterior"]["beta"][..., 0].max() > 1
    model.density = SamplingDensity(Kernel(greedy, size, [2**58]))
    with pytest.raises(MemoryError):
        model.density.kernel(np.full(size, 2.0))
    with pytest.raises(MemoryError):
        bd.sample(model, **settings)


GREEDY = """
import pymc as pm, pytensor.tensor as pt
import bayesdiag as bd
with pm.Model() as model:
    x = pm.Normal("x")
    pm.Potential("p", -pt.sin(pt.arange(pt.switch(x > 1.5, 2**58, 1)) + x).max() / 100)
try:
    bd.sample(model, seed=1, chains=1, progressbar=False)
except MemoryError:
    print("stopped")
"""


@pytest.mark.slow
def test_a_failed_allocation_in_a_graph_is_not_taken_for_a_density_of_0():
    assert printed("-c", GREEDY) == "stopped"


PAST_THE_END = """
import numpy as np
from bayesdiag.numerics.compiled.kernel import Kernel
from bayesdiag.numerics.compiled.memory import floats, ints, shaped
from bayesdiag.numerics.compiled.slots import takes

@takes(lambda slots: None)
def entry(handle, x_address, gradient_address):
    index, slot, length = ints(handle, 0)
    return floats(handle, slot)[index] + shaped(handle, 1, (length,))[0]

for settings in ([1, 1, 2], [2, 1, 2], [1, 2, 2], [1, 1, 3]):
    try:
        print(Kernel(entry, 1, settings, [1.0, 2.0])(np.zeros(1))[0])
    except IndexError:
        print("caught")
"""


def test_the_mode_with_bounds_checks_catches_an_index_a_slot_and_a_view():
    done = python("-c", PAST_THE_END, env={"BAYESDIAG_BOUNDS_CHECK": 1})
    assert (done.returncode, done.stdout.split()) == (0, ["3.0", *["caught"] * 3]), done.stderr
