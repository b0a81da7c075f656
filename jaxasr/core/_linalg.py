"""Factorisations of stacks of small matrices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._devices.device import accelerated


def each_matrix(function: Callable[..., Any], *stacks: Array) -> Any:
    """Apply `function` to each matrix of the stacks: one at a time on a CPU, and all at once elsewhere.

    Batched LAPACK calls can deadlock on a CPU, as `_dispatch.py` explains.
    """
    leading = stacks[0].shape[:-2]
    flat = [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks]
    results = jax.vmap(function)(*flat) if accelerated() else jax.lax.map(lambda matrices: function(*matrices), flat)
    return jax.tree.map(lambda leaf: leaf.reshape(*leading, *leaf.shape[1:]), results)


@jax.jit
def whiten(covariances: Array) -> tuple[Array, Array]:
    """Return the whitening matrix L⁻¹ of each covariance Σ = L Lᵀ, and its Gaussian's log normaliser, ½ log |2πΣ|."""

    def one(covariance: Array) -> tuple[Array, Array]:
        factor = _cholesky(covariance)
        whitener = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(factor)), lower=True)
        return whitener, jnp.log(jnp.sqrt(2 * jnp.pi) * jnp.diagonal(factor)).sum()

    return each_matrix(one, covariances)


def _cholesky(covariance: Array) -> Array:
    """The Cholesky factor, with diagonal loading if the matrix is not positive definite, where JAX would return NaN."""
    fixed = jax.lax.stop_gradient(covariance)
    failed, diagonal = jnp.isnan(jnp.linalg.cholesky(fixed)).any(), jnp.diagonal(fixed)
    # By Gershgorin's theorem, this much loading makes any symmetric matrix positive definite.
    loading = jnp.maximum(jnp.abs(fixed).sum(1) - 2 * diagonal, 0) + 1e-4 * jnp.abs(diagonal) + 1e-20
    return jnp.linalg.cholesky(covariance + jnp.diag(failed * loading))


def from_blocks(by_block: Float[Array, "... blocks size"]) -> Float[Array, "... dim"]:
    """Interleave blocks into whole vectors, in which dimension d comes from block d mod `blocks`."""
    return by_block.mT.reshape(*by_block.shape[:-2], -1)


def whole_matrices(by_block: Float[Array, "components blocks size size"]) -> Float[Array, "components dim dim"]:
    """Expand blocks into whole matrices, interleaved as in `from_blocks`, with zeros between different blocks."""
    components, blocks, size, _ = by_block.shape
    spread = by_block.transpose(0, 2, 1, 3)[..., None] * jnp.eye(blocks)[:, None]
    return spread.reshape(components, size * blocks, size * blocks)
