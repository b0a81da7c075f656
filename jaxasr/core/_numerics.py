"""Arithmetic whose gradients are finite at zero and −∞, and that keeps its full precision on a TPU."""

import functools
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxasr.core._devices.device import accelerated
from jaxasr.core._elementary import bounded_exp, larger

LEAST_COUNT = 1e-3  # A component or state with less occupancy than this keeps its parameters.
FEW = 8  # A reduction over no more terms than this is faster written out.
MOST_UNROLLED = 32  # The same for `log_add` over a leading axis, where each term is contiguous.

Setting: TypeAlias = Any
"""A numeric setting: given as a number or an array, and held as a float array by `as_float`."""


def as_float(value: Any) -> Array:
    """Convert to JAX's default float type, so that a setting is a pytree leaf and a new value needs no compilation."""
    if isinstance(value, np.ndarray | np.generic | float | int):
        return jax.device_put(np.array(value, jnp.result_type(float)))  # `jnp.asarray` would compile for each shape.
    return jnp.asarray(value, dtype=float)


def matmul(a: ArrayLike, b: ArrayLike) -> Array:
    """The matrix product at the highest precision, which a TPU would otherwise round to bfloat16."""
    return jnp.matmul(a, b, precision="highest")


def einsum(subscripts: str, *operands: ArrayLike) -> Array:
    """`jnp.einsum` at the highest precision, like `matmul`."""
    return jnp.einsum(subscripts, *operands, precision="highest")


def segment_sum(rows: Array, segments: Array, count: int) -> Array:
    """`jax.ops.segment_sum`. On an accelerator it is a product, since atomic additions would not repeat bit for bit."""
    if not accelerated():
        return jax.ops.segment_sum(rows, segments, count)
    members, flat = jax.nn.one_hot(segments, count, dtype=rows.dtype, axis=0), rows.reshape(len(rows), -1)
    finite = jnp.isfinite(flat).all(1, keepdims=True)  # A product would pass one segment's NaN on to all.
    sums = jnp.where(matmul(members, ~finite) > 0, jnp.nan, matmul(members, jnp.where(finite, flat, 0)))
    return sums.reshape(count, *rows.shape[1:])


def safe_log(x: Array) -> Array:
    """The logarithm, with zero gradient where it is −∞."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x)))


def safe_sqrt(x: Array) -> Array:
    """The square root, with zero gradient at zero."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def peak(x: Array, axis: int) -> Array:
    """The constant to subtract before `exp`: the maximum along `axis`, or zero if all are −∞. The axis is kept."""
    top = jnp.max(jax.lax.stop_gradient(x), axis, keepdims=True)
    return jnp.where(top == -jnp.inf, 0, top)


def logsumexp(x: Array, axis: int = -1) -> Array:
    """Compute log Σ exp x along `axis`. If all terms are −∞, the result is −∞ with zero gradient."""
    if 0 < x.shape[axis] <= FEW:
        return log_add(list(jnp.unstack(x, axis=axis)))
    top = peak(x, axis)
    return safe_log(bounded_exp(x - top).sum(axis)) + top.squeeze(axis)


@jax.custom_jvp
def log_add(terms: list[Array]) -> Array:
    """`logsumexp` of a few arrays of one shape. It fuses into one loop, where a reduction over a short axis is slow."""
    return terms[0] if len(terms) == 1 else _shares(terms)[1]


@log_add.defjvp
def _(primals: tuple[list[Array]], tangents: tuple[list[Array]]) -> tuple[Array, Array]:
    shares, total = _shares(*primals)
    return total, functools.reduce(jnp.add, map(jnp.multiply, shares, *tangents))


def _shares(terms: list[Array]) -> tuple[list[Array], Array]:
    top = functools.reduce(larger, jax.lax.stop_gradient(terms))
    top = jnp.where(top == -jnp.inf, 0, top)
    total = functools.reduce(jnp.add, scaled := [bounded_exp(term - top) for term in terms])
    inverse = 1 / jnp.where(total == 0, 1, total)
    return [term * inverse for term in scaled], safe_log(total) + top


def normalize_logs(x: Array, axis: int = -1) -> tuple[Array, Array]:
    """Return the softmax of `x` and its `logsumexp` along `axis`. If all terms are −∞, they are zeros and −∞."""
    top = peak(x, axis)
    scaled = bounded_exp(x - top)
    total = scaled.sum(axis, keepdims=True)
    return scaled * (1 / jnp.where(total == 0, 1, total)), (safe_log(total) + top).squeeze(axis)


def weighted_moments(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean and variance of the rows of `x`.

    Rows of zero weight may hold anything, even NaN. If all weights are zero, both results are zero.
    """
    total = weights.sum()
    share = (weights / jnp.where(total == 0, 1, total))[:, None]
    x = jnp.where(weights[:, None] != 0, x, 0)
    mean = (share * x).sum(0)
    return mean, (share * (x - mean) ** 2).sum(0)


def fft_size(window_samples: int) -> int:
    """The smallest power of two that holds a window of this many samples."""
    return 1 << (window_samples - 1).bit_length()
