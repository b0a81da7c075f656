"""Results kept between runs, under a digest of everything that they depend on."""

import functools
import hashlib
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import safetensors

import jaxasr
from jaxasr._folders import cache_folder
from jaxasr.io import _trees
from jaxasr.io._files import require_writable, write_atomically

Value = TypeVar("Value")


class Cache:
    """Also keeps account of what each result cost when it was computed, so that timings survive a resumed run."""

    def __init__(self) -> None:
        self._folder = require_writable(cache_folder() / "results", "set JAXASR_CACHE to a writable folder")
        self._seconds: dict[str, float] = {}

    def remember(self, inputs: Any, compute: Callable[[], Value]) -> Value:
        """The stored result for `inputs`, or else `compute()`. What involves a user's own code is never stored."""
        try:
            name, storable = _trees.fingerprint((_environment(), inputs)), True
        except _trees.ForeignCodeError:
            name, storable = uuid.uuid4().hex, False
        file = self._folder / f"{name}.safetensors"
        try:
            value, self._seconds[name] = _trees.loads(file.read_bytes())
            return value
        except (OSError, safetensors.SafetensorError, ValueError):
            pass  # Absent or damaged: either way it can be computed again.
        start = time.perf_counter()
        value = jax.block_until_ready(compute())
        self._seconds[name] = time.perf_counter() - start
        if storable:
            write_atomically(file, _trees.dumps((value, self._seconds[name])))
        return value

    def take_seconds(self) -> float:
        """What the results used since the last call cost, each counted once."""
        seconds, self._seconds = sum(self._seconds.values()), {}
        return seconds


def _environment() -> tuple[Any, ...]:
    return _source_digest(), jax.__version__, jax.default_backend(), jax.config.values["jax_enable_x64"]


@functools.cache
def _source_digest() -> str:
    """Editing an update rule must not bring back results of the old one."""
    files = sorted(Path(jaxasr.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
