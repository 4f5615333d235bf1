"""What it takes to repeat a fit: its seed, and the libraries' versions."""

import platform
from functools import cache
from importlib.metadata import version

import numpy as np

from .._version import __version__
from ..errors import check_count

_LIBRARIES = "pymc pytensor nutpie arviz-stats numba numpy scipy pandas formulaic"


def checked_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the fit can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, 0)
    return int(seed)


def library_versions() -> dict[str, str]:
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    ours = {"bayesdiag": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES.split()}
