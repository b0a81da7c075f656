"""Messages on standard error, and output that any terminal can take."""

import codecs
import io
import json
import os
import sys
from typing import Any


def say(message: str) -> None:
    """One line, with a file's control characters made harmless."""
    line = " ".join(message.splitlines())
    print(f"jaxasr: {''.join(own if own.isprintable() else repr(own)[1:-1] for own in line)}", file=sys.stderr)


def print_any_text() -> None:
    """Redirected output is UTF-8, which our readers take. What a terminal cannot show is escaped as JSON escapes it."""
    codecs.register_error("jaxasr.escape", _escaped)
    if isinstance(output := sys.stdout, io.TextIOWrapper):
        chosen = output.isatty() or "PYTHONIOENCODING" in os.environ
        output.reconfigure(encoding=output.encoding if chosen else "utf-8", errors="jaxasr.escape")


def _escaped(error: Any) -> tuple[str, int]:
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end
