"""A model that reports sensitivity and specificity."""

from abc import abstractmethod

from ...core.model import Model

RATES = ("sensitivity", "specificity")


class AccuracyModel(Model):
    # At which predictive values are reported.
    prevalences: list[float]
    # What a test is applied to, in the plural.
    tested = "people"

    @abstractmethod
    def sample_prevalence(self) -> float | None:
        """The share of the data that have the condition; None without a reference standard."""

    def chosen_test(self, test: str | None) -> str:
        """The label of one test's rows in the summary, given a user's choice of test."""
        return ""
