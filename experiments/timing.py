"""What the kernels of speed.py share."""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxasr import InputError, data


class Timing(NamedTuple):
    result: Any
    seconds: float
    first_seconds: float


class Race(NamedTuple):
    peer: str
    work: str
    ours: Timing
    peer_seconds: float


def timed(work: Callable[[], Any], repeats: int) -> Timing:
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(result, min(seconds[1:]), seconds[0])


def speech_task() -> data.Task:
    try:
        return data.digits()
    except InputError as error:
        print(f"using synthetic speech, since {error}", file=sys.stderr)
        return data.synthetic_digits()
