"""Saved pytrees: safetensors, with their settings as JSON in its header. docs/formats.md defines the format."""

import hashlib
import json
from typing import Any

import numpy as np
import safetensors.numpy

import jaxasr
from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._trees import from_outline, on_host, to_outline
from jaxasr.io.files import PathLike, opened, write_atomically
from jaxasr.io.migrations import FORMAT_VERSION, migrated_model, migrated_outline
from jaxasr.models._registry import stored_code, stored_name

_LARGEST_HEADER, _LARGEST_FILE = 2**26, 2**32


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
    outline = json.dumps(to_outline(tree, arrays, stored_name))
    arrays = on_host(arrays)
    for array in arrays.values():
        require_finite("the arrays to save", np.where(array == -np.inf, 0, array))  # A log weight may be −∞.
    if len(json.dumps(outline)) > _LARGEST_HEADER * 0.9:
        raise InputError(f"the tree has over {_LARGEST_HEADER >> 20} MiB outside its arrays; hold long lists as arrays")
    header = {"format": "jaxasr", "format_version": str(FORMAT_VERSION), "jaxasr_version": jaxasr.__version__}
    write_atomically(
        path, safetensors.numpy.save(arrays, header | {"tree": outline, "sha256": _digest(outline, arrays)})
    )


def load_tree(path: PathLike) -> Any:
    """Read back what `save_tree` saved. Nothing is unpickled, and only the classes that jaxasr lists are made.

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
        version = int(header["format_version"])
        tree = from_outline(migrated_outline(json.loads(header["tree"]), version), arrays, stored_code)
        return migrated_model(tree, version)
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
