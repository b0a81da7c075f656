"""SPLICE (Droppo, Deng and Acero, 2001): a correction for each region of the noisy features."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._linalg import from_blocks, whole_matrices
from jaxasr.core._numerics import einsum, matmul
from jaxasr.enhance.stereo._joint import quarters, regression
from jaxasr.enhance.stereo._mapping import PiecewiseLinear
from jaxasr.enhance.stereo._pairs import Pairs, sum_pairs
from jaxasr.mixtures import BlockGMM, DiagonalGMM, Mixture, Moments


def splice(regions: Mixture, data: Pairs, *, affine: bool = True, prior: ArrayLike = 1.0) -> PiecewiseLinear:
    """Least squares for eq. 21 in each region, weighted by its posteriors. Without `affine`, every A_s is I.

    Each region also counts `prior` frames that need just the mean correction, and so falls back to it.
    """
    require_range("prior", prior, 0, above=True)
    return _splice(regions, data, prior, affine)


@jax.jit(static_argnums=3)
def _splice(regions: Mixture, data: Pairs, prior: Array, affine: bool) -> PiecewiseLinear:
    corrections, dim = data.clean - data.noisy, data.clean.shape[1]
    means, variances = (
        jnp.column_stack([jnp.broadcast_to(common, own.shape), own])
        for common, own in ((corrections.mean(0), regions.means), (corrections.var(0), regions.deviations() ** 2))
    )
    fallback = BlockGMM.like(DiagonalGMM(regions.log_weights, means, variances + 1e-10), 1 if affine else dim)

    def sums(clean: Array, noisy: Array, weights: Array) -> Moments:
        return fallback.moments(jnp.column_stack([clean - noisy, noisy]), regions.posteriors(noisy) * weights)

    mass, first, second, _ = sum_pairs(sums, Frames(data.joint))
    joint = fallback.update(
        Moments(mass + prior, first, second + prior * fallback.covariances), 1e-4 * variances.min(0) + 1e-10
    )
    (own, _), (cross, inputs) = quarters(joint)
    gains = regression(inputs, cross) if affine else jnp.zeros_like(cross)
    slopes, (correction, noisy) = whole_matrices(gains), jnp.split(joint.means, 2, axis=1)
    left = from_blocks(jnp.diagonal(own - matmul(gains, cross), axis1=-2, axis2=-1)).clip(0)
    return PiecewiseLinear(regions, jnp.eye(dim) + slopes, correction - einsum("sde,se->sd", slopes, noisy), left)
