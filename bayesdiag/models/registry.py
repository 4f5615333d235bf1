"""The factories by name, for analysis files, the command line and saved fits."""

from collections.abc import Callable
from typing import Any

from . import meta, meta_two_tests, mglmm, paired, readers

FACTORIES: dict[str, Callable[..., Any]] = {
    "paired": paired,
    "readers": readers,
    "meta": meta,
    "meta_two_tests": meta_two_tests,
    "mglmm": mglmm,
}
