"""A model that exists for the tests, whole in this folder.

Its parameters and its table have names that released models use for other things. Each centre's
logits of sensitivity and specificity are normal about ``gamma``, with sd ``tau`` and correlation
``rho``.
"""

from bayesdiag.core.entry import ModelEntry
from bayesdiag.core.factory import as_model

from .model import CentresDesign, CentresModel
from .output import figures, tables


def centres(data, *, prevalence=None, priors=None):
    """Build a model of each centre's two logits."""
    return as_model(ENTRY, CentresModel(data, {"prevalence": prevalence}), priors)


ENTRY = ModelEntry("centres", centres, CentresDesign(), tables, figures)
