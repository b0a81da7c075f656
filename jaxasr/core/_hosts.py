"""Dividing work between hosts. Every function here is a collective, which all hosts must call at the same point."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxasr.core import _trees
from jaxasr.core._errors import InputError
from jaxasr.core._memory import explaining_exhausted_memory

Result = TypeVar("Result")

_ALONE = contextvars.ContextVar("alone", default=False)


def devices_in_use() -> list[Any]:
    """All hosts' devices, or only this host's inside `on_each_host`."""
    return jax.local_devices() if _ALONE.get() else jax.devices()


def hosts_in_use() -> int:
    return 1 if _ALONE.get() else jax.process_count()


def on_each_host(work: Callable[[int], Result]) -> list[Result]:
    """Run `work(host)` on each host's own devices, and give every host all the results, in the hosts' order.

    An `InputError` on one host, such as for a lack of memory, is raised on all, so that none is left waiting.
    """
    if jax.process_count() == 1:
        return [work(0)]
    try:
        with _alone(), explaining_exhausted_memory():
            outcome: Any = None, work(jax.process_index())
    except InputError as error:
        outcome = str(error), None
    content = np.frombuffer(_trees.dumps(outcome), np.uint8)
    sizes = multihost_utils.process_allgather(np.int32(len(content)))
    room = 1 << int(sizes.max()).bit_length()  # Few sizes need few compilations.
    gathered = multihost_utils.process_allgather(np.pad(content, (0, room - len(content))))
    errors, results = zip(
        *(_trees.loads(row[:size].tobytes()) for row, size in zip(gathered, sizes, strict=True)), strict=True
    )
    if message := next(filter(None, errors), None):
        raise InputError(message)
    return list(results)


def same_on_every_host(number: int) -> bool:
    return jax.process_count() == 1 or len(np.unique(multihost_utils.process_allgather(np.uint32(number)))) == 1


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)
