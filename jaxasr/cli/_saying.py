"""Messages on standard error."""

import sys


def say(message: str) -> None:
    """One line, with a file's control characters made harmless."""
    line = " ".join(message.splitlines())
    print(f"jaxasr: {''.join(own if own.isprintable() else repr(own)[1:-1] for own in line)}", file=sys.stderr)
