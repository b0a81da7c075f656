"""The command line: parse, call the library, print."""

import os
import sys
import warnings
from collections.abc import Sequence

from jaxasr._errors import InputError
from jaxasr.cli._parser import build_parser

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 for a user's mistake, 130 for Ctrl-C."""
    try:
        options = vars(build_parser().parse_args(arguments))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            from jaxasr.cli import _commands  # Late, so that --help does not wait for JAX.

            getattr(_commands, options.pop("command"))(**options)
        sys.stdout.flush()
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted; the same command resumes")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _say(message: str) -> None:
    print(f"jaxasr: {' '.join(message.splitlines())}", file=sys.stderr)
