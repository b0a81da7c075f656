"""The command line: parse, call the library, print."""

import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jaxasr.cli._parser import build_parser
from jaxasr.cli._saying import print_any_text, say
from jaxasr.core._errors import InputError
from jaxasr.core._memory import explaining_exhausted_memory

__all__ = ["main"]

_MODULES = dict.fromkeys(["train", "enhance", "features", "mix"], "_recordings")
_MODULES |= dict.fromkeys(["recognize", "align", "segments"], "_recognition")
_MODULES |= {"lm": "_language", "score": "_scoring"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 for a user's mistake or a skipped file, 130 for Ctrl-C.

    Args:
        arguments: The command line after `jaxasr`. By default it is `sys.argv`'s.
    """
    print_any_text()
    try:
        options = vars(build_parser().parse_args(arguments))
        with warnings.catch_warnings(), explaining_exhausted_memory():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            command = options.pop("command")
            module = _imported(_MODULES.get(command, "_benchmarking"))
            if arguments is None and command in ("recognize", "segments", "enhance", "features"):
                _imported("_programs").keep_programs()
            failures = getattr(module, command)(**options)
        sys.stdout.flush()
    except InputError as error:
        say(f"error: {error}")
        return 2
    except MemoryError:
        say("error: there is not enough memory for this input; split it, or allow more memory")
        return 2
    except KeyboardInterrupt:
        say("interrupted; the same command resumes")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 2 if failures else 0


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
