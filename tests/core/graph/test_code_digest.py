"""No edit to an author's code, wherever it is, leaves its machine code in use."""

import sys
from functools import partial

import numpy as np
import pytest

from bayesdiag.core.graph.code_digest import code_digest

HELPER = "OFFSET = 1.0\n\ndef shift(x, by=2.0):\n    return x + by * OFFSET + 3.0\n"
MODELS = {
    "name": "from helpers.links import shift\ndef f(x): return shift(x)",
    "module": "import helpers.links\ndef f(x): return helpers.links.shift(x)",
    "late": "def f(x):\n from helpers.links import shift\n return shift(x)",
    "late module": "def f(x):\n from helpers import links\n return [links.shift(y) for y in x]",
    "closure": "from helpers.links import shift\nf = (lambda g: lambda x: g(x))(shift)",
    "class": "from helpers.links import shift\nclass f:\n def g(self, x): return shift(x)",
    "recursive": "from helpers.links import shift\ndef f(x): return f(shift(x))",
}


@pytest.mark.parametrize("model", MODELS)
def test_an_edit_to_a_helper_changes_the_digest(model, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "helpers").mkdir()

    def digest(text):
        (tmp_path / "helpers" / "links.py").write_text(text)
        exec(MODELS[model], scope := {"__name__": "__main__"})
        try:
            return code_digest(scope["f"])
        finally:
            del sys.modules["helpers"], sys.modules["helpers.links"]

    edits = [("1.0", "1.5"), ("2.0", "2.5"), ("3.0", "3.5"), ("x + by", "x - by")]
    digests = [digest(HELPER), *(digest(HELPER.replace(*edit)) for edit in edits)]
    assert None not in digests
    assert len(set(digests)) == len(digests)
    assert digest("# A comment.\n" + HELPER) == digests[0]


def test_arguments_count_in_full_and_an_unknown_object_is_not_cached():
    first, second = np.zeros(5000), np.zeros(5000)
    second[2500] = 1e-12
    assert code_digest(partial(np.add, first)) == code_digest(partial(np.add, first.copy()))
    assert code_digest(partial(np.add, first)) != code_digest(partial(np.add, second))
    assert code_digest(partial(np.add, object())) is None
    assert code_digest(first.dot) is None
