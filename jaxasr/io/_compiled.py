"""Keeping compiled code between runs."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxasr.core._errors import InputError
from jaxasr.io.files import cache_folder, require_writable

_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), 35_000


def keep_compiled_code() -> None:
    """Turn on JAX's persistent compilation cache, in jaxasr's cache folder, so that later runs start sooner.

    The commands, the benchmark, `models.train` and `models.load` call it. It does nothing if you have chosen a folder
    for JAX's cache, if you have set `jax_enable_compilation_cache` to false, or if the folder is read-only. After
    `jax.distributed.initialize` it turns its own cache off, because the hosts may not share that folder. In any
    folder, a damaged entry is deleted and compiled again.
    """
    _forget_damaged_entries()
    folder, chosen = cache_folder() / "compiled", jax.config.values["jax_compilation_cache_dir"]
    if jax.distributed.is_initialized():
        # Only the first host writes the cache. If it alone had a program, GPUs that compile together would wait for it.
        if chosen == str(folder):
            jax.config.update("jax_compilation_cache_dir", None)
            compilation_cache.reset_cache()
    elif chosen is None and jax.config.values["jax_enable_compilation_cache"]:
        with contextlib.suppress(InputError):
            jax.config.update("jax_compilation_cache_dir", str(require_writable(folder, "")))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
            compilation_cache.reset_cache()  # JAX decides only once whether it has a cache.


@functools.cache
def _forget_damaged_entries() -> None:
    """JAX warns of an entry that it cannot read and never writes over it. It has no public hook for either step."""
    from jax._src import compilation_cache as cache

    if (read := getattr(cache, "get_executable_and_time", None)) is None:
        return

    def read_or_forget(key: str, *arguments: Any, **settings: Any) -> Any:
        try:
            return read(key, *arguments, **settings)
        except Exception:
            Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache").unlink()
            return None, None

    cache.get_executable_and_time = read_or_forget  # type: ignore[assignment]


def make_room_for_compiled_code() -> None:
    """Drop JAX's compiled programs from memory if they are many. Call it between the steps of a long run.

    Each program holds memory mappings, and XLA crashes at Linux's limit of 65,530 for a process.
    """
    if _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > _MOST_MAPPINGS:
        jax.clear_caches()
