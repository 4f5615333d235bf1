"""Standard output and error, whose failure must cost neither a fit nor the exit code."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# Whatever read the output has had enough, as head does. Windows says so with EINVAL.
_CLOSED = (errno.EPIPE, errno.EINVAL)


class TolerantStream:
    """A stream that remembers its first failure, and then drops what it is given."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        self._try(self.stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self.stream.flush)

    def _try(self, action: Any, *arguments: Any) -> None:
        if self.error is not None:
            return
        try:
            action(*arguments)
        except OSError as error:
            self.error = error
            # Python flushes once more as it ends, and would then exit with 120.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self.stream.fileno())

    @property
    def problem(self) -> str | None:
        """Why output that somebody wanted is lost."""
        if self.error is None or self.error.errno in _CLOSED:
            return None
        return self.error.strerror or str(self.error)


@contextmanager
def tolerant() -> Iterator[TolerantStream]:
    """Replace both streams for a while, and give standard output."""
    before = sys.stdout, sys.stderr
    for stream in before:
        # A label that the console cannot show must not cost the whole fit.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A stream that was closed before Python began is None.
    output, messages = (TolerantStream(stream or io.StringIO()) for stream in before)
    sys.stdout, sys.stderr = output, messages
    try:
        yield output
    finally:
        output.flush()
        messages.flush()
        sys.stdout, sys.stderr = before


def print_data(text: str) -> None:
    """Into a file or a pipe it goes as UTF-8, in which every label stays as it was typed."""
    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text, end="", flush=True)
