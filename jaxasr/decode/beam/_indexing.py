"""The gathers and scatters of the beam search. An accelerator pays for each index, whatever the length of its row."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, Float, Int

from jaxasr.core._devices.device import accelerated
from jaxasr.core._numerics import matmul

_IN_BOUNDS: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_RUN = 32


def take(array: Any, indices: Any) -> Any:
    if isinstance(array, np.ndarray):
        return array[indices]
    if accelerated():
        return _gathered(array, indices)
    # On a CPU, a loop into which XLA fuses a gather is not vectorised. Keeping them apart saves a quarter of a step.
    with set_xla_metadata(inlineable="false"):
        return jax.jit(_gathered)(array, indices)


def _gathered(array: Array, indices: Array) -> Array:
    return array.at[indices].get(**_IN_BOUNDS)


def hashed(keys: Any) -> Any:
    """Scramble unsigned integers into 31 bits, of which any low ones make a hash."""
    keys = (keys ^ (keys >> 15)) * np.uint32(0x2C1B3C6D)
    return ((keys ^ (keys >> 16)) >> 1).astype(np.int32)


def table_of(*columns: Array) -> Callable[[Array], Sequence[Array]]:
    """A function that reads all these columns at some indices. On an accelerator that is one gather of whole rows."""

    if not accelerated():
        return lambda indices: [take(column, indices) for column in columns]
    words = [_as_words(column) for column in columns]
    rows, ends = jnp.concatenate(words, 1), np.cumsum([own.shape[1] for own in words])

    def read(indices: Array) -> Sequence[Array]:
        parts = jnp.split(take(rows, indices), ends[:-1], -1)
        return [_from_words(part, column.dtype) for part, column in zip(parts, columns, strict=True)]

    return read


def scattered(values: Array, places: Array, kept: Array, size: int) -> Array:
    """An array of −1, with the kept values at their places, which must differ. The others get places beyond its end."""
    places = jnp.where(kept & (places < size), places, size + jnp.arange(len(places), dtype=places.dtype))
    empty = jnp.full(size + len(places), -1, values.dtype)
    return empty.at[places].set(values, unique_indices=True, **_IN_BOUNDS)[:size]


def last_of_each(
    groups: Int[Array, " items"], kept: Array, size: int, scores: Float[Array, " items"] | None = None
) -> Array:
    """For each of `size` groups, the last of its kept items that have its best score, or −1 if it has none.

    A CPU writes the items in turn. On an accelerator the writes to one place would queue, so it sorts them first.
    """
    items = jnp.arange(len(groups), dtype=jnp.int32)
    if accelerated():
        keys = jnp.where(kept, groups, size), *([] if scores is None else [scores]), items
        groups, *_, items = jax.lax.sort(keys, num_keys=len(keys), is_stable=False)
        return scattered(items, groups, groups != jnp.append(groups[1:], size), size)

    def maxima(values: Array, least: float) -> Array:
        return jnp.full(size, least, values.dtype).at[groups].max(jnp.where(kept, values, least), **_IN_BOUNDS)

    if scores is not None:
        kept &= scores == take(maxima(scores, -jnp.inf), groups)
    return maxima(items, -1)


def running_sum(values: Array) -> Array:
    """`cumsum` of small whole numbers. Within each run it is a product with a triangle, which is twice as fast."""
    runs = jnp.pad(values, (0, -len(values) % _RUN)).reshape(-1, _RUN).astype(jnp.float32)
    within = matmul(runs, np.tri(_RUN, dtype=np.float32).T).astype(jnp.int32)
    return (within + (jnp.cumsum(within[:, -1], dtype=jnp.int32) - within[:, -1])[:, None]).ravel()[: len(values)]


def _as_words(column: Array) -> Int[Array, "rows words"]:
    words = column.astype(jnp.int32) if column.dtype.itemsize < 4 else jax.lax.bitcast_convert_type(column, jnp.int32)
    return words.reshape(len(column), -1)


def _from_words(words: Array, kind: np.dtype) -> Array:
    words = words if kind.itemsize > 4 else words[..., 0]
    return words.astype(kind) if kind.itemsize < 4 else jax.lax.bitcast_convert_type(words, kind)
