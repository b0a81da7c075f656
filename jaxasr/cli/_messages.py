"""Messages on standard error, and standard output that takes any text and says when it fails."""

import codecs
import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import Any


class OutputError(Exception):
    """It is no `OSError` or `InputError`, which would pass for a fault of the file that is being read."""


def say(message: str) -> None:
    """One line, with a file's control characters made harmless."""
    line = " ".join(message.splitlines())
    printable = "".join(own if own.isprintable() else repr(own)[1:-1] for own in line)
    if sys.stderr is not None:  # `print` would take None for standard output.
        with contextlib.suppress(OSError):
            print(f"jaxasr: {printable}", file=sys.stderr)


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    _print_any_text()
    with contextlib.redirect_stdout(output := _CheckedOutput(sys.stdout)):  # type: ignore[type-var]
        try:
            yield
        finally:
            output.flush()


class _CheckedOutput:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if self._stream is None and text:
            raise OutputError("standard output is closed, so the results cannot be printed; send it to a file")
        with self._explained():
            return self._stream.write(text) if text else 0

    def flush(self) -> None:
        if self._stream is not None:
            with self._explained():
                self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with contextlib.suppress(OSError):  # Python would try again to write the rest as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if isinstance(error, BrokenPipeError):
                raise
            raise OutputError(f"cannot write to standard output: {error.strerror}; send it elsewhere") from None


def _print_any_text() -> None:
    """Redirected output is UTF-8, which our readers take. What a terminal cannot show is escaped as JSON escapes it."""
    codecs.register_error("jaxasr.escape", _escaped)
    if isinstance(output := sys.stdout, io.TextIOWrapper):
        chosen = output.isatty() or "PYTHONIOENCODING" in os.environ
        output.reconfigure(encoding=output.encoding if chosen else "utf-8", errors="jaxasr.escape")


def _escaped(error: Any) -> tuple[str, int]:
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end
