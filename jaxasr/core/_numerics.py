"""Arithmetic that is safe at zero and −∞, and exact on a TPU."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

LEAST_COUNT = 1e-3  # A component or state with less occupancy than this keeps its parameters.

Setting: TypeAlias = Any
"""A numeric setting: given as a number or an array, and held as a float array by `as_float`."""


def as_float(value: Any) -> Array:
    """An array of JAX's default float type, so that a setting is a leaf and never causes a compilation."""
    return jnp.asarray(value, dtype=float)


def matmul(a: ArrayLike, b: ArrayLike) -> Array:
    return jnp.matmul(a, b, precision="highest")


def einsum(subscripts: str, *operands: ArrayLike) -> Array:
    return jnp.einsum(subscripts, *operands, precision="highest")


def safe_log(x: Array) -> Array:
    """The logarithm, with zero gradient where it is −∞."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x)))


def safe_sqrt(x: Array) -> Array:
    """The square root, with zero gradient at zero."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def peak(x: Array, axis: int) -> Array:
    """A constant to subtract before `exp`: the maximum, or zero if all are −∞. Keeps the axis."""
    top = jnp.max(jax.lax.stop_gradient(x), axis, keepdims=True)
    return jnp.where(top == -jnp.inf, 0, top)


def logsumexp(x: Array, axis: int = -1) -> Array:
    """log Σ exp x. Over nothing but −∞ it is −∞, with zero gradient."""
    top = peak(x, axis)
    return safe_log(jnp.exp(x - top).sum(axis)) + top.squeeze(axis)


def normalize_logs(x: Array, axis: int = -1) -> tuple[Array, Array]:
    """The softmax of `x` and its `logsumexp`. Over nothing but −∞ they are zeros and −∞."""
    top = peak(x, axis)
    scaled = jnp.exp(x - top)
    total = scaled.sum(axis, keepdims=True)
    return scaled * (1 / jnp.where(total == 0, 1, total)), (safe_log(total) + top).squeeze(axis)


def weighted_moments(x: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and variance of rows. Rows of zero weight may hold anything; no weight at all gives zeros."""
    total = weights.sum()
    share = (weights / jnp.where(total == 0, 1, total))[:, None]
    x = jnp.where(weights[:, None] != 0, x, 0)
    mean = (share * x).sum(0)
    return mean, (share * (x - mean) ** 2).sum(0)


def fft_size(window_samples: int) -> int:
    return 1 << (window_samples - 1).bit_length()
