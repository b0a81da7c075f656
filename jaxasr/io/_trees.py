"""jaxasr's own pytrees as safetensors with a JSON outline. Nothing is pickled."""

import dataclasses
import hashlib
import importlib
import inspect
import json
from typing import Any

import jax
import numpy as np
import safetensors.numpy

_OUTLINE = "outline"


class ForeignCodeError(TypeError):
    """The tree holds a class or function from outside jaxasr, which a name does not pin down."""


def dumps(tree: Any) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    outline = json.dumps(_outline(tree, arrays))
    return safetensors.numpy.save({**arrays, _OUTLINE: np.frombuffer(outline.encode(), np.uint8)})


def loads(content: bytes) -> Any:
    arrays = safetensors.numpy.load(content)
    return _restore(json.loads(arrays[_OUTLINE].tobytes()), arrays)


def fingerprint(tree: Any) -> str:
    return hashlib.sha256(dumps(tree)).hexdigest()[:32]


def _outline(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, jax.Array | np.ndarray | np.generic):
        name = str(len(arrays))
        arrays[name] = np.array(node, order="C")
        return {"jax" if isinstance(node, jax.Array) else "numpy": name}
    if node is None or isinstance(node, bool | int | float | str):
        return node
    if isinstance(node, list):
        return [_outline(item, arrays) for item in node]
    if type(node) is tuple:
        return {"tuple": _outline(list(node), arrays)}
    if isinstance(node, dict):
        return {"dict": {key: _outline(value, arrays) for key, value in node.items()}}
    if inspect.isfunction(node):
        return {"function": _address(node)}
    address = _address(type(node))
    names = node._fields if isinstance(node, tuple) else [field.name for field in dataclasses.fields(node)]  # type: ignore[attr-defined]
    return {"class": address, "fields": {name: _outline(getattr(node, name), arrays) for name in names}}


def _restore(outline: Any, arrays: dict[str, np.ndarray]) -> Any:
    match outline:
        case {"jax": name}:
            return jax.numpy.asarray(arrays[name])
        case {"numpy": name}:
            return arrays[name]
        case {"tuple": items}:
            return tuple(_restore(items, arrays))
        case {"dict": items}:
            return {key: _restore(value, arrays) for key, value in items.items()}
        case {"function": address}:
            return _find(address)
        case {"class": address, "fields": fields}:
            kind, values = _find(address), _restore({"dict": fields}, arrays)
            if issubclass(kind, tuple):
                return kind(**values)
            node = object.__new__(kind)  # Constructors take settings, not fields.
            for name, value in values.items():
                object.__setattr__(node, name, value)
            return node
        case list():
            return [_restore(item, arrays) for item in outline]
    return outline


def _address(code: Any) -> str:
    address = f"{code.__module__}:{code.__qualname__}"
    if not address.startswith("jaxasr.") or not code.__qualname__.isidentifier():
        raise ForeignCodeError(address)
    return address


def _find(address: str) -> Any:
    module, name = address.split(":")
    found = getattr(importlib.import_module(module), name) if module.startswith("jaxasr.") else None
    if getattr(found, "__module__", None) != module:
        raise ForeignCodeError(address)
    return found
