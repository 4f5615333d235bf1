"""What the examples in the package's docstrings take as given."""

import numpy as np
import pandas as pd
import pytest

import bayesdiag as bd


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        import pymc as pm

        monkeypatch.chdir(request.config.rootpath)
        tmp_path = request.getfixturevalue("tmp_path")
        doctest_namespace.update(bd=bd, np=np, pd=pd, pm=pm, tmp_path=tmp_path)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # Its example compiles the model under every kind of dependence.
        if item.name == "bayesdiag.plots.dependence":
            item.add_marker(pytest.mark.slow)
