"""The timer, the result types and the speech data that the kernels of speed.py share."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxasr import InputError, data


class Timing(NamedTuple):
    """A function's result, its best time after the first call, and the time of the first call, which compiles."""

    result: Any
    seconds: float
    first_seconds: float


class Race(NamedTuple):
    """The timing of a kernel beside that of a peer, with the peer's name and a description of the workload.

    Where matrix products dominate, `operations` counts their multiplications and additions.
    """

    peer: str
    work: str
    ours: Timing
    peer_seconds: float
    operations: float = 0


def timed(work: Callable[[], Any], repeats: int) -> Timing:
    """Call `work` once to warm up, and then `repeats` more times."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(result, min(seconds[1:]), seconds[0])


def peak_bytes(usage: resource.struct_rusage | None = None) -> int:
    """The most memory that a process held, by default this one."""
    return (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def product_roof() -> float:
    """The most operations a second that XLA reaches here in a large float32 matrix product."""
    size = 2048
    matrix, product = jax.numpy.ones((size, size)), jax.jit(lambda x: jax.numpy.matmul(x, x, precision="highest"))
    return 2 * size**3 / timed(lambda: product(matrix), 10).seconds


def speech_task() -> data.Task:
    """The digits task if its corpus has been downloaded, and synthetic speech otherwise."""
    try:
        return data.digits()
    except InputError as error:
        print(f"Synthetic speech is used, because the digits task could not be loaded: {error}", file=sys.stderr)
        return data.synthetic_digits()
