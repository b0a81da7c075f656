"""jaxasr's own pytrees as safetensors with a JSON outline. Nothing is pickled."""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import weakref
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
import safetensors.numpy

PASSING = "passing-"
_OUTLINE = "outline"
_DIGESTS = dict[int, bytes]()  # By the id of a JAX array, which cannot change, for as long as it lives.


class ForeignCodeError(TypeError):
    """The tree holds a class or function from outside jaxasr, which a name does not pin down."""


class Packable(Protocol):
    """A class whose long tuples are stored as arrays. `_unpacked` turns them back into its fields."""

    @property
    def _packed(self) -> dict[str, np.ndarray] | None: ...

    @staticmethod
    def _unpacked(**arrays: np.ndarray) -> dict[str, Any]: ...


class Digested:
    """Outside code that cannot be stored. Its digest names the results that depend on it, in one process or in all."""

    digest: str
    lasts: bool


def dumps(tree: Any) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    outline = json.dumps(to_outline(tree, arrays, _address))
    return safetensors.numpy.save({**on_host(arrays), _OUTLINE: np.frombuffer(outline.encode(), np.uint8)})


def on_host(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.asarray(array, order="C") for name, array in arrays.items()}


def loads(content: bytes) -> Any:
    arrays = safetensors.numpy.load(content)
    return from_outline(json.loads(arrays[_OUTLINE].tobytes()), arrays, _find)


def with_checksum(tree: Any) -> list[bytes]:
    """The content of a cache entry: `dumps`, and then its checksum."""
    return [content := dumps(tree), zlib.crc32(content).to_bytes(4)]


def stored_in(file: Path | None) -> Any:
    """The tree in a file of `with_checksum`, or None if that is absent or damaged. It can be computed again."""
    try:
        content = b"" if file is None else file.read_bytes()
    except OSError:
        return None
    return loads(body) if zlib.crc32(body := content[:-4]).to_bytes(4) == content[-4:] and body else None


def packed_json(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8)


def unpacked_json(content: np.ndarray) -> Any:
    return json.loads(content.tobytes())


def fingerprint(tree: Any) -> str:
    """It starts with `PASSING` if it means nothing to another process."""
    passing, arrays = [], dict[str, Any]()

    def address(code: Any) -> str:
        if not isinstance(code, Digested):
            return _address(code)
        passing.append(not code.lasts)
        return code.digest

    outline = json.dumps(to_outline(tree, arrays, address)).encode()
    return PASSING * any(passing) + hashlib.sha256(b"".join([outline, *map(_digest, arrays.values())])).hexdigest()[:32]


def _digest(array: Any) -> bytes:
    """It is taken of the array's own memory, with no copy."""
    if (digest := _DIGESTS.get(id(array))) is None:
        values = np.asarray(array, order="C")
        content = hashlib.sha256(values.reshape(-1).view(np.uint8).data).digest()
        digest = f"{values.dtype} {values.shape}".encode() + content
        if isinstance(array, jax.Array):
            _DIGESTS[id(array)] = digest
            weakref.finalize(array, _DIGESTS.pop, id(array))
    return digest


def is_foreign(tree: Any) -> bool:
    """Whether it holds a class or function from outside jaxasr."""
    try:
        to_outline(tree, {}, _address)
    except ForeignCodeError:
        return True
    return False


def to_outline(node: Any, arrays: dict[str, Any], address: Callable[[Any], str]) -> Any:
    """The tree as JSON data. Its arrays go into `arrays`, and `address` names its classes and functions."""
    # A closure that called itself would be a reference cycle, and hold the arrays until the next full collection.
    outline = functools.partial(to_outline, arrays=arrays, address=address)
    if isinstance(node, jax.Array | np.ndarray | np.generic):
        name = str(len(arrays))
        arrays[name] = node
        return {"jax" if isinstance(node, jax.Array) else "numpy": name}
    if node is None or isinstance(node, bool | int | float | str):
        return node
    if isinstance(node, list):
        return list(map(outline, node))
    if type(node) is tuple:
        return {"tuple": list(map(outline, node))}
    if isinstance(node, dict):
        return {"dict": {key: outline(value) for key, value in node.items()}}
    if inspect.isfunction(node) or isinstance(node, Digested):
        return {"function": address(node)}
    kind = address(type(node))
    if (packed := getattr(node, "_packed", None)) is not None:  # A large lexicon or language model, as arrays.
        return {"packed": kind, "arrays": outline(packed)}
    return {"class": kind, "fields": {name: outline(getattr(node, name)) for name in _fields(type(node))}}


def from_outline(outline: Any, arrays: dict[str, np.ndarray], find: Callable[[str], Any]) -> Any:
    restore = functools.partial(from_outline, arrays=arrays, find=find)
    match outline:
        case {"jax": name}:
            return jax.device_put(arrays[name])
        case {"numpy": name}:
            return arrays[name]
        case {"tuple": items}:
            return tuple(restore(items))
        case {"dict": items}:
            return {key: restore(value) for key, value in items.items()}
        case {"function": address}:
            return find(address)
        case {"packed": address, "arrays": parts}:
            kind: type[Packable] = find(address)
            return _instance(kind, kind._unpacked(**restore(parts)))
        case {"class": address, "fields": fields}:
            return _instance(find(address), restore({"dict": fields}))
        case list():
            return list(map(restore, outline))
    return outline


def _instance(kind: type, values: dict[str, Any]) -> Any:
    if set(values) != set(_fields(kind)):
        raise ValueError(f"{kind.__name__} has the fields {_fields(kind)}, not {list(values)}")
    if issubclass(kind, tuple):
        return kind(**values)
    node: Any = object.__new__(kind)  # Constructors take settings, not fields.
    for name, value in values.items():
        object.__setattr__(node, name, value)
    return node


def _fields(kind: Any) -> list[str]:
    return list(kind._fields) if issubclass(kind, tuple) else [field.name for field in dataclasses.fields(kind)]


def _address(code: Any) -> str:
    if isinstance(code, Digested):
        raise ForeignCodeError(str(code))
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
