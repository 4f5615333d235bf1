"""The first run: say why it is slow, and let a second core compile what sampling will need next."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_AHEAD = f"from {__name__} import compile_shared; compile_shared()"


@contextmanager
def watching(quiet: bool, ahead: bool) -> Iterator[None]:
    """Watch for Numba's first compilation. With ``ahead``, it starts ``compile_shared`` too."""
    from numba.core import event

    from ..runner import processes

    helpers: list[subprocess.Popen[bytes]] = []

    class Notice(event.Listener):
        seen = False

        def on_start(self, _: Any) -> None:
            if not (self.seen or quiet):
                print("Compiling, which takes up to a minute and happens once.", file=sys.stderr)
            if ahead and not self.seen and processes.cores() > 1:
                # The two processes meet only in the cache, so a failure there costs only time.
                with suppress(OSError):
                    nowhere = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
                    command = [sys.executable, "-P", "-c", _AHEAD]
                    helpers.append(subprocess.Popen(command, **nowhere))  # type: ignore[call-overload]
            self.seen = True

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Notice()):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def compile_shared() -> None:
    """What every model's posterior needs after its own likelihood."""
    import numpy as np

    from ..inference.mcmc.nuts import compile_sampler
    from ..numerics import links
    from ..numerics.quadrature import averages

    compile_sampler()
    averages.positive_rate(links.LOGIT, np.zeros((1, 1)), 1.0)
    averages.both_positive((links.LOGIT, links.LOGIT), (0.0, 0.0), (1.0, 1.0), (1.0, 1.0))
