"""The maximum likelihood linear transform, which makes diagonal covariances fit (Gopinath, 1998; Gales, 1999)."""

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
_RIDGE = 1e-3  # Frames of the identity, for features that are constant.


@jax.jit
def step(
    transform: Affine, mixture: DiagonalGMM, blocks: aligned.Blocks, floor: ArrayLike
) -> tuple[Affine, DiagonalGMM, Float[Array, ""]]:
    """Re-estimate the square `transform` of the blocks' rows, and then the mixtures, which model its output.

    Also returns the log-likelihood per frame of the old pair, which no step lowers. Start from the identity.
    """
    heard = blocks._replace(rows=transform.rows(blocks.rows))

    def of_block(own: DiagonalGMM, x: Array, weights: Array) -> tuple[Any, Any]:
        posteriors, centre = own.posteriors(x) * weights[:, None], own.means.mean(0)
        x, means = x - centre, own.means - centre
        weighted = posteriors[:, :, None] * x[:, None]
        cross = (weighted.sum(0) - posteriors.sum(0)[:, None] * means / 2)[:, :, None] * means[:, None]
        scatters = einsum("tki,tj->kij", weighted, x) - cross - cross.swapaxes(1, 2)
        return scatters, ((weights * own.log_likelihood(x + centre)).sum(), weights.sum())

    scatters, (score, count) = aligned.sum_blocks(of_block, mixture, heard)
    identity = jnp.eye(len(transform.matrix))
    grams = einsum("skd,skij->dij", 1 / mixture.variances, scatters) + _RIDGE * identity
    change = Affine(maximize(identity, count, 0 * identity, grams, _SWEEPS))
    moved = dataclasses.replace(mixture, means=matmul(mixture.means, change.matrix.T))
    mixture, _ = aligned.step(moved, heard._replace(rows=change.rows(heard.rows)), floor)
    return transform.then(change), mixture, score / count + jnp.linalg.slogdet(transform.matrix)[1]
