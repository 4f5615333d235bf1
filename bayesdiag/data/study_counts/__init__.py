"""A review's table, with a row of counts for each study or for each of its tests."""

from .headers import GROUPS, ONE_TEST, TWO_TESTS
from .studies import Studies

__all__ = ["GROUPS", "ONE_TEST", "TWO_TESTS", "Studies"]
