"""A digest of a user's function, which changes when it is edited, in a file or in a notebook."""

import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np


def code_digest(function: Any) -> bytes:
    return hashlib.sha256(ascii(list(_code(function, set()))).encode()).digest()


def _code(value: Any, seen: set[int], module: str | None = None) -> Iterator[Any]:
    """A function's instructions and constants, with those of the functions and the plain values that it refers to."""
    if value is None or isinstance(value, int | float | str | bytes | Path):
        yield value
    elif isinstance(value, np.ndarray | np.generic):
        yield hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    elif id(value) not in seen:
        seen.add(id(value))
        module = module or (value.__module__ if inspect.isfunction(value) else None)
        for part in _parts(value, module):
            yield from _code(part, seen, module)


def _parts(value: Any, module: str | None) -> list[Any]:
    """Other modules' functions and other objects are known only by their types."""
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords, *value.keywords.values()]
    if inspect.ismethod(value):
        return [value.__func__, *getattr(value.__self__, "__dict__", {}).values()]
    if inspect.iscode(value):
        return [value.co_code, *value.co_names, *value.co_consts]
    if inspect.isfunction(value) and value.__module__ == module:
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        referred = [value.__globals__.get(name) for name in _names(value.__code__)]
        return [value.__code__, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values(), *cells, *referred]
    if isinstance(value, tuple | list | dict):
        return [*value, *value.values()] if isinstance(value, dict) else list(value)
    if module is None and callable(value):  # An object with `__call__`.
        return [type(value).__call__, *getattr(value, "__dict__", {}).values()]
    return [type(value).__qualname__, getattr(value, "__version__", None) if inspect.ismodule(value) else None]


def _names(code: Any) -> list[str]:
    return [*code.co_names, *(name for inner in filter(inspect.iscode, code.co_consts) for name in _names(inner))]
