"""Tables that several test files use."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd

ROOT = Path(__file__).parent.parent
QUIET = {"progressbar": False}
jaman = partial(bd.models.readers, interactions=False)


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with bayesdiag; put it in ../shared/data")
    return path


def microaneurysms(reader=1):
    return bd.read_table(ROOT / "models" / f"microaneurysms-reader{reader}.csv")


def design(subjects, sites=2, readers=2, seed=0, **factors):
    """A full design with coin-toss truths and results. A pathology has its own truth."""
    rng = np.random.default_rng(seed)
    levels = {"subject": range(subjects), "site": range(sites), "reader": range(readers), **factors}
    data = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    organ = data.groupby([c for c in ("subject", "site", "pathology") if c in data]).ngroup()
    data["truth"] = rng.permutation(np.arange(organ.max() + 1) % 2)[organ]
    data["result"] = rng.integers(2, size=len(data))
    return data


def simulated(factory, data, params, seed, **options):
    """A model of results simulated on a design."""
    table = bd.simulate(factory(data, **options), params, seed=seed)
    return factory(table, **options)


def differenced(function, x, step=1e-5):
    return np.array(
        [(function(x + e) - function(x - e)) / (2 * step) for e in step * np.eye(len(x))]
    )
