"""Make Ctrl-C end a command promptly, wherever it lands."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._files import remove_unfinished

MESSAGE, CODE = "bayesdiag: interrupted", 130
# Seconds in which a command may tidy up, as by stopping its workers.
_GRACE = 5.0


@contextmanager
def interruptible() -> Iterator[None]:
    """Libraries swallow KeyboardInterrupt in callbacks, or turn it into other errors."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, timer, earlier = False, threading.Timer(_GRACE, _leave), sys.unraisablehook
    timer.daemon = True

    def on_signal(*_: Any) -> None:
        nonlocal pressed
        if not pressed:
            pressed = True
            timer.start()
        raise KeyboardInterrupt

    def on_swallowed(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            # Again, once the callback is over.
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        elif not pressed:
            earlier(unraisable)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_swallowed
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = earlier
    if pressed:
        raise KeyboardInterrupt


def _leave() -> None:
    remove_unfinished()
    print(MESSAGE, file=sys.stderr, flush=True)
    os._exit(CODE)
