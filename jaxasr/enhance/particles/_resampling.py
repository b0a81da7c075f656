"""Resamplers. From a key and normalised weights, each gives every new particle's parent, or its shares of all."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray


def residual(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Give each particle ⌊J w⌋ children, and draw the rest from what is left of the weights (section 2.4)."""
    count = len(weights)
    sure = jnp.floor(count * weights)
    places = jnp.arange(count)
    certain = jnp.searchsorted(jnp.cumsum(sure), places, side="right", method="compare_all")
    return jnp.where(places < sure.sum(), certain, multinomial(key, count * weights - sure))


def systematic(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """One draw places J evenly spaced points, so each particle gets ⌊J w⌋ or ⌈J w⌉ children (Kitagawa, 1996)."""
    count = len(weights)
    return invert(weights, (jnp.arange(count) + jax.random.uniform(key)) / count)


def multinomial(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Draw every parent independently."""
    return invert(weights, jax.random.uniform(key, weights.shape))


def blended(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Float[Array, "children parents"]:
    """Differentiable resampling. Child j merges the parents in the jth J-th of the weights' running sum.

    That is `systematic`, averaged over its draw, so the filter's output is continuous in the weights. The cloud keeps
    its weighted mean and variance exactly. The bias is in its shape: a child of several parents is one Gaussian.
    """
    count = len(weights)
    covered = jnp.clip(count * jnp.cumsum(weights) - jnp.arange(count)[:, None], 0, 1)
    return jnp.diff(covered, axis=1, prepend=0)


def invert(weights: Float[Array, " count"], points: Float[Array, "*points"]) -> Int[Array, "*points"]:
    """The index under each point of [0, 1]. However the sums round, it is in range and its weight is not zero."""
    edges = jax.lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0))
    index = (edges <= points[..., None] * edges[-1]).sum(-1)
    return jnp.minimum(index, jnp.argmax(edges))
