"""Run nutpie on a kernel.

nutpie's own route compiles two C callbacks for every model, which takes ten seconds or more and
is never cached. These two serve every model, and are.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numba import types
from numba.core.ccallback import CFunc

from ..._compat import nutpie_model
from ..._turns import out_of_turn
from ...errors import DataError, check_choice, check_count, check_probability
from ...numerics.compiled.cache import keep
from ...numerics.compiled.jit import inline, key_of
from ...numerics.compiled.kernel import Kernel, call, compiled_entry
from ...numerics.compiled.memory import run, view
from ...numerics.types import Array
from ...runner import processes
from .log_density import LogDensity
from .whitening import ENTRIES, Whitening

_STATISTICS = (
    "depth", "maxdepth_reached", "index_in_trajectory", "logp", "energy", "diverging",
    "energy_error", "step_size", "step_size_bar", "mean_tree_accept", "mean_tree_accept_sym",
    "n_steps", "max_energy_error", "fisher_distance", "tuning",
)  # fmt: skip
_FULL_RUN = 8000


# What the callbacks are given: two kernels, whether either has raised, and room for the point.
_DENSITY, _DRAW, _RAISED, _POINT = range(4)
# nutpie counts a positive code as a divergence.
_DIVERGED = 4


def _log_density(size: int, x: int, gradient: int, value: int, shared: Any) -> int:
    """After an exception every point diverges, which ends the run at once.

    nutpie has a code for a fatal error, but answers it with a panic.
    """
    if shared[_RAISED]:
        return _DIVERGED
    point, grad = view(x, size), view(gradient, size)
    try:
        total = call(shared[_DENSITY], point, grad)
    except Exception:
        shared[_RAISED] = 1
        for i in range(size):
            view(shared[_POINT], size)[i] = point[i]
        return _DIVERGED
    view(value, 1)[0] = total
    for i in range(size):
        total += grad[i]
    return 0 if math.isfinite(total) else _DIVERGED


def _expand(size: int, expanded: int, x: int, out: int, shared: Any) -> int:
    try:
        _write_draw(shared[_DRAW], x, out)
    except Exception:
        shared[_RAISED] = 1
    return 0


@inline
def _write_draw(handle: int, x: int, out: int) -> None:
    """A function of its own, as ``except`` sees only what a call raises."""
    run(handle, x, out)


@cache
def _callback(function: Any) -> Any:
    arguments = (*[types.int64] * 4, types.CPointer(types.int64))
    callback = keep(CFunc(function, (arguments, types.int64), {}, {}), lambda: key_of(function))
    callback.compile()
    return callback


def compile_sampler() -> None:
    """Compile what does not depend on the model."""
    for entry in ENTRIES:
        compiled_entry(entry)
    _callback(_log_density)
    _callback(_expand)


@dataclass(frozen=True)
class Settings:
    """A ``target_accept`` of None leaves the choice to ``run_posterior``."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool
    sampler: str = "auto"

    def __post_init__(self) -> None:
        for name, minimum in (("draws", 10), ("tune", 10), ("chains", 1)):
            check_count(name, getattr(self, name), minimum)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        if self.target_accept is not None:
            check_probability("target_accept", self.target_accept)
        check_choice("sampler", self.sampler, ["auto", "nuts", "metropolis"])
        if self.sampler == "metropolis" and self.target_accept is not None:
            raise DataError("target_accept is a setting of NUTS, not of metropolis. Leave it out.")

    def record(self) -> dict[str, Any]:
        """The settings that a sampler's draws depend on."""
        return {name: getattr(self, name) for name in ("draws", "tune", "chains", "target_accept")}


@dataclass(frozen=True)
class Run:
    """Rows of draws, chain after chain. ``base`` is for ``Whitening.adapted``."""

    base: Array
    draws: Array
    statistics: Any

    def thinned(self, by: int) -> "Run":
        """The first of every few draws, which is marked as divergent if any of them was."""
        if by == 1:
            return self
        kept = self.statistics.isel(draw=slice(None, None, by))
        kept = kept.assign_coords(draw=range(kept.sizes["draw"]))
        diverging = self.statistics["diverging"].to_numpy().reshape(*kept["diverging"].shape, by)
        kept["diverging"] = (("chain", "draw"), diverging.any(axis=2))
        return Run(self.base[::by], self.draws[::by], kept)


