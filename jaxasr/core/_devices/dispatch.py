"""Running batches side by side, so that no result depends on how many of XLA's threads are free.

On a CPU, FFTs and batched LAPACK calls hand their work to XLA's thread pool, and wait for it on one of that pool's own
threads. As many of them at once as there are cores then wait for each other for ever. So FFTs are compiled to run on
one thread, batching adds no batch axis to a LAPACK call, and a program that may still wait runs alone.
"""

import collections
import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jaxlib.xla_client

from jaxasr.core._devices.compiling import Compiled, is_traced
from jaxasr.core._devices.device import compiler_options
from jaxasr.core._devices.hosts import devices_in_use

Result = TypeVar("Result")

_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "householder_product", "lu", "qr", "schur", "svd", "triangular_solve"}
_OUTSIDE_XLA = {"batched LAPACK", "ffi_call", "io_callback", "pure_callback"}
_STREAMS = min(os.cpu_count() or 1, 8)
# JAX runs the programs of one stream in order. A jaxlib without streams gives the same results, more slowly.
_on_stream: Any = getattr(jaxlib.xla_client, "execution_stream_id", contextlib.nullcontext)


class Program(NamedTuple):
    """What runs a kernel on one device, and whether on a CPU it may wait for XLA's threads and so must run alone."""

    call: Callable[[Any, Any], Any]
    alone: bool


def program_for(kernel: Any, shared: Any, batch: Any) -> Program:
    used = _primitives(jax.jit(kernel).trace(shared, batch).jaxpr)
    call = _compiled(kernel, one_thread="fft" in used).jitted if hasattr(kernel, "lower") else kernel
    return Program(call, bool(used & _OUTSIDE_XLA))


def run_batches(kernel: Any, shared: Any, batches: Iterable[Any], over_devices: Callable[..., Any]) -> Iterator[Any]:
    """`kernel(shared, batch)` for each batch in order, dispatched ahead while the host prepares the next.

    A jitted kernel is given its compiler's options here. Any other must only call what is `Compiled`. A scan keeps only
    one core busy, so on one CPU device the batches take turns on several streams. With several devices, and under a JAX
    transformation, each goes through `over_devices`, which is `map_shards` or `sum_shards`.
    """
    running: collections.deque[Any] = collections.deque()
    program, streams = None, _STREAMS if jax.default_backend() == "cpu" else 0
    for index, batch in enumerate(batches):
        if len(devices_in_use()) == 1 and not is_traced((shared, batch)):
            program = program or program_for(kernel, shared, batch)
            with _on_stream(0 if program.alone else index % streams) if streams else contextlib.nullcontext():
                running.append(program.call(shared, batch))
        else:
            running.append(over_devices(kernel, shared, batch))
        if len(running) > 2 * _STREAMS:
            yield jax.block_until_ready(running.popleft())
    yield from jax.block_until_ready(list(running))


def safe_vmap(function: Callable[..., Result], *arguments: Any, size: int | None = None) -> Result:
    """`jax.vmap(function)(*arguments)`, or a loop over the rows where that would batch a LAPACK call that can hang."""
    batched = jax.jit(jax.vmap(lambda *row: function(*row), axis_size=size))
    can_hang = jax.__version_info__ < (0, 11) and jax.default_backend() == "cpu"
    if can_hang and "batched LAPACK" in _primitives(batched.trace(*arguments).jaxpr):
        return jax.lax.scan(lambda _, row: (None, function(*row)), None, arguments, length=size)[1]
    return batched(*arguments)


def safe_jit(function: Callable[..., Result], *, training: bool = False) -> Callable[..., Result]:
    """`equinox.filter_jit` for a function that may hold a user's FFTs. Call it from the host, never under `jit`."""
    return _filter_jit(function, **compiler_options(one_thread=True, training=training))


@functools.cache
def _filter_jit(function: Callable[..., Result], **options: Any) -> Callable[..., Result]:
    return eqx.filter_jit(lambda *arguments: function(*arguments), compiler_options=options)  # type: ignore[call-overload]


_compiled = functools.cache(Compiled)


@functools.lru_cache(maxsize=256)
def _primitives(jaxpr: Any) -> frozenset[str]:
    """The names of all primitives in a program, and "batched LAPACK" if one of them factors a stack of matrices."""
    names = set[str]()
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        names.add("batched LAPACK" if name in _LAPACK and equation.invars[0].aval.ndim > 2 else name)
        names.update(*(_primitives(inner) for inner in jax.tree.leaves(equation.params) if hasattr(inner, "eqns")))
    return frozenset(names)
