"""Running an iterative algorithm, and accumulating statistics over more data than fits in memory."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxasr.core._checks import require_range
from jaxasr.core._devices.compiling import is_traced
from jaxasr.core._devices.device import accelerated
from jaxasr.core._errors import InputError

State = TypeVar("State")
Sums = TypeVar("Sums")


def iterate(
    step: Callable[[State], tuple[State, Array]], state: State, iterations: int, *, implicit: bool = False
) -> tuple[State, Array]:
    """Run an iterative algorithm, such as EM, for a fixed number of steps in one `jax.lax.scan`.

    The result is differentiable. The backward pass recomputes each step instead of storing its intermediate values.

    Args:
        step: Takes a state, and returns the next state and the objective of the state that it was given.
        state: The initial state, which may be any pytree of arrays.
        iterations: The number of steps.
        implicit: Treat the last state as a fixed point, and differentiate it by the implicit function theorem, in the
            memory of one step. This is correct once the iteration has converged. The initial state and the objectives
            then get no gradient, and the state must hold only floats.

    Returns:
        The last state, and the objectives of all steps, of shape (iterations,).

    Example:
        Newton's method for the square root of 2, with the residual as its objective:

        >>> root, residuals = jaxasr.iterate(lambda x: ((x + 2 / x) / 2, x**2 - 2), jnp.array(1.0), 5)
        >>> round(float(root), 4), residuals[:2].tolist()
        (1.4142, [-1.0, 0.25])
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
        """Apply (I − J)⁻¹ as the Neumann series Σ Jᵏ, which converges as fast as the iteration itself."""
        return jax.lax.fori_loop(0, iterations, lambda _, x: x + right - linear(x), right)

    solve = functools.partial(jax.lax.custom_linear_solve, solve=series, transpose_solve=series)
    return unravel(jax.lax.custom_root(residual, point, lambda _, found: found, solve)), objectives


def iterate_on_host(step: Callable[[State], tuple[State, Array]], state: State, iterations: int) -> tuple[State, Array]:
    """Run `iterate` as a Python loop, so that each step can shard its data over the devices."""
    require_range("iterations", iterations, 0)
    objectives = []
    for _ in range(iterations):
        state, objective = step(state)
        objectives.append(objective)
    return state, jnp.array(objectives)


def sum_over(statistics: Callable[[Any], Sums], batches: Iterable[Any]) -> Sums:
    """Accumulate statistics over batches, holding one batch in memory at a time.

    It uses Kahan summation, so the rounding error does not grow with the number of batches.

    Args:
        statistics: Takes a batch and returns a pytree of arrays, with the same shapes for every batch.
        batches: An iterable of at least one batch. It is read once.

    Returns:
        The sum of `statistics(batch)` over the batches, leaf by leaf.

    Example:
        >>> batches = [jnp.array([1.0, 2.0]), jnp.array([6.0])]
        >>> total, count = jaxasr.sum_over(lambda batch: (batch.sum(), jnp.ones_like(batch).sum()), batches)
        >>> float(total / count)
        3.0
    """
    running = None
    for batch in batches:
        term = statistics(batch)
        running = _add(_zeros(term) if running is None else running, term)
    if running is None:
        raise InputError("there are no batches to sum over; pass a list, since a generator is spent after one pass")
    return running[0]


def sum_of(terms: Iterable[Sums]) -> Sums:
    """The sum of batches' statistics. Unless they are traced, the host adds them, in float64 and with no program."""
    if (first := next(stream := iter(terms), None)) is None or is_traced(first):
        return sum_over(lambda term: term, [] if first is None else itertools.chain([first], stream))
    totals = jax.tree.map(lambda leaf: leaf.astype(np.result_type(leaf, np.int64)), jax.device_get(first))
    for term in stream:
        totals = jax.tree.map(np.add, totals, jax.device_get(term))
    return jax.device_put(jax.tree.map(lambda total, like: np.asarray(total, like.dtype), totals, first))


def sum_chunks(statistics: Callable[[Any], Sums], rows: Any, size: int) -> Sums:
    """Like `sum_over`, but as a scan over chunks of at most `size` rows of the leading axis of `rows`.

    The last chunk is padded with rows of zeros, which must add nothing to the statistics.
    """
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
    """Like `vmap`, for a function whose work on one row already fills a CPU's cache.

    On a CPU the two halves of the batch run concurrently, each a row at a time. Elsewhere this is `vmap`.
    """
    count = len(jax.tree.leaves(rows)[0])

    def in_turn(rows: Any) -> Any:
        spans = [span for span in (slice(count // 2), slice(count // 2, count)) if range(count)[span]]
        halves = [jax.lax.map(function, jax.tree.map(operator.itemgetter(span), rows)) for span in spans]
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *halves)

    return jax.vmap(function)(rows) if accelerated() else in_turn(rows)


def _zeros(like: Any) -> tuple[Any, Any]:
    zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)
    return zeros, zeros


@jax.jit
def _add(running: tuple[Any, Any], term: Any) -> tuple[Any, Any]:
    """One step of Kahan summation. `running` holds the total and the rounding error that is still to be added."""
    total, lost = running
    term = jax.tree.map(jnp.add, term, lost)
    new = jax.tree.map(jnp.add, total, term)
    return new, jax.tree.map(lambda t, n, old: jnp.where(jnp.isfinite(n), t - (n - old), 0), term, new, total)
