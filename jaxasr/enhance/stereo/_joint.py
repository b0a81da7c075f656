"""Joint-GMM: a mixture of clean and noisy frames side by side."""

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

_ROWS_PER_CENTRE = 200  # Enough for k-means, which only starts EM.


def joint_gmm(
    key: PRNGKeyArray,
    data: Pairs,
    components: int = 256,
    covariance: str = "full",
    *,
    iterations: int = 10,
    floor: ArrayLike = 0.01,
) -> tuple[BlockGMM, Float[Array, " iterations"]]:
    """EM on the joint vectors (eq. 1–2), from k-means. Also returns the log-likelihood per row in each iteration.

    `covariance` is `full`, or `cross-diagonal` for diagonal Σxx, Σxy and Σyy. `floor` is a fraction of the data's
    variance. To train on, or to stream, call `em.step` with `Pairs.joint`.
    """
    require_known("covariance", covariance, ("full", "cross-diagonal"))
    rows = data.joint
    least = variance_floor(rows, floor)
    start = BlockGMM.like(clustered(key, rows, components, least), 1 if covariance == "full" else data.clean.shape[1])
    return em.fit(start, rows, iterations, least)


def clustered(key: PRNGKeyArray, rows: Array, components: int, floor: Array) -> DiagonalGMM:
    few = rows[:: max(len(rows) // (_ROWS_PER_CENTRE * max(components, 1)), 1)]
    return cast(DiagonalGMM, from_kmeans(key, few, components, floor=floor))


@jax.jit
def conditional(joint: BlockGMM) -> PiecewiseLinear:
    """The MMSE mapping of a mixture over [x, y]: its posteriors (eq. 4), means (6) and variances (7)."""
    (xx, _), (yx, yy) = quarters(joint)
    clean, noisy = jnp.split(joint.means, 2, axis=1)
    gains = regression(yy, yx)
    slopes, variances = whole_matrices(gains), jnp.diagonal(xx - matmul(gains, yx), axis1=-2, axis2=-1)
    biases = clean - einsum("sde,se->sd", slopes, noisy)
    return PiecewiseLinear(BlockGMM(joint.log_weights, noisy, yy), slopes, biases, from_blocks(variances).clip(0))


def quarters(joint: BlockGMM) -> list[list[Array]]:
    """[[Σxx, Σxy], [Σyx, Σyy]], block by block."""
    if not isinstance(joint, BlockGMM) or joint.covariances.shape[-1] % 2:
        raise InputError("a joint model is a BlockGMM whose blocks pair clean and noisy dimensions; see joint_gmm")
    return [jnp.split(half, 2, axis=-1) for half in jnp.split(joint.covariances, 2, axis=-2)]


def regression(inputs: Array, cross: Array) -> Array:
    """Σ_ba Σ_aa⁻¹, from Σ_aa and Σ_ab."""
    whiteners = whiten(inputs)[0]
    return matmul(matmul(whiteners, cross).mT, whiteners)
