"""Running batches side by side, because a scan keeps only one core of a CPU busy."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Result = TypeVar("Result")

_MOST_THREADS = 4


def side_by_side(function: Callable[[Any], Result], items: Iterable[Any], shared: Any = None) -> Iterator[Result]:
    """`map`, in order, with a few items under way. `shared` is the pytree that `function` closes over."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    pool = ThreadPoolExecutor(threads)
    running: collections.deque[Future[Result]] = collections.deque()
    try:
        # JAX's traces and context managers, such as the one for float64, do not reach other threads.
        portable = not _traced((shared, jnp.zeros(()))) and pool.submit(_settings).result() == _settings()
        portable &= jax.device_count() == 1  # Devices that exchange sums must all see the calls in one order.
        for item in items:
            here = not portable or _traced(item)
            while len(running) > (0 if here else 2 * threads):
                yield running.popleft().result()
            if here:
                yield function(item)
            else:
                running.append(pool.submit(lambda own: jax.block_until_ready(function(own)), item))
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _settings() -> dict[str, Any]:
    return dict(jax.config.values)
