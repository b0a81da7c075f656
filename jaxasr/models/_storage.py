"""Saved pytrees: safetensors, with their settings as JSON in its header. docs/formats.md defines the format."""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
from typing import Any

import numpy as np
import safetensors.numpy

import jaxasr
from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._trees import from_outline, to_outline
from jaxasr.io.files import PathLike, opened, write_atomically

FORMAT_VERSION = 2
"""The version of the file format that this release writes. It reads every earlier one too."""
_LARGEST_HEADER, _LARGEST_FILE = 2**26, 2**32
_HOMES_OF_BENCHMARK = "decode", "scoring", "recipes", "systems", "systems.legacy"  # Format 1 had these under benchmark.
_MODULES = "features", "mixtures", "hmm", "enhance", "enhance.nmf", "enhance.particles", "enhance.stereo", "adapt"
_MODULES += "adapt.mllr", "adapt.fmmi", "nnet", *_HOMES_OF_BENCHMARK  # type: ignore[assignment]
_TOP_LEVEL = ("Chain", "Frames", "Recognizer")


def save_tree(path: PathLike, tree: Any) -> None:
    """Save a pytree as one safetensors file, which holds no code.

    Args:
        path: The file. It is replaced atomically.
        tree: A chain, a recogniser, or any lists and dictionaries of arrays and of jaxasr's public classes.

    Example:
        >>> models.save_tree("front-end.safetensors", features.mfcc(8000))
        >>> len(models.load_tree("front-end.safetensors"))
        5
    """
    arrays: dict[str, np.ndarray] = {}
    outline = json.dumps(to_outline(tree, arrays, _public_name))
    for array in arrays.values():
        require_finite("the arrays to save", np.where(array == -np.inf, 0, array))  # A log weight may be −∞.
    if len(json.dumps(outline)) > _LARGEST_HEADER * 0.9:
        raise InputError(f"the tree has over {_LARGEST_HEADER >> 20} MiB outside its arrays; hold long lists as arrays")
    header = {"format": "jaxasr", "format_version": str(FORMAT_VERSION), "jaxasr_version": jaxasr.__version__}
    write_atomically(
        path, safetensors.numpy.save(arrays, header | {"tree": outline, "sha256": _digest(outline, arrays)})
    )


def load_tree(path: PathLike) -> Any:
    """Read back exactly what `save_tree` saved. Nothing is unpickled, and only jaxasr's public classes are made.

    Args:
        path: A file from this release or any earlier one.
    """
    with opened(path) as file:
        header = _header(file, path)
        if file.seek(0, 2) > _LARGEST_FILE:
            raise InputError(f"{path} is over the limit of {_LARGEST_FILE >> 30} GiB for a model; check the path")
        file.seek(0)
        content = file.read()
    try:
        arrays = safetensors.numpy.load(content)
        if _digest(header["tree"], arrays) != header["sha256"]:
            raise ValueError("its checksum differs")
        return from_outline(json.loads(header["tree"]), arrays, _named)
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is a damaged model ({str(error)[:150]}); copy or train it again") from None


def _header(file: Any, path: PathLike) -> dict[str, str]:
    try:
        if (size := int.from_bytes(file.read(8), "little")) > _LARGEST_HEADER:
            raise ValueError
        header: dict[str, str] = json.loads(file.read(size))["__metadata__"]
        version = int(header["format_version"]) if header["format"] == "jaxasr" else 0
    except (ValueError, KeyError, TypeError, RecursionError):
        version = 0
    if version < 1:
        raise InputError(f"{path} is not a jaxasr model, or is a damaged one; give a file that jaxasr train wrote")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, but this jaxasr reads {FORMAT_VERSION}; upgrade jaxasr"
        )
    return header


def _digest(outline: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(outline.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _public_name(code: Any) -> str:
    """The name that users import it by, which unlike its file is promised to stay."""
    for module in "", *_MODULES:
        if _exports(module).get(name := code.__name__) is code:
            return f"{module}.{name}".lstrip(".")
    raise InputError(
        f"{code.__qualname__} is not one of jaxasr's public classes or functions, and a saved model holds no code; "
        "save its arrays with equinox.tree_serialise_leaves"
    )


def _named(name: str) -> Any:
    module, _, own = name.rpartition(".")
    if module == "benchmark":
        module = next((home for home in _HOMES_OF_BENCHMARK if own in _exports(home)), module)
    if module not in ("", *_MODULES) or own not in _exports(module):
        raise ValueError(f"this jaxasr has no {name}; a newer one may")
    return _exports(module)[own]


@functools.cache
def _exports(module: str) -> dict[str, Any]:
    """The only functions that a model holds are the pieces of enhancers."""
    loaded = importlib.import_module(f"jaxasr.{module}".rstrip("."))
    found = {name: getattr(loaded, name) for name in (loaded.__all__ if module else _TOP_LEVEL)}
    return {
        name: code
        for name, code in found.items()
        if (inspect.isclass(code) and (dataclasses.is_dataclass(code) or issubclass(code, tuple)))
        or (inspect.isfunction(code) and module.startswith("enhance"))
    }
