"""Dividing work between hosts. Every function here is a collective, which all hosts must call at the same point."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxasr.core import _trees
from jaxasr.core._devices.memory import explaining_exhausted_memory
from jaxasr.core._errors import InputError

Result = TypeVar("Result")

_ALONE = contextvars.ContextVar("alone", default=False)


@runtime_checkable
class Divided(Protocol):
    """A sequence of which each host stores only a share."""

    def own_share(self) -> Sequence[Any]: ...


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
    assert not _ALONE.get(), "a host that works alone cannot wait for the others"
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


def on_owning_hosts(owners: Sequence[int], work: Callable[[list[int]], Sequence[Result]]) -> list[Result]:
    """Each item's result, in order. Each host runs `work` on the indices of the items that it owns, if it owns any."""

    def of_host(host: int) -> Sequence[Result]:
        indices = [index for index, owner in enumerate(owners) if owner == host]
        return work(indices) if indices else []

    streams = list(map(iter, on_each_host(of_host)))
    return [next(streams[owner]) for owner in owners]


def same_on_every_host(number: int) -> bool:
    return hosts_in_use() == 1 or len(np.unique(multihost_utils.process_allgather(np.uint32(number)))) == 1


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)
