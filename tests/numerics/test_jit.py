import shutil
from pathlib import Path

import pytest

from bayesdiag.numerics.compiled import jit


@pytest.mark.parametrize(
    ("name", "compiled"),
    [
        ("links.py", True),
        ("compiled/memory.py", True),
        ("copula/chain.py", True),
        ("quadrature/orthant.py", True),
        ("quadrature/rules.py", False),
    ],
)
def test_the_cache_digest_follows_compiled_code_in_every_folder(
    name, compiled, tmp_path, monkeypatch
):
    copy = tmp_path / "numerics"
    shutil.copytree(Path(jit.__file__).parents[1], copy, ignore=shutil.ignore_patterns("*cache*"))
    before = jit._digest()
    monkeypatch.setattr(jit, "__file__", str(copy / "compiled" / "jit.py"))
    # Past the memo, which would hand the copy's digest to other tests.
    digest = jit._digest.__wrapped__
    assert digest() == before

    (copy / name).write_bytes((copy / name).read_bytes() + b"LIMIT = 2.0\n")
    assert (digest() != before) == compiled
