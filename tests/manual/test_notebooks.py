"""Each notebook runs at a reduced size, in a copy that has nothing beside it."""

import shutil

import pytest

from ..tables_for_tests import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("notebooks/*.ipynb")))
def test_a_notebook_runs_draws_and_says_what_to_report(name, tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.setenv("BAYESDIAG_QUICK", "1")
    book = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    NotebookClient(book, timeout=600).execute(cwd=tmp_path / "notebooks")
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    headings = [cell.source for cell in book.cells if cell.source.startswith("## ")]
    assert headings[-1].startswith("## What to report")
