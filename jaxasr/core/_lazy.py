"""Packages whose names are imported on first use, so that a command loads only what it needs."""

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any


def import_on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that imports its `__all__` under `if TYPE_CHECKING`."""
    loaded = sys.modules[package]
    imports = (node for node in ast.walk(ast.parse(inspect.getsource(loaded))) if isinstance(node, ast.ImportFrom))
    homes = {alias.name: str(node.module) for node in imports for alias in node.names}

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return importlib.import_module(f"{package}.{name}")
        return vars(loaded).setdefault(name, getattr(importlib.import_module(homes[name]), name))

    return attribute, lambda: list(loaded.__all__)
