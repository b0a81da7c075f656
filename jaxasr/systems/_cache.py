"""Results kept between runs, under a digest of everything that they depend on."""

import contextlib
import ctypes
import functools
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxasr.core import _trees
from jaxasr.core._devices.environment import environment
from jaxasr.core._devices.hosts import same_on_every_host
from jaxasr.io.files import cache_folder, require_writable, write_atomically

Value = TypeVar("Value")

_MOST_HELD = 2**30  # Bytes.
_LONG_STEP = 2.0  # Seconds. After a shorter one, the next would only fetch the same memory again.


class Cache:
    """Results on disk, with the time that each one took when it was computed."""

    def __init__(self) -> None:
        self._folder = require_writable(cache_folder() / "results", "set JAXASR_CACHE to a writable folder")
        self.checkpoints = self._folder / f"checkpoints-{_trees.fingerprint(environment())}"
        self._seconds: dict[str, float] = {}
        self._spent, self._computed = 0.0, set[str]()
        self._held: dict[str, tuple[Any, int]] = {}
        self._latest: dict[str, tuple[str, Any]] = {}

    def remember(self, inputs: Any, compute: Callable[[], Value]) -> Value:
        """The stored result for `inputs`, or else `compute()`. A user's code needs a version for it to last."""
        name, file = self._place(inputs)
        stored = _trees.stored_in(file)
        if not same_on_every_host(stored is None) or stored is None:  # Hosts must compute together.
            outer, self._seconds = self._seconds, {}
            start, spent = time.perf_counter(), self._spent
            try:
                value = jax.block_until_ready(compute())
                # Results that it used keep their own accounts, which are stored with it.
                own = time.perf_counter() - start - (self._spent - spent)
                stored, self._spent = (value, self._seconds | {name: own}), self._spent + own
            finally:
                self._seconds = outer
            _write(file, stored)
            self._computed.add(name)
            if own > _LONG_STEP:
                _release_freed_memory()
        self._seconds |= stored[1]
        return stored[0]

    def hold(self, inputs: Any, compute: Callable[[], Value], size: Callable[[Value], int]) -> Value:
        """As `remember`, in memory, for what is quick to compute but often needed. `size` gives its bytes."""
        name = self._place(inputs)[0]
        if (entry := self._held.pop(name, None)) is None:
            entry = (value := compute()), size(value)
        self._held[name] = entry
        while sum(size for _, size in self._held.values()) > _MOST_HELD:
            del self._held[next(iter(self._held))]
        return entry[0]

    def hold_latest(self, kind: str, inputs: Any, compute: Callable[[], Value]) -> Value:
        """As `hold`, for what is large and is needed a few times in a row. The next of its kind takes its place."""
        if self._latest.get(kind, (None,))[0] != (name := self._place(inputs)[0]):
            self._latest.pop(kind, None)
            self._latest[kind] = name, compute()
        return self._latest[kind][1]

    def release_latest(self) -> None:
        self._latest.clear()

    def take_seconds(self) -> np.ndarray:
        """What the results used since the last call cost, each counted once, and the part that earlier runs paid."""
        used, self._seconds = self._seconds, {}
        return np.array([sum(used.values()), sum(used[name] for name in used.keys() - self._computed)], float)

    def _place(self, inputs: Any) -> tuple[str, Path | None]:
        try:
            name = _trees.fingerprint((environment(), inputs))
        except _trees.ForeignCodeError:
            return uuid.uuid4().hex, None
        folder = Path(_own_folder().name) if name.startswith(_trees.PASSING) else self._folder
        return name, folder / f"{name}.safetensors"


@functools.cache
def _own_folder() -> tempfile.TemporaryDirectory[str]:
    """It is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="jaxasr-")


def _write(file: Path | None, value: Any) -> None:
    if file is not None:
        with contextlib.suppress(_trees.ForeignCodeError):
            write_atomically(file, _trees.with_checksum(value))


def _release_freed_memory() -> None:
    """glibc keeps the holes that a step leaves in its heap, and the next step's threads take their memory elsewhere."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
