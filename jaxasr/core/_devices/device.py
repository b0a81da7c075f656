"""The choices that depend on the device. They change how fast a result comes, and never the result.

Every such choice asks `accelerated`, so a CPU can take an accelerator's paths, and a test can compare the two.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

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


def compiler_options(*, one_thread: bool = False, training: bool = False, plain_loops: bool = False) -> dict[str, Any]:
    """XLA's options for one program.

    On a GPU, timing each product's kernels and generating them with Triton is three quarters of all compiling, and
    which kernel wins can change from run to run. The library's own kernels are used instead.

    Args:
        one_thread: On a CPU, it must not wait for XLA's other threads, as FFTs would, or it runs beside other batches.
        training: Its result must repeat bit for bit, which rules out a GPU's atomic additions.
        plain_loops: It has no large scatter, so a CPU's older code generator is as good, and takes half the time.
    """
    options: dict[str, Any] = {}
    if one_thread and jax.default_backend() == "cpu":  # A guard against deadlock, so it follows the real device.
        options["xla_cpu_multi_thread_eigen"] = False
    if plain_loops and not accelerated() and jax.__version_info__ < (0, 11):  # Later versions have only the newer one.
        options["xla_cpu_use_fusion_emitters"] = False
    if accelerated():
        options |= {"xla_gpu_enable_triton_gemm": False, "xla_gpu_autotune_level": 0}
    if accelerated() and training:
        options["xla_gpu_deterministic_ops"] = True
    return options


def for_device(size: int) -> int:
    """Return `size`, a chunk size that fits a CPU's cache, or on an accelerator a multiple large enough to fill it.

    It is only for the chunks of a sum or a map. The batch of a gradient step, or a subset, would change the result.
    """
    return 16 * size if accelerated() else size
