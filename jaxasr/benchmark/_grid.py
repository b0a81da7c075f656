"""From a grid of systems and settings to its variants, with every name checked."""

import dataclasses
import functools
import inspect
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._transform import Transform
from jaxasr.systems import Context, Settings, Stage, System, build_front_end

_PRESET = {
    f"preset.{name}": name
    for name in Settings().values
    if name not in ("run.speeds", "run.utterances", "run.search")  # These are the whole run's.
}


class Variant(NamedTuple):
    """A system whose every setting has one value."""

    system: System
    preset: Settings
    cell: str
    """The name of the system that it varies."""


def variants(context: Context, cells: Sequence[System], settings: Mapping[str, Any]) -> list[Variant]:
    """Each cell at every combination of the settings that it has. All front ends are built, and none is run."""
    values = {name: _candidates(name, own) for name, own in settings.items()}
    arguments = {name for cell in cells for stage in cell.stages for name in _arguments(stage)}
    # Only a built transform knows its fields, and building may train. So first ask whether any class has the name.
    conceivable = arguments | {field.name for kind in _kinds(Transform) for field in dataclasses.fields(kind)}
    for name in values:
        if name.startswith("preset."):
            require_known("setting", name, sorted(_PRESET))
        elif name.split(".")[0] not in conceivable:
            require_known("setting", name, sorted(arguments or conceivable))
    known = [_known(context, cell) for cell in cells]
    for name in values:
        require_known("setting", name, [*sorted(set().union(*itertools.chain(*known))), *_PRESET.keys() & {name}])
    found = []
    for cell, by_stage in zip(cells, known, strict=True):
        names = [name for name in values if name in _PRESET or any(name in own for own in by_stage)]
        for chosen in itertools.product(*(values[name] for name in names)):
            found.append(_variant(context.settings, cell, by_stage, dict(zip(names, chosen, strict=True))))
    for variant in found:
        build_front_end(dataclasses.replace(context, settings=variant.preset), variant.system)
    return found


def _candidates(name: str, values: Any) -> list[Any]:
    values = np.asarray(values).tolist() if eqx.is_array(values) else values
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise InputError(f"the setting {name} needs a list of values, such as [{values!r}]")
    if len(set(map(_label, values))) < len(values):
        raise InputError(
            f"two values of {name} would have one name in the table; list each once, or name the functions"
        )
    return list(values)


def _variant(preset: Settings, cell: System, by_stage: Sequence[set[str]], chosen: Mapping[str, Any]) -> Variant:
    stages = []
    for stage, known in zip(cell.stages, by_stage, strict=True):
        own = {name: value for name, value in chosen.items() if name in known}
        fields = tuple(name for name in own if name not in _arguments(stage))
        choices = {name: [value] for name, value in (stage.first_settings | own).items()}
        stages.append(Stage(stage.at, functools.partial(_built_with, stage.build, fields), choices))
    name = "+".join([cell.name, *(f"{name}={_label(value)}" for name, value in chosen.items())])
    sizes = {_PRESET[name]: value for name, value in chosen.items() if name in _PRESET}
    return Variant(dataclasses.replace(cell, name=name, stages=stages), preset.changed(sizes), cell.name)


def _label(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float | np.floating) else getattr(value, "__name__", str(value))
    return re.sub(r"[^\w.=-]+", "_", text).strip("_")


def _known(context: Context, cell: System) -> list[set[str]]:
    """For each stage: the arguments of its `build`, and the fields of the transform that it builds."""
    known = [_arguments(stage) for stage in cell.stages]

    def noting(stage: Stage, names: set[str], context: Context, **settings: Any) -> Any:
        built = stage.build(context, **settings)
        names.update(_paths(built))
        return built

    stages = [
        dataclasses.replace(stage, build=functools.partial(noting, stage, names))
        for stage, names in zip(cell.stages, known, strict=True)
    ]
    build_front_end(context, dataclasses.replace(cell, stages=stages))
    return known


def _arguments(stage: Stage) -> set[str]:
    _context, *others = inspect.signature(stage.build).parameters.values()
    return {*stage.choices, *(own.name for own in others if own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL))}


def _kinds(kind: Any) -> list[Any]:
    return [own for child in kind.__subclasses__() for own in (child, *_kinds(child))]


def _paths(module: Any) -> Iterator[str]:
    for field in dataclasses.fields(module) if isinstance(module, eqx.Module) else ():
        yield field.name
        yield from (f"{field.name}.{path}" for path in _paths(getattr(module, field.name)))


def _built_with(build: Callable[..., Any], fields: Sequence[str], context: Context, /, **settings: Any) -> Any:
    built = build(context, **{name: value for name, value in settings.items() if name not in fields})
    for path in fields:
        built = _edited(built, path, settings[path])
    return built


def _edited(module: Any, path: str, value: Any) -> Any:
    """Through the constructor, which checks the value, wherever that takes the fields."""
    name, _, rest = path.partition(".")
    old = getattr(module, name)
    value = _edited(old, rest, value) if rest else value
    if set(inspect.signature(type(module).__init__).parameters) == {
        "self",
        *(own.name for own in dataclasses.fields(module)),
    }:
        return dataclasses.replace(module, **{name: value})
    if not (rest or eqx.is_inexact_array(old)):
        raise InputError(
            f"{type(module).__name__} fixes {name} when it is made; make it an argument of the stage's build"
        )
    return eqx.tree_at(lambda own: getattr(own, name), module, value if rest else jnp.full_like(old, value))
