"""Factorisations of stacks of small matrices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def each_matrix(function: Callable[..., Any], *stacks: Array) -> Any:
    """`function` of each matrix: one at a time on a CPU, and all at once elsewhere. `_dispatch.py` says why."""
    leading = stacks[0].shape[:-2]
    results = jax.lax.platform_dependent(
        *(stack.reshape(-1, *stack.shape[-2:]) for stack in stacks),
        cpu=lambda *flat: jax.lax.map(lambda own: function(*own), flat),
        default=jax.vmap(function),
    )
    return jax.tree.map(lambda leaf: leaf.reshape(*leading, *leaf.shape[1:]), results)


@jax.jit
def whiten(covariances: Array) -> tuple[Array, Array]:
    """L⁻¹ for each Σ = L Lᵀ, and the logarithm of its Gaussian's normaliser."""

    def one(covariance: Array) -> tuple[Array, Array]:
        factor = _cholesky(covariance)
        whitener = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(factor)), lower=True)
        return whitener, jnp.log(jnp.sqrt(2 * jnp.pi) * jnp.diagonal(factor)).sum()

    return each_matrix(one, covariances)


def _cholesky(covariance: Array) -> Array:
    """JAX returns NaN for a matrix that is not positive definite, so such a one gets a loaded diagonal."""
    fixed = jax.lax.stop_gradient(covariance)
    failed, diagonal = jnp.isnan(jnp.linalg.cholesky(fixed)).any(), jnp.diagonal(fixed)
    # By Gershgorin's theorem this is enough, whatever the matrix.
    enough = jnp.maximum(jnp.abs(fixed).sum(1) - 2 * diagonal, 0) + 1e-4 * jnp.abs(diagonal) + 1e-20
    return jnp.linalg.cholesky(covariance + jnp.diag(failed * enough))


def from_blocks(parts: Float[Array, "... blocks size"]) -> Float[Array, "... dim"]:
    return parts.mT.reshape(*parts.shape[:-2], -1)


def whole_matrices(parts: Float[Array, "components blocks size size"]) -> Float[Array, "components dim dim"]:
    components, blocks, size, _ = parts.shape
    spread = parts.transpose(0, 2, 1, 3)[..., None] * jnp.eye(blocks)[:, None]
    return spread.reshape(components, size * blocks, size * blocks)
