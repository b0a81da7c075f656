"""What every cached result depends on, beside its own inputs."""

import functools
import hashlib
import os
from pathlib import Path
from typing import Any

import jax


def environment() -> tuple[Any, ...]:
    arithmetic = (jax.config.values[name] for name in ("jax_enable_x64", "jax_default_matmul_precision"))
    return _source_digest(), jax.__version__, jax.default_backend(), *arithmetic


@functools.cache
def _source_digest() -> str:
    """Editing an update rule must not bring back results of the old one."""
    folders = os.walk(Path(__file__).parents[2])  # It is several times faster than `Path.rglob`.
    files = sorted(os.path.join(folder, name) for folder, _, names in folders for name in names if name.endswith(".py"))
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()
