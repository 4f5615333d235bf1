"""A model that reports sensitivity and specificity."""

from abc import abstractmethod
from collections.abc import Iterable

from ...core.model import Model

RATES = ("sensitivity", "specificity")


def prevalence_label(label: str | None, prevalence: float, prevalences: list[float]) -> str:
    """The label of a row that depends on the prevalence, which it names if there are several."""
    at = f"prevalence={prevalence:g}" if len(prevalences) > 1 else ""
    return ", ".join(filter(None, [label, at]))


def headline_labels(headlines: Iterable[str]) -> list[str]:
    """The tests, levels or values of ``at`` that lead the results, or else "" for the only one."""
    parts = (key.partition("[") for key in headlines)
    return list(dict.fromkeys(rest[:-1] for name, _, rest in parts if name in RATES))


class AccuracyModel(Model):
    """Predictive values are reported at ``prevalences``. A test is applied to ``tested``."""

    prevalences: list[float]
    tested = "people"
    # Whether the rows with no label average different tests, so that no figure should show them.
    overall_blends_tests = False

    @abstractmethod
    def sample_prevalence(self) -> float | None:
        """The share of the data that have the condition; None without a reference standard."""

    def chosen_test(self, test: str | None) -> str:
        """The label of one test's rows in the summary, given a user's choice of test."""
        return ""
