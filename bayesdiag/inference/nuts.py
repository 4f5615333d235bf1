"""Run nutpie on a kernel.

nutpie's own route compiles two C callbacks for every model, which takes ten seconds or more and
is never cached. These two serve every model, and are.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from .._compat import as_tree, nutpie_model
from ..errors import DataError, check_count, check_probability
from ..numerics.jit import stamped
from ..numerics.kernel import call, run, view
from ..numerics.types import Array
from ..runner import processes
from .target import Target
from .whitening import Whitening


def _log_density(size: int, x: int, gradient: int, value: int, handles: Any) -> int:
    pull = view(gradient, size)
    total = call(handles[0], view(x, size), pull)
    view(value, 1)[0] = total
    for i in range(size):
        total += pull[i]
    # nutpie counts a positive code as a divergence.
    return 0 if math.isfinite(total) else 4


def _expand(size: int, expanded: int, x: int, out: int, handles: Any) -> int:
    run(handles[1], x, out)
    return 0


@cache
def _callbacks() -> tuple[Any, Any]:
    signature = types.int64(*[types.int64] * 4, types.CPointer(types.int64))
    return tuple(numba.cfunc(signature, cache=True)(stamped(f)) for f in (_log_density, _expand))


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progressbar: bool

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            check_count(name, getattr(self, name), least)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        check_probability("target_accept", self.target_accept)

    def record(self) -> dict[str, Any]:
        """The settings that the draws depend on."""
        return {name: getattr(self, name) for name in ("draws", "tune", "chains", "target_accept")}


@dataclass(frozen=True)
class Run:
    """Rows of draws, chain after chain. ``base`` is for ``Whitening.adapted``."""

    base: Array
    draws: Array
    statistics: Any


def run_nuts(
    target: Target, whitening: Whitening, settings: Settings, seed: int, clones: int = 1
) -> Run:
    import nutpie

    density, draw = whitening.kernels(target, clones)
    width = 2 * target.size + target.kept

    def initial_point(chain_seed: int | None) -> Array:
        return np.random.default_rng(chain_seed).uniform(-1, 1, density.size)

    log_density, expand = _callbacks()
    compiled = nutpie_model(
        compiled_logp_func=log_density,
        compiled_expand_func=expand,
        initial_point_func=initial_point,
        user_data=np.array([density.handle, draw.handle]),
        # nutpie holds this object while it samples, and so keeps the kernels' memory alive.
        shared_data={"kernels": (density, draw)},
        n_expanded=width,
        shape_info=(["x"], [slice(0, width)], [(width,)]),
        _n_dim=density.size,
        _shapes={"x": (width,)},
        _coords={},
        dims={},
    )
    sampler = nutpie.sample(
        compiled,
        **settings.record(),
        cores=min(settings.chains, settings.cores or processes.cores()),
        seed=seed % 2**63,
        progress_bar=settings.progressbar,
        save_warmup=False,
        # Blocking, nutpie would answer Ctrl-C with a partial trace that looks whole.
        blocking=False,
    )
    try:
        trace = as_tree(sampler.wait())
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        if "nitializ" not in str(error):
            raise
        raise DataError(
            "The sampler found no starting point at which the data are possible. Check the priors "
            "and the data; for your own model, model.debug() shows the cause."
        ) from error
    rows = trace["posterior"]["x"].to_numpy().reshape(-1, width)
    return Run(rows[:, : target.size], rows[:, target.size :], trace["sample_stats"].to_dataset())
