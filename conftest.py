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
