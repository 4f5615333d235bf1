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
    drawing = [cell for cell in book.cells if cell.cell_type == "code" and ".plot" in cell.source]
    figures = [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in drawing]
    assert set(figures) == {1}
    headings = [cell.source for cell in book.cells if cell.source.startswith("## ")]
    assert headings[-1].startswith("## What to report")
