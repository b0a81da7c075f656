"""The command line: parse, call the library, print."""

import contextlib
import gc
import importlib
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jaxasr.cli._messages import OutputError, checked_output, say
from jaxasr.cli._parser import build_parser
from jaxasr.core._devices.memory import explaining_exhausted_memory
from jaxasr.core._errors import InputError

__all__ = ["main"]

_MODULES = dict.fromkeys(["train", "enhance", "features", "mix"], "_recordings")
_MODULES |= dict.fromkeys(["recognize", "align", "segments"], "_recognition")
_MODULES |= {"lm": "_language", "score": "_scoring"}
_RESUMABLE = "demo", "benchmark", "reproduce", "export", "train"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 for a user's mistake or a skipped file, 130 for Ctrl-C.

    Args:
        arguments: The command line after `jaxasr`. By default it is `sys.argv`'s.
    """
    if arguments is None:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # It then removes its temporary files.
    options = {}
    try:
        with checked_output(), warnings.catch_warnings(), explaining_exhausted_memory():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            options = vars(build_parser().parse_args(arguments))
            failures = _run(**options)
    except BrokenPipeError:
        return 141
    except (InputError, OutputError) as error:
        say(f"error: {error}")
        return 2
    except OSError as error:
        say(f"error: {error.filename or 'a file'} cannot be used: {error.strerror or error}; check it, and the disk")
        return 2
    except MemoryError:
        say("error: there is not enough memory for this input; split it, or allow more memory")
        return 2
    except KeyboardInterrupt:
        say("interrupted" + "; the same command resumes" * (options.get("command") in _RESUMABLE))
        return 130
    return 2 if failures else 0


def _run(command: str, **options: Any) -> int | None:
    """The benchmark's commands keep to their own folders, where a download may replace a damaged file that it read."""
    module = _imported(_MODULES.get(command, "_benchmarking"))
    from jaxasr.io.files import protecting_inputs

    with protecting_inputs() if command in _MODULES else contextlib.nullcontext():
        return getattr(module, command)(**options)


def _imported(name: str) -> Any:
    """Late, so that --help does not wait for JAX, nor recognize for the benchmark.

    Imports make many objects that never die. Looking for garbage among them is a fifth of a short command's time.
    """
    gc.disable()
    try:
        if name not in ("_language", "_scoring"):
            importlib.import_module("jax")  # From deep among imports, CPython's stack can thrash and double this.
        return importlib.import_module(f"jaxasr.cli.{name}")
    finally:
        gc.freeze()
        gc.enable()
