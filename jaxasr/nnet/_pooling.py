"""Pooling a network's outputs into states: output j joins state j mod `states` by a log-sum-exp."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._batches.tiling import in_tiles, rowwise
from jaxasr.core._devices.device import accelerated
from jaxasr.core._elementary import bounded_exp
from jaxasr.core._numerics import MOST_UNROLLED, log_add, logsumexp
from jaxasr.core._rounding import rounds

_TILE_CELLS = 2**21  # Frames × outputs.

Layer = Callable[[Array], Array]


def pooled(scores: Float[Array, "*rows outputs"], states: int) -> Float[Array, "*rows states"]:
    if scores.shape[-1] == states:
        return scores
    if scores.shape[-1] <= MOST_UNROLLED * states:
        return _pooled_slices(scores, states)
    groups, spare = divmod(scores.shape[-1], states)
    total = logsumexp(scores[..., : groups * states].reshape(*scores.shape[:-1], groups, states), -2)
    return total.at[..., :spare].set(log_add([total[..., :spare], scores[..., -spare:]])) if spare else total


def pooled_in_tiles(layer: Layer, x: Float[Array, "rows inputs"], outputs: int, states: int) -> Array:
    """`pooled(layer(x), states)`, for a few rows at a time on a CPU. A gradient keeps the whole table anyway."""

    def whole(layer: Layer, rows: Array) -> Array:
        return pooled(layer(rows), states)

    def tiled(layer: Layer, rows: Array) -> Array:
        return in_tiles(functools.partial(whole, layer), rows, round(len(rows) * outputs / _TILE_CELLS))

    # A rounded product has no forward derivative, which `rowwise` needs.
    return whole(layer, x) if accelerated() or rounds() else rowwise(tiled, differentiated=whole)(layer, x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _pooled_slices(scores: Array, states: int) -> Array:
    def of_states(first: int, end: int) -> Array:
        return log_add([scores[..., start : start + end - first] for start in range(first, scores.shape[-1], states)])

    spare = scores.shape[-1] % states  # So many states have one more output than the others.
    return jnp.concatenate([of_states(0, spare), of_states(spare, states)], -1) if spare else of_states(0, states)


@_pooled_slices.defjvp
def _(states: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Left to JAX, the gradient of each slice would be padded to the size of all the outputs."""
    (scores,), total = primals, _pooled_slices(primals[0], states)
    starts, finite = range(0, outputs := scores.shape[-1], states), jnp.where(total == -jnp.inf, 0, total)
    shares = bounded_exp(scores - jnp.concatenate([finite[..., : outputs - start] for start in starts], -1))
    *terms, last = jnp.split(shares * tangents[0], list(starts[1:]), -1)
    return total, sum(terms, jnp.pad(last, [(0, 0)] * (last.ndim - 1) + [(0, -outputs % states)]))
