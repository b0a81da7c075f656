"""Systems that `--systems` names as module:function."""

import functools
import importlib
import operator
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxasr.core._errors import InputError
from jaxasr.data import Task
from jaxasr.systems import System, resolve, system


def named_systems(names: str) -> Callable[[Task], list[System]]:
    """Names are checked and modules imported at once. Whether a function enhances or recognises, the task will show."""
    if not (rows := [[part.strip() for part in row.split("+")] for row in names.split(",") if row.strip()]):
        raise InputError("no system is chosen; name at least one, such as baseline")
    found = {part: _imported(part) if ":" in part else system(part) for row in rows for part in row}

    def for_task(task: Task) -> list[System]:
        parts = {name: one if isinstance(one, System) else _as_system(name, one, task) for name, one in found.items()}
        return resolve([functools.reduce(operator.add, (parts[part] for part in row)) for row in rows])

    return for_task


def _imported(address: str) -> Any:
    source, _, attribute = address.rpartition(":")
    folder = str(Path(source).resolve().parent if source.endswith(".py") else Path.cwd())
    sys.path += [folder] * (folder not in sys.path)
    try:
        module = importlib.import_module(Path(source).stem if source.endswith(".py") else source)
        if source.endswith(".py") and not Path(str(module.__file__)).samefile(source):
            raise ImportError(f"{module.__name__} is already the name of {module.__file__}")
        return operator.attrgetter(attribute)(module)
    except Exception as error:
        raise InputError(
            f"cannot import {address} ({type(error).__name__}: {error}); write module:function, for a module that is "
            "installed or in this folder, or path/file.py:function"
        ) from error


def _as_system(address: str, function: Any, task: Task) -> System:
    source, _, attribute = address.rpartition(":")
    name = re.sub(r"[^\w.]", "_", f"{Path(source).stem if source.endswith('.py') else source}.{attribute}")
    version = getattr(function, "version", None)
    enhancer, utterance = System.from_enhancer(name, function, version=version), task.utterances("dev")[0]
    try:
        is_text = isinstance(function(utterance.audio.unpadded().copy(), utterance.rate), str)
    except Exception:  # The benchmark tries it again at once, and reports that with the utterance.
        is_text = False
    return System.from_recognizer(name, function, version=version) if is_text else enhancer
