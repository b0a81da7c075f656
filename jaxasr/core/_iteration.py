"""Iterating a step, and summing statistics over more data than fits in memory."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError

State = TypeVar("State")
Sums = TypeVar("Sums")


def iterate(
    step: Callable[[State], tuple[State, Array]], state: State, iterations: int, *, implicit: bool = False
) -> tuple[State, Array]:
    """Scan `step`, which returns the next state and the objective of the one it was given.

    Returns the last state and every objective. Gradients recompute each step instead of storing it.

    With `implicit`, the last state is taken for a fixed point, and differentiated by the implicit function theorem, in
    the memory of one step. That is right once the iteration has converged. The start and the objectives then get
    no gradient, and the state must hold only floats.
    """
    require_range("iterations", iterations, 0)
    if not implicit:
        return jax.lax.scan(jax.checkpoint(lambda current, _: step(current)), state, length=iterations)
    if not all(jnp.issubdtype(jnp.result_type(leaf), jnp.floating) for leaf in jax.tree.leaves(state)):
        raise InputError("implicit gradients need a state of floats; keep counters and indices out of it")
    last, objectives = jax.lax.stop_gradient(iterate(step, jax.lax.stop_gradient(state), iterations))
    point, unravel = ravel_pytree(last)

    def residual(x: Array) -> Array:
        return x - ravel_pytree(step(unravel(x))[0])[0]

    def series(linear: Callable[[Array], Array], right: Array) -> Array:
        """(I − J)⁻¹ as Σ Jᵏ, which converges as fast as the iteration itself."""
        return jax.lax.fori_loop(0, iterations, lambda _, x: x + right - linear(x), right)

    solve = functools.partial(jax.lax.custom_linear_solve, solve=series, transpose_solve=series)
    return unravel(jax.lax.custom_root(residual, point, lambda _, found: found, solve)), objectives


def iterate_on_host(step: Callable[[State], tuple[State, Array]], state: State, iterations: int) -> tuple[State, Array]:
    """`iterate` as a Python loop, in which each step can spread over the devices."""
    require_range("iterations", iterations, 0)
    objectives = []
    for _ in range(iterations):
        state, objective = step(state)
        objectives.append(objective)
    return state, jnp.array(objectives)


def sum_over(statistics: Callable[[Any], Sums], batches: Iterable[Any]) -> Sums:
    """Σ statistics(batch), leaf by leaf, with one batch in memory at a time and compensated rounding."""
    running = None
    for batch in batches:
        term = statistics(batch)
        running = _add(_zeros(term) if running is None else running, term)
    if running is None:
        raise InputError("there are no batches to sum over; pass a list, since a generator is spent after one pass")
    return running[0]


def sum_chunks(statistics: Callable[[Any], Sums], rows: Any, size: int) -> Sums:
    """`sum_over` as a scan over chunks of the leading axis. Rows of zeros fill the last, and must add nothing."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= size:
        return statistics(rows)
    chunks = -(-count // size)
    size = -(-count // chunks)

    def split(leaf: Array) -> Array:
        padding = [(0, chunks * size - count)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding).reshape(chunks, size, *leaf.shape[1:])

    stacked = jax.tree.map(split, rows)
    start = _zeros(jax.eval_shape(statistics, jax.tree.map(lambda leaf: leaf[0], stacked)))
    add = jax.checkpoint(lambda running, chunk: (_add(running, statistics(chunk)), None))
    return jax.lax.scan(add, start, stacked)[0][0]


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    """`vmap` for work that fills a CPU's cache with one row. There, two halves run side by side, a row at a time."""
    count = len(jax.tree.leaves(rows)[0])

    def in_turn(rows: Any) -> Any:
        parts = [part for part in (slice(count // 2), slice(count // 2, count)) if range(count)[part]]
        halves = [jax.lax.map(function, jax.tree.map(operator.itemgetter(part), rows)) for part in parts]
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *halves)

    return in_turn(rows) if jax.default_backend() == "cpu" else jax.vmap(function)(rows)


def for_device(size: int) -> int:
    """A chunk that fits a CPU's cache, or one large enough to fill an accelerator."""
    return size if jax.default_backend() == "cpu" else 16 * size


def _zeros(like: Any) -> tuple[Any, Any]:
    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), like)
    return zeros, zeros


@jax.jit
def _add(running: tuple[Any, Any], term: Any) -> tuple[Any, Any]:
    """One step of Kahan summation on (total, what rounding has lost)."""
    total, lost = running
    term = jax.tree.map(jnp.add, term, lost)
    new = jax.tree.map(jnp.add, total, term)
    return new, jax.tree.map(lambda t, n, old: jnp.where(jnp.isfinite(n), t - (n - old), 0), term, new, total)
