"""The base class of jaxasr's pytrees."""

import contextlib
import dataclasses
import functools
import inspect
import typing
from typing import Any, Self

import equinox as eqx

from jaxasr.core._ranges import Range


class Module(eqx.Module):
    """An equinox module that checks the ranges which its fields declare, and that `jax.jit` accepts as a function."""

    def __check_init__(self) -> None:
        for name, declared in ranges_of(self).items():
            if isinstance(value := getattr(self, name), int | float) or eqx.is_array(value):
                declared.check(f"{type(self).__name__}'s {name}", value)

    def __hash__(self) -> int:
        with contextlib.suppress(TypeError):
            return super().__hash__()
        return id(self)  # It holds arrays. `jax.jit` then compiles each such module apart, with them as constants.

    def _consistent(self) -> Self:
        """After `constrained` has set the fields one by one: restore what must hold between them."""
        return self


def ranges_of(node: Any) -> dict[str, Range]:
    """The ranges that the fields of a dataclass declare."""
    declared = _annotations(type(node)) if dataclasses.is_dataclass(node) else {}  # type: ignore[arg-type]
    return {name: note if isinstance(note, Range) else note(node) for name, note in declared.items()}


@functools.cache
def _annotations(kind: type) -> dict[str, Any]:
    hints = {field.name: field.type for field in dataclasses.fields(kind)}
    if any(isinstance(hint, str) and "Annotated" in hint for hint in hints.values()):  # Postponed annotations.
        hints |= {
            name: hint for name, hint in typing.get_type_hints(kind, include_extras=True).items() if name in hints
        }
    notes = ((name, note) for name, hint in hints.items() for note in getattr(hint, "__metadata__", ()))
    return {name: note for name, note in notes if isinstance(note, Range) or inspect.isfunction(note)}
