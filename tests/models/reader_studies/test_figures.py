"""What the figure of the readers says of the marks that it draws."""

import pytest

import bayesdiag as bd
from bayesdiag.fit import result_of
from bayesdiag.models.reader_studies.figures import readers
from bayesdiag.report.view import View

from ...tables_for_tests import design


def drawn(data, *formula, **options):
    view = View(result_of(bd.empirical(bd.models.readers(data, *formula, **options))))
    figure, caption = readers(view)
    legend = figure.legends[0]
    labels = [text.get_text() for text in legend.get_texts()]
    return view, figure.axes[0], caption, dict(zip(labels, legend.legend_handles, strict=True))


def test_pooled_modalities_are_named():
    data = design(20, 1, 3, modality=["A", "B"])
    view, plot, caption, _ = drawn(data, "result ~ truth * modality")
    assert plot.get_title() == "Pooled over modality"
    assert "pool the levels of modality" in caption
    assert view.model_tables["readers"].caption.endswith("pooled over modality")


def test_a_factor_that_no_reader_crosses_is_not_said_to_be_pooled():
    data = design(20, 1, 4)
    data["grade"] = data["reader"].isin(data["reader"].unique()[:2]).map({True: "a", False: "b"})
    _, plot, caption, _ = drawn(data, "result ~ truth * grade")
    assert not plot.get_title()
    assert "levels" not in caption


@pytest.mark.parametrize(("count", "entry"), [(3, "Reader R1"), (8, "Each of 7 readers")])
def test_an_algorithm_is_not_drawn_as_a_reader(count, entry):
    data = design(20, 1, count)
    data["reader"] = [f"R{k}" if k else "AI" for k in data["reader"].factorize()[0]]
    _, plot, _, legend = drawn(data, standalone="AI")
    assert entry in legend
    assert "Reader AI" not in legend
    marker = legend["Standalone: AI"].get_marker()
    (point,) = (line for line in plot.lines if line.get_marker() == marker)
    rates = data[data["reader"] == "AI"].groupby("truth")["result"].mean()
    assert point.get_xydata()[0] == pytest.approx(rates.to_numpy())
