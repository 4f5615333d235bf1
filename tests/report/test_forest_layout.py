"""Figures that are tables keep their labels whole, and apart."""

from itertools import pairwise

import numpy as np
import pytest

from bayesdiag.report import style
from bayesdiag.report.figures.forest_layout import ForestLayout, Plot, Words


def layout(heading, width):
    with style.offscreen():
        return ForestLayout([Words("Study", ["A", "B"]), Plot(heading, width)], None)


@pytest.mark.parametrize("width", [1.05, 1.3])
def test_the_labels_of_ticks_do_not_touch(width):
    drawn, rng = layout("Sensitivity", width), np.random.default_rng(1)
    (plot,) = drawn.plots
    lows, spans = rng.uniform(-1, 1, 20), 10 ** rng.uniform(-2, 0.5, 20)
    for low, high in [(0.855, 0.945), *zip(lows, lows + spans, strict=True)]:
        plot.set_xlim(low, high)
        drawn.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in plot.get_xticklabels()]
        assert len(boxes) >= 2
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes)), (low, high)


def test_a_heading_breaks_between_words():
    heading = "Sensitivity: method immunohistochemistry"
    texts = [text.get_text() for text in layout(heading, 1.05).figure.axes[0].texts]
    assert heading.split() in [text.split() for text in texts]
