"""Every factory by name, for analysis files, the command line, studies and saved fits."""

from ..core.entry import ModelEntry
from . import meta_analysis, multivariate
from .meta_analysis import hsroc_regression, non_evaluable, thresholds
from .meta_analysis import latent_class as meta_latent_class
from .reader_studies import crossed, latent_class, paired, roc

ENTRIES: dict[str, ModelEntry] = {}


def register(entry: ModelEntry) -> None:
    ENTRIES[entry.name] = entry


register(paired.ENTRY)
register(crossed.ENTRY)
register(roc.ENTRY)
register(meta_analysis.ONE_TEST_ENTRY)
register(meta_analysis.TWO_TESTS_ENTRY)
register(thresholds.ENTRY)
register(hsroc_regression.ENTRY)
register(non_evaluable.ENTRY)
register(multivariate.ENTRY)
register(latent_class.ENTRY)
register(meta_latent_class.ENTRY)
