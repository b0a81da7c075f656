"""What the installed jaxasr offers to programs, as plain data."""

import dataclasses
import importlib
import inspect

from jaxasr import benchmark
from jaxasr.cli._parser import build_parser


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


def public_names():
    names = {}
    for name, value in [*exports(), *exports("jaxasr.cli")]:
        names[name] = parameters(value) if callable(value) else None
        for member in members(value) if inspect.isclass(value) else ():
            method = getattr(value, member, None)
            names[f"{name}.{member}"] = parameters(method) if inspect.isroutine(method) else None
    return names


def commands():
    """Each command's flags and positional arguments, with their choices and defaults."""
    (parsers,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    return {
        f"{command} {flag}": [list(action.choices or ()), action.default]
        for command, parser in parsers.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def systems():
    """Each named system's training flags, and its stages with their places, candidates and further arguments."""
    return {
        name: {
            "flags": [system.multi_condition, system.retrain, system.mean_subtraction],
            "stages": [
                [stage.at, {key: list(values) for key, values in stage.choices.items()}] for stage in system.stages
            ],
            "arguments": [
                [argument for argument, kind, _ in parameters(stage.build)[1:] if not kind.startswith("VAR")]
                for stage in system.stages
            ],
        }
        for name, system in benchmark.SYSTEMS.items()
    }
