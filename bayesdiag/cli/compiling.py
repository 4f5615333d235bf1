"""The first run: say why it is slow, and let a second core compile what the fit will need next.

Numba compiles one function at a time. So a helper process takes the parts that a fit reaches later,
and leaves them in the cache. The two meet nowhere else, so whatever goes wrong costs only time.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from .._folders import cache_folder

_NOTICE = "Compiling, which takes up to a minute and happens once."
_PROGRAM = f"import sys; from {__name__} import compile_ahead; compile_ahead(sys.argv[1:])"

# Each step is a module's function that compiles some of that module's code.
_PRIORS = "priors.compiled:compile_ahead"
_JOINT_PRIOR = "priors.joint:compile_ahead"
_SAMPLER = "inference.mcmc.nuts:compile_sampler"
_AVERAGES = "numerics.quadrature.averages:compile_ahead"
_MIXTURE = "numerics.quadrature.mixture:compile_ahead"
_MARGINS = "numerics.copula.margins:compile_ahead"
_CHAIN = "numerics.copula.chain:compile_ahead"
_MEANS = "numerics.copula.chain_means:compile_ahead"
_CENTRING = "numerics.partial_centring:compile_ahead"
_CROSSED = "models.reader_studies.crossed.kernel:compile_ahead"
_MGLMM = "models.multivariate.likelihood.kernel:compile_ahead"
_GRAPH = "core.graph.standardise:compile_ahead"

# In the order in which a default fit needs them. What it needs first is left to the fit itself.
_FOR_SAMPLING = {
    "paired": [_MIXTURE, _SAMPLER, _AVERAGES],
    "readers": [_PRIORS, _MIXTURE, _CROSSED, _SAMPLER, _CENTRING, _AVERAGES],
    "meta": [_MARGINS, _SAMPLER, _AVERAGES],
    "meta_two_tests": [_MARGINS, _SAMPLER, _MEANS],
    "mglmm": [_PRIORS, _JOINT_PRIOR, _SAMPLER, _MGLMM],
    "meta_hsroc": [_PRIORS, _GRAPH, _SAMPLER, _MARGINS, _AVERAGES],
}
_FOR_MAXIMA = {
    "paired": [_MIXTURE, _AVERAGES],
    "readers": [_MIXTURE, _CROSSED, _AVERAGES],
    "meta": [_CHAIN, _MARGINS, _AVERAGES],
    "meta_two_tests": [_CHAIN, _MARGINS, _MEANS],
    "mglmm": [],
}


def plan(model: str, method: str) -> list[str]:
    """The steps that a second process should take for this fit."""
    if method in ("bayes", "clone"):
        return _FOR_SAMPLING.get(model, [_PRIORS, _SAMPLER, _AVERAGES])
    return [] if method == "empirical" else _FOR_MAXIMA.get(model, [_AVERAGES])


def compile_ahead(steps: Sequence[str]) -> None:
    for step in steps:
        module, function = step.split(":")
        getattr(import_module(f"..{module}", __package__), function)()


@contextmanager
def watching(quiet: bool, steps: Sequence[str]) -> Iterator[None]:
    """Watch for Numba's first compilation, and then start a helper on the ``steps``."""
    from ..runner import processes

    helpers: list[subprocess.Popen[bytes]] = []

    def start_helper() -> None:
        if steps and not helpers and processes.cores() > 1:
            with suppress(OSError):
                nowhere = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
                command = [sys.executable, "-P", "-c", _PROGRAM, *steps]
                helpers.append(subprocess.Popen(command, **nowhere))  # type: ignore[call-overload]

    try:
        # Where compiling is certain, the helper may as well do its imports while we do ours.
        if _nothing_cached():
            start_helper()
        from numba.core import event

        class Notice(event.Listener):
            seen = False

            def on_start(self, _: Any) -> None:
                if not (self.seen or quiet):
                    print(_NOTICE, file=sys.stderr)
                if not self.seen:
                    start_helper()
                self.seen = True

            def on_end(self, _: Any) -> None:
                pass

        with event.install_listener("numba:compile", Notice()):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _nothing_cached() -> bool:
    folder = cache_folder()
    try:
        return folder is not None and not any(folder.glob("*.bin"))
    except OSError:
        return False
