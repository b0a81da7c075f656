"""The choices that depend on the device. They change how fast a result comes, and never the result.

Every such choice asks `accelerated`, so a CPU can take an accelerator's paths, and a test can compare the two.
"""

import contextlib
import os
from collections.abc import Iterator

import jax

from jaxasr.core._errors import require_known

_VARIABLE, _KINDS = "JAXASR_PATHS", ("cpu", "accelerator")


def accelerated() -> bool:
    """Whether to take the paths for a GPU or TPU. `JAXASR_PATHS` overrides the device's own."""
    if kind := os.environ.get(_VARIABLE):
        require_known(f"value of {_VARIABLE}", kind, _KINDS)
        return kind == "accelerator"
    return jax.default_backend() != "cpu"


@contextlib.contextmanager
def paths_for(kind: str) -> Iterator[None]:
    """Take the paths of a `cpu` or an `accelerator` for a while. Programs that were traced before are forgotten."""
    before, os.environ[_VARIABLE] = os.environ.get(_VARIABLE, ""), kind
    jax.clear_caches()
    try:
        yield
    finally:
        os.environ[_VARIABLE] = before
        jax.clear_caches()


def for_device(size: int) -> int:
    """Return `size`, a chunk size that fits a CPU's cache, or on an accelerator a multiple large enough to fill it.

    It is only for the chunks of a sum or a map. The batch of a gradient step, or a subset, would change the result.
    """
    return 16 * size if accelerated() else size
