"""What the installed jaxasr offers to programs, as plain data."""

import dataclasses
import importlib
import inspect


def exports(module="jaxasr"):
    """Every object in an `__all__`, by its dotted name."""
    loaded = importlib.import_module(module)
    for name in loaded.__all__:
        value = getattr(loaded, name)
        yield from exports(f"{module}.{name}") if inspect.ismodule(value) else [(f"{module}.{name}", value)]


def members(kind):
    """The public attributes that jaxasr's own classes give this one."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jaxasr")]
    names = {name for base in bases for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith("_") or name in ("__call__", "__add__", "__getitem__"))


def parameters(function):
    """Each as its name, how it is passed, and its default: None if it has none, and "…" if that is not plain data."""
    try:
        found = inspect.signature(function.__init__ if dataclasses.is_dataclass(function) else function).parameters
    except (TypeError, ValueError):
        return None

    def default(value):
        plain = value is None or isinstance(value, int | float | str) or (type(value) is tuple)
        return None if value is inspect.Parameter.empty else repr(value) if plain else "…"

    return [[name, each.kind.name, default(each.default)] for name, each in found.items() if not name.startswith("_")]
