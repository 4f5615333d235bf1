"""A checkpoint: a header, then a line of JSON for each finished task."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

from .._files import check_writable, user_path, write_whole
from ..errors import DataError

FORMAT = 1
_MARK = "bayesdiag_checkpoint"
_REMEDY = "Name another file for the checkpoint"


class Journal:
    """A task's key must change with anything that its result depends on.

    ``header`` is what an existing file was begun with, and is empty until ``begin``.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike):
            raise DataError(f"checkpoint must name a file, such as 'study.jsonl', not {path!r}.")
        self.path = user_path(path)
        self.header: dict[str, Any] = {}
        self.results: dict[str, Any] = {}
        self.reused = 0
        # The whole lines, if the last was cut short.
        self._intact: bytes | None = None
        try:
            raw = self.path.read_bytes() if self.path.exists() else b""
        except OSError as error:
            raise DataError(f"Cannot read {self.path}: {error.strerror}. {_REMEDY}.") from None
        self._written = bool(raw)
        if raw:
            self._read(raw)
        else:
            check_writable(self.path)

    def _read(self, raw: bytes) -> None:
        *lines, torn = raw.split(b"\n")
        header = _parse(lines[0]) if lines else None
        if not isinstance(header, dict) or not isinstance(header.get(_MARK), int):
            raise DataError(f"{self.path} exists, and is no checkpoint. {_REMEDY}.")
        if header[_MARK] > FORMAT:
            raise DataError(f"{self.path} has the later format {header[_MARK]}. Upgrade bayesdiag.")
        self.header = header
        for number, line in enumerate(lines[1:], 2):
            entry = _parse(line)
            if not isinstance(entry, dict) or not {"key", "result"} <= set(entry):
                raise DataError(
                    f"Line {number} of {self.path} is damaged. Delete that line, and its task "
                    "will run again."
                )
            self.results[str(entry["key"])] = entry["result"]
        self._intact = raw[: -len(torn)] if torn else None

    def begin(self, header: dict[str, Any]) -> None:
        """Add to the header of a new file, which is written with the first result."""
        if not self._written:
            self.header = {_MARK: FORMAT, **self.header, **header}
            self._intact = _line(self.header)

    def reuse(self, tasks: Mapping[str, Any]) -> dict[str, Any]:
        """The results that the file already holds for these tasks."""
        finished = {key: self.results[key] for key in tasks if key in self.results}
        self.reused += len(finished)
        return finished

    def add(self, key: str, result: Any) -> None:
        try:
            if self._intact is not None:
                write_whole(self.path, self._intact)
                self._intact = None
            with self.path.open("ab") as file:
                file.write(_line({"key": key, "result": result}))
        except OSError as error:
            raise DataError(
                f"Cannot write {self.path}: {error.strerror}. What it holds is kept; put that "
                "right, and run the study again."
            ) from None
        self.results[key], self._written = result, True


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode() + b"\n"


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        return None
