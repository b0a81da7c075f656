"""The griffe extension through which mkdocs.yml builds the API pages from the docstrings."""

import dataclasses
import importlib
import inspect
from typing import Any

import griffe

_ALWAYS_SHOWN = "__init__", "accepts", "produces"  # The last two are a transform's domains.


class APIPages(griffe.Extension):
    """Adds the constructors that equinox and `NamedTuple` generate."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # Only under "Examples" does griffe read >>> as code.
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")

    def on_class(self, *, cls: griffe.Class, **_others: Any) -> None:
        if not isinstance(cls.parent, griffe.Module):
            return
        actual = getattr(importlib.import_module(cls.parent.path), cls.name)
        if "__init__" not in cls.members and (dataclasses.is_dataclass(actual) or issubclass(actual, tuple)):
            cls.set_member("__init__", griffe.Function("__init__", parameters=_constructor(actual)))
        if "__init__" in cls.members:
            parameters = cls["__init__"].parameters
            cls["__init__"].parameters = griffe.Parameters(*(one for one in parameters if one.name[0] != "_"))
        if cls.docstring:
            _ = cls.docstring.parsed  # This keeps the fields' types, for the docstring's list of attributes.
        for name, member in list(cls.members.items()):  # Fields and overrides are described elsewhere.
            if not member.has_docstring and name not in _ALWAYS_SHOWN:
                cls.del_member(name)


def _constructor(kind: type) -> griffe.Parameters:
    signature = inspect.signature(kind.__new__ if issubclass(kind, tuple) else kind.__init__)
    return griffe.Parameters(
        *(
            griffe.Parameter(name, kind=griffe.ParameterKind[one.kind.name.lower()], default=_text(one.default))
            for name, one in list(signature.parameters.items())[1:]
        )
    )


def _text(default: Any) -> str | None:
    if default is inspect.Parameter.empty:
        return None
    plain = default is None or isinstance(default, int | float | str | tuple | dict)
    return repr(default) if plain else getattr(default, "__name__", "...")
