"""Where results go: slow steps into the folder `training` of the cache, and models into the package."""

import functools
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxasr import models
from jaxasr.io.files import cache_folder, write_atomically

PACKAGE = Path(__file__).parents[2] / "jaxasr" / "models"


def save_packaged(name: str, tree: Any) -> None:
    models.save_tree(PACKAGE / f"{name}.safetensors", halved(tree))


def halved(tree: Any) -> Any:
    """With its matrices at half precision."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float16 if leaf.ndim == 2 else leaf.dtype), tree)


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """The file is named after the function and its arguments. Remove it when you change the function."""

    @functools.cache
    def remembered(*arguments: Any) -> Any:
        path = cache_folder() / "training" / "-".join([function.__name__, *map(str, arguments)])
        if not path.is_file():
            start = time.monotonic()
            write_atomically(path, pickle.dumps(function(*arguments)))
            print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)
        return pickle.loads(path.read_bytes())

    return remembered
