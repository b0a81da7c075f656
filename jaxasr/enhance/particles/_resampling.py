"""Resamplers. From a key and normalised weights, each gives every child's parent, or its share of each parent."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray


def residual(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Residual resampling: each of J particles gets ⌊J w⌋ children, and the rest are drawn from the remainders.

    This is the paper's resampler (section 2.4).

    Args:
        key: The source of the random draws.
        weights: The normalised weights w, of shape (particles,). A particle of weight zero is never chosen.

    Returns:
        The index of each child's parent, of shape (particles,).

    Example:
        >>> enhance.particles.residual(jax.random.key(0), jnp.array([0.5, 0.0, 0.25, 0.25])).tolist()
        [0, 0, 2, 3]
    """
    count = len(weights)
    copies = jnp.floor(count * weights)
    places = jnp.arange(count)
    copied = jnp.searchsorted(jnp.cumsum(copies), places, side="right", method="compare_all")
    return jnp.where(copied < count, copied, multinomial(key, count * weights - copies))


def systematic(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Systematic resampling: one draw places J evenly spaced points on the cumulative weights (Kitagawa, 1996).

    Each of the J particles therefore gets ⌊J w⌋ or ⌈J w⌉ children.

    Args:
        key: The source of the random draw.
        weights: The normalised weights w, of shape (particles,). A particle of weight zero is never chosen.

    Returns:
        The index of each child's parent, of shape (particles,).
    """
    count = len(weights)
    return invert(weights, (jnp.arange(count) + jax.random.uniform(key)) / count)


def multinomial(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Int[Array, " particles"]:
    """Multinomial resampling: each child's parent is drawn independently, in proportion to the weights.

    Args:
        key: The source of the random draws.
        weights: The normalised weights, of shape (particles,). A particle of weight zero is never chosen.

    Returns:
        The index of each child's parent, of shape (particles,).
    """
    return invert(weights, jax.random.uniform(key, weights.shape))


def blended(key: PRNGKeyArray, weights: Float[Array, " particles"]) -> Float[Array, "children parents"]:
    """Differentiable resampling, in which a child is a weighted merge of parents and not a copy of one.

    The cumulative weights are cut into J equal intervals, and child j merges the parents that fall in interval j. That
    is `systematic` averaged over its draw, so the filter's output is continuous in the weights. The cloud keeps its
    weighted mean and variance exactly. The bias is in its shape: a child of several parents is one Gaussian.

    Args:
        key: Unused, since this resampler is deterministic.
        weights: The normalised weights, of shape (particles,).

    Returns:
        Each child's share of each parent, as a (children, parents) matrix whose rows sum to one.

    Example:
        >>> enhance.particles.blended(jax.random.key(0), jnp.array([0.75, 0.25])).tolist()
        [[1.0, 0.0], [0.5, 0.5]]
    """
    count = len(weights)
    covered = jnp.clip(count * jnp.cumsum(weights) - jnp.arange(count)[:, None], 0, 1)
    return jnp.diff(covered, axis=1, prepend=0)


def invert(weights: Float[Array, " count"], points: Float[Array, "*points"]) -> Int[Array, "*points"]:
    """The inverse of the cumulative weights: the index on which each point of the unit interval falls.

    However the sums round, the index is in range and its weight is not zero.
    """
    edges = jax.lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0))
    return ((edges <= points[..., None] * edges[-1]) & (edges < edges[-1])).sum(-1)
