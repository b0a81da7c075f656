"""Resamplers. Each takes a key and normalised weights, and returns the parent of every new particle."""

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


def invert(weights: Float[Array, " count"], points: Float[Array, "*points"]) -> Int[Array, "*points"]:
    """The index under each point of [0, 1]. However the sums round, it is in range and its weight is not zero."""
    edges = jax.lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0))
    index = (edges <= points[..., None] * edges[-1]).sum(-1)
    return jnp.minimum(index, jnp.argmax(edges))
