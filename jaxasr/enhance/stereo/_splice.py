"""SPLICE (Droppo, Deng and Acero, 2001): a learned correction for each region of the noisy feature space."""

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
    """Train a SPLICE mapping (Droppo, Deng and Acero, 2001), by posterior-weighted least squares for eq. 21.

    Args:
        regions: A mixture that was trained on the noisy frames. Each of its components gets a correction.
        data: The stereo data.
        affine: Whether each region has a matrix A_s as well as a bias. If false, every A_s is the identity.
        prior: Each region also counts this many frames that need only the mean correction of all the data, so a region
            with little data falls back to that correction.

    Example:
        >>> clean = jnp.array([[-1.0], [0.0], [1.0]])
        >>> region = mixtures.DiagonalGMM(jnp.zeros(1), jnp.full((1, 1), 2.0), jnp.ones((1, 1)))
        >>> mapping = enhance.stereo.splice(region, enhance.stereo.Pairs(clean, clean + 2), affine=False)
        >>> round(mapping(jaxasr.Frames(jnp.array([[5.0]]))).values.item(), 3)
        3.0
    """
    require_range("prior", prior, 0, above=True)
    return _splice(regions, data, prior, affine)


@jax.jit(static_argnums=3)
def _splice(regions: Mixture, data: Pairs, prior: Array, affine: bool) -> PiecewiseLinear:
    corrections, dim = data.clean - data.noisy, data.clean.shape[1]
    means, variances = (
        jnp.column_stack([jnp.broadcast_to(common, local.shape), local])
        for common, local in ((corrections.mean(0), regions.means), (corrections.var(0), regions.deviations() ** 2))
    )
    fallback = BlockGMM.like(DiagonalGMM(regions.log_weights, means, variances + 1e-10), 1 if affine else dim)

    def sums(clean: Array, noisy: Array, weights: Array) -> Moments:
        return fallback.moments(jnp.column_stack([clean - noisy, noisy]), regions.posteriors(noisy) * weights)

    mass, first, second, _ = sum_pairs(sums, Frames(data.joint))
    joint = fallback.update(
        Moments(mass + prior, first, second + prior * fallback.covariances), 1e-4 * variances.min(0) + 1e-10
    )
    (outputs, _), (cross, inputs) = quarters(joint)
    gains = regression(inputs, cross) if affine else jnp.zeros_like(cross)
    slopes, (correction, noisy) = whole_matrices(gains), jnp.split(joint.means, 2, axis=1)
    errors = from_blocks(jnp.diagonal(outputs - matmul(gains, cross), axis1=-2, axis2=-1)).clip(0)
    return PiecewiseLinear(regions, jnp.eye(dim) + slopes, correction - einsum("sde,se->sd", slopes, noisy), errors)
