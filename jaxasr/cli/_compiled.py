"""Keeping compiled code between commands."""

import contextlib

import jax

from jaxasr.core._errors import InputError
from jaxasr.io.files import cache_folder, require_writable


def keep_compiled_code() -> None:
    """Point JAX's compilation cache into jaxasr's, unless the user has chosen a place for it, or it is read-only."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(InputError):
            jax.config.update("jax_compilation_cache_dir", str(require_writable(cache_folder() / "compiled", "")))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.03)
