"""Joint-GMM: a mixture over the concatenation of a clean frame and its noisy copy."""

from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._errors import InputError, require_known
from jaxasr.core._linalg import from_blocks, whiten, whole_matrices
from jaxasr.core._numerics import einsum, matmul
from jaxasr.enhance.stereo._mapping import PiecewiseLinear
from jaxasr.enhance.stereo._pairs import Pairs
from jaxasr.mixtures import BlockGMM, DiagonalGMM, em, from_kmeans, variance_floor

_ROWS_PER_CENTRE = 200  # Enough for k-means, which only initialises EM.


def joint_gmm(
    key: PRNGKeyArray,
    data: Pairs,
    components: int = 256,
    covariance: str = "full",
    *,
    iterations: int = 10,
    floor: ArrayLike = 0.01,
) -> tuple[BlockGMM, Float[Array, " iterations"]]:
    """Train a GMM of the joint vectors `[x, y]` by EM, from a k-means initialisation (eq. 1–2).

    To continue training, or to stream data that does not fit in memory, call `mixtures.em.step` with `Pairs.joint`.

    Args:
        key: The source of the random draws for k-means.
        data: The stereo data.
        components: The number of Gaussians.
        covariance: `full`, or `cross-diagonal`, in which Σxx, Σxy and Σyy are each diagonal.
        iterations: The number of EM iterations.
        floor: The variance floor, as a fraction of the data's variance.

    Returns:
        The joint GMM, which `conditional` turns into a mapping, and the log-likelihood per frame in each iteration.
    """
    require_known("covariance", covariance, ("full", "cross-diagonal"))
    rows = data.joint
    least = variance_floor(rows, floor)
    start = BlockGMM.like(clustered(key, rows, components, least), 1 if covariance == "full" else data.clean.shape[1])
    return em.fit(start, rows, iterations, least)


def clustered(key: PRNGKeyArray, rows: Array, components: int, floor: Array) -> DiagonalGMM:
    """A diagonal GMM from k-means on an evenly spaced sample of the rows, with which to initialise EM."""
    sample = rows[:: max(len(rows) // (_ROWS_PER_CENTRE * max(components, 1)), 1)]
    return cast(DiagonalGMM, from_kmeans(key, sample, components, floor=floor))


@jax.jit
def conditional(joint: BlockGMM) -> PiecewiseLinear:
    """Turn a joint GMM into the MMSE mapping from noisy frames to clean ones.

    The mapping has the posteriors of eq. 4, the conditional means of eq. 6, and the diagonal of the conditional
    covariances of eq. 7.

    Args:
        joint: A GMM of the joint vectors `[x, y]`, from `joint_gmm`.

    Example:
        >>> covariance = jnp.array([[1.0, 1.0], [1.0, 2.0]])  # y is x plus noise of the same variance.
        >>> joint = mixtures.BlockGMM(jnp.zeros(1), jnp.zeros((1, 2)), covariance[None, None])
        >>> clean = enhance.stereo.conditional(joint)(jaxasr.Frames(jnp.array([[4.0]])))
        >>> round(clean.values.item(), 3), round(clean.variance.item(), 3)
        (2.0, 0.5)
    """
    (xx, _), (yx, yy) = quarters(joint)
    clean, noisy = jnp.split(joint.means, 2, axis=1)
    gains = regression(yy, yx)
    slopes, variances = whole_matrices(gains), jnp.diagonal(xx - matmul(gains, yx), axis1=-2, axis2=-1)
    biases = clean - einsum("sde,se->sd", slopes, noisy)
    return PiecewiseLinear(BlockGMM(joint.log_weights, noisy, yy), slopes, biases, from_blocks(variances).clip(0))


def quarters(joint: BlockGMM) -> list[list[Array]]:
    """Split each block of the joint covariances into `[[Σxx, Σxy], [Σyx, Σyy]]`."""
    if not isinstance(joint, BlockGMM) or joint.covariances.shape[-1] % 2:
        raise InputError("a joint model is a BlockGMM whose blocks pair clean and noisy dimensions; see joint_gmm")
    return [jnp.split(half, 2, axis=-1) for half in jnp.split(joint.covariances, 2, axis=-2)]


def regression(inputs: Array, cross: Array) -> Array:
    """The matrix Σ_ba Σ_aa⁻¹ of the regression of b on a, from Σ_aa (`inputs`) and Σ_ab (`cross`)."""
    whiteners = whiten(inputs)[0]
    return matmul(matmul(whiteners, cross).mT, whiteners)
