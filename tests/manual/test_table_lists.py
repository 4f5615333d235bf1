"""Each model's page lists the tables that its fits offer."""

import re

import pytest

import bayesdiag as bd
from bayesdiag.models.registry import ENTRIES
from bayesdiag.postfit.tables import table_names

from ..example_models import example_models
from ..tables_for_tests import ROOT

# Where each model's tables are listed: pages, and the heading in each.
LISTS = {
    "paired": [("paired", "Tables")],
    "readers": [("readers", "Tables")],
    "roc": [("roc", "Tables")],
    "meta": [("meta", "Tables"), ("comparing-tests", "Tables")],
    "meta_two_tests": [("meta-two-tests", "Tables")],
    "meta_thresholds": [("meta-thresholds", "Tables")],
    "meta_hsroc": [("meta-hsroc", "Tables")],
    "meta_non_evaluable": [("meta-non-evaluable", "Tables")],
    "latent_class": [("latent-class", "Tables")],
    "meta_latent_class": [("meta-latent-class", "Tables")],
    "mglmm": [("mglmm", "Tables")],
}


def listed(page, heading):
    """The names in the first column of the section's table."""
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    section = text.partition(f"# {heading}\n")[2].partition("\n#")[0]
    cells = " ".join(re.findall(r"^\|([^|]*)", section, re.M))
    return set(re.findall(r'`"?(\w+)"?`', cells))


@pytest.mark.parametrize("factory", bd.models.__all__)
def test_a_page_lists_every_table_and_no_other(factory):
    entry = ENTRIES[factory]
    offered = {name for model in example_models(factory) for name in table_names(entry, model)}
    assert set().union(*(listed(*place) for place in LISTS[factory])) == offered
