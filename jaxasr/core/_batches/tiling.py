"""Working through rows in tiles, so that a wide table of intermediate values stays in a CPU's cache.

Beyond 32 MiB the allocator also maps such a table anew in every call, which can take longer than filling it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

RowFunction = Callable[[Any, Array], Array]


def rowwise(function: RowFunction, differentiated: RowFunction | None = None) -> RowFunction:
    """`function(parameters, rows)`, for which `vmap` over the rows alone joins the batch into one array of rows.

    The function then sees how many rows there really are. Each row of its result must depend on that row of the input
    alone. Derivatives are taken of `differentiated`, if that computes the same in another way.
    """
    joining = jax.custom_batching.custom_vmap(function)

    @joining.def_vmap
    def _(size: int, batched: Any, parameters: Any, rows: Array) -> tuple[Array, bool]:
        if any(jax.tree.leaves(batched[0])):
            return jax.vmap(function, jax.tree.map(lambda flag: 0 if flag else None, batched))(parameters, rows), True
        result = joining(parameters, jax.lax.collapse(rows, 0, 2))
        return result.reshape(*rows.shape[:2], *result.shape[1:]), True

    joined = jax.custom_jvp(lambda parameters, rows: joining(parameters, rows))
    joined.defjvp(functools.partial(jax.jvp, differentiated or function))
    return joined


def in_tiles(function: Callable[[Array], Array], rows: Array, tiles: int) -> Array:
    """`function(rows)` for a function of each row alone, in about this many equal parts."""
    if min(tiles, len(rows)) <= 1:
        return function(rows)
    return jax.lax.collapse(map_parts(function, split_rows(rows, -(-len(rows) // tiles))), 0, 2)[: len(rows)]


def split_rows(rows: Array, size: int) -> Array:
    """Cut the leading axis into parts of `size`. Copies of the last row fill the last part."""
    spare = jnp.broadcast_to(rows[-1], (-len(rows) % size, *rows.shape[1:]))
    return jnp.concatenate([rows, spare]).reshape(-1, size, *rows.shape[1:])


def map_parts(function: Callable[[Any], Array], parts: Any) -> Array:
    """`jax.lax.map` whose gradient stores no part's intermediate values."""
    if len(jax.tree.leaves(parts)[0]) == 1:
        return function(jax.tree.map(lambda leaf: leaf[0], parts))[None]
    return jax.lax.map(jax.checkpoint(function), parts)
