"""The maximum likelihood linear transform (MLLT), or global semi-tied covariance (Gopinath, 1998; Gales, 1999).

It is a square transform of the features under which Gaussians with diagonal covariances fit best.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.adapt._rows import maximize
from jaxasr.core._numerics import einsum, matmul
from jaxasr.features import Affine
from jaxasr.hmm import aligned
from jaxasr.mixtures import DiagonalGMM

__all__ = ["step"]

_SWEEPS = 20
_RIDGE = 1e-3  # This multiple of the identity is added to the statistics, in case a feature is constant.


@jax.jit
def step(
    transform: Affine, mixture: DiagonalGMM, blocks: aligned.Blocks, floor: ArrayLike
) -> tuple[Affine, DiagonalGMM, Float[Array, ""]]:
    """Re-estimate the MLLT transform, and then the GMMs that model its output.

    Args:
        transform: The current square transform. Start from the identity.
        mixture: The GMMs of the transformed frames, with means of shape (states, components, dim).
        blocks: The untransformed training frames, grouped by their HMM states with `hmm.aligned.by_state`.
        floor: The variance floor, as a number or with shape (dim,).

    Returns:
        The new transform, the new GMMs, and the log-likelihood per frame of the old pair, which no step lowers.
    """
    transformed = blocks._replace(rows=transform.rows(blocks.rows))

    def of_block(gmm: DiagonalGMM, x: Array, weights: Array) -> tuple[Any, Any]:
        posteriors, centre = gmm.posteriors(x) * weights[:, None], gmm.means.mean(0)
        x, means = x - centre, gmm.means - centre
        weighted = posteriors[:, :, None] * x[:, None]
        cross = (weighted.sum(0) - posteriors.sum(0)[:, None] * means / 2)[:, :, None] * means[:, None]
        scatters = einsum("tki,tj->kij", weighted, x) - cross - cross.swapaxes(1, 2)
        return scatters, ((weights * gmm.log_likelihood(x + centre)).sum(), weights.sum())

    scatters, (score, count) = aligned.sum_blocks(of_block, mixture, transformed)
    identity = jnp.eye(len(transform.matrix))
    grams = einsum("skd,skij->dij", 1 / mixture.variances, scatters) + _RIDGE * identity
    change = Affine(maximize(identity, count, 0 * identity, grams, _SWEEPS))
    moved = dataclasses.replace(mixture, means=matmul(mixture.means, change.matrix.T))
    mixture, _ = aligned.step(moved, transformed._replace(rows=change.rows(transformed.rows)), floor)
    return transform.then(change), mixture, score / count + jnp.linalg.slogdet(transform.matrix)[1]