def run_posterior(density: LogDensity, settings: Settings, seed: int) -> tuple[Run, Settings]:
    """The draws, and the settings that made them.

    Unless it is given, ``target_accept`` is 0.9, then 0.97 after a divergence. In many dimensions
    the steps are small anyway and 0.9 would double the trajectories, so it starts at 0.8. A
    model may have its own values to try.
    """
    whitening = Whitening.at_mode(density)
    # Whoever shortens a run wants it quick.
    thin = density.thin if settings.chains * settings.draws >= _FULL_RUN else 1
    accepts = density.target_accepts or (0.8 if len(density.start) > 50 else 0.9, 0.97)
    for accept in (settings.target_accept,) if settings.target_accept else accepts:
        settings = replace(settings, target_accept=accept)
        run = run_nuts(density, whitening, replace(settings, draws=thin * settings.draws), seed)
        if not run.statistics["diverging"].any():
            break
    return run.thinned(thin), settings


def run_nuts(
    density: LogDensity, whitening: Whitening, settings: Settings, seed: int, clones: int = 1
) -> Run:
    import nutpie

    whitened, draw = whitening.kernels(density, clones)
    width = 2 * density.size + density.n_kept

    def initial_point(chain_seed: int | None) -> Array:
        return np.random.default_rng(chain_seed).uniform(-1, 1, whitened.size)

    point = np.zeros(whitened.size)
    shared = np.array([whitened.handle, draw.handle, 0, point.ctypes.data], np.int64)
    compiled = nutpie_model(
        compiled_logp_func=_callback(_log_density),
        compiled_expand_func=_callback(_expand),
        initial_point_func=initial_point,
        user_data=shared,
        # nutpie holds this object while it samples, and so keeps the kernels' memory alive.
        shared_data={"kernels": (whitened, draw, point)},
        n_expanded=width,
        shape_info=(["x"], [slice(0, width)], [(width,)]),
        _n_dim=whitened.size,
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
        return_raw_trace=True,
        # Blocking, nutpie would answer Ctrl-C with a partial trace that looks whole.
        blocking=False,
    )
    try:
        with out_of_turn():
            draws, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        _check_raised(shared, whitened, point)
        if "nitializ" not in str(error):
            raise
        raise DataError(
            "The sampler found no starting point at which the data are possible. Check the priors "
            "and the data; for your own model, model.debug() shows the cause."
        ) from error
    _check_raised(shared, whitened, point)
    rows = _columns(draws, settings, ["x"])["x"].reshape(-1, width)
    kept = {n: (("chain", "draw"), x[..., 0]) for n, x in _columns(statistics, settings).items()}
    coords = {"chain": range(settings.chains), "draw": range(settings.draws)}
    return Run(rows[:, : density.size], rows[:, density.size :], xr.Dataset(kept, coords))


def _check_raised(shared: Array, density: Kernel, point: Array) -> None:
    """An exception cannot pass through nutpie, so raise it again from the same point."""
    if shared[_RAISED]:
        density(point)
        # Nothing else fails once, and not the next time.
        raise MemoryError(
            "The sampler ran out of memory. Close other programs, or use fewer cores."
        )


def _columns(chains: list[Any], settings: Settings, names: Any = _STATISTICS) -> dict[str, Array]:
    """From nutpie's Arrow tables to arrays by chain, draw and element, without the warm-up."""
    import pyarrow

    def values(chain: Any, name: str) -> Array:
        column = pyarrow.array(chain.column(name))[-settings.draws :]
        flat = column.flatten() if hasattr(column, "flatten") else column
        return flat.to_numpy(zero_copy_only=False).reshape(settings.draws, -1)

    return {
        name: np.array([values(chain, name) for chain in chains])
        for name in names
        if name in chains[0].column_names
    }
