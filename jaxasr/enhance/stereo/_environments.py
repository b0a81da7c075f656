"""Joint GMMs of single environments, which differ from the environment-independent one only in their noisy means."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_over
from jaxasr.core._linalg import whole_matrices
from jaxasr.core._numerics import einsum
from jaxasr.enhance.stereo._eigen_space import EigenSpace, eigen_space
from jaxasr.enhance.stereo._joint import quarters, regression
from jaxasr.enhance.stereo._pairs import Pairs, padded_joint
from jaxasr.mixtures import BlockGMM, em, variance_floor


def environment_means(
    joint: BlockGMM, data: Pairs, *, iterations: int = 2, prior: ArrayLike = 10.0
) -> Float[Array, "components dim"]:
    """Estimate one environment's supervector for `EigenJointGMM` (eq. 10), by EM that updates only the noisy means.

    The clean means stay fixed, so a component stands for the same speech in every environment.

    Args:
        joint: The environment-independent model, from `joint_gmm`.
        data: The environment's stereo data.
        iterations: The number of EM iterations.
        prior: The weight of the means of `joint` in each component, as a number of frames.

    Returns:
        The noisy means, of shape (components, dim).
    """
    require_range("prior", prior, 0, above=True)
    means, rows = jnp.split(joint.means, 2, axis=1)[1], padded_joint(data)
    for _ in range(iterations):
        means = _moved_means(joint, means, rows, prior)
    return means


def adaptive_training(
    joint: BlockGMM,
    environments: Sequence[Pairs],
    count: int,
    *,
    iterations: int = 5,
    prior: ArrayLike = 10.0,
    floor: ArrayLike = 0.01,
) -> tuple[BlockGMM, EigenSpace]:
    """Train a joint GMM and its eigen space together, which goes beyond the paper.

    The paper's covariances still include the differences between environments, which the weights then explain a second
    time. Here the covariances are taken about each environment's means, as in speaker-adaptive training. The loop runs
    on the host.

    Args:
        joint: The environment-independent model to start from, from `joint_gmm`.
        environments: The stereo data of each environment.
        count: The number of directions in the eigen space, which must be less than the number of environments.
        iterations: How many times the model, the environments' means and the space are re-estimated in turn.
        prior: The weight of the shared means in each component of an environment's model, as a number of frames.
        floor: The variance floor, as a fraction of the data's variance.

    Returns:
        The joint GMM and the eigen space. Give `EigenJointGMM` the model's `conditional` and the space.
    """
    require_range("iterations", iterations, 1)
    rows, dim = [padded_joint(data) for data in environments], joint.means.shape[1] // 2
    least = variance_floor(rows, floor)
    space = eigen_space(
        means := jnp.stack([environment_means(joint, data, prior=prior) for data in environments]), count
    )
    for _ in range(iterations):
        sums = [
            em.statistics(_with_noisy_means(joint, mean), data).moments for mean, data in zip(means, rows, strict=True)
        ]
        joint = joint.update(sum_over(lambda moments: moments, sums), least)
        mass, first, *_rest = jax.tree.map(lambda *leaves: jnp.stack(leaves), *sums)
        means += (first[..., dim:] + prior * (joint.means[:, dim:] - means)) / (mass + prior)[..., None]
        space = eigen_space(means, count)
        joint, means = _with_noisy_means(joint, space.bias), jax.vmap(space)(jax.vmap(space.project)(means))
    return joint, space


@jax.jit
def _moved_means(joint: BlockGMM, means: Array, rows: Frames, prior: Array) -> Array:
    ((xx, xy), _), dim = quarters(joint), means.shape[1]
    mass, first, *_rest = em.statistics(_with_noisy_means(joint, means), rows).moments
    # Given x, y is expected to lie Σyx Σxx⁻¹ (x − μx) from its mean. Only the residual moves the mean.
    residual = first[:, dim:] - einsum("sde,se->sd", whole_matrices(regression(xx, xy)), first[:, :dim])
    return means + (residual + prior * (joint.means[:, dim:] - means)) / (mass + prior)[:, None]


def _with_noisy_means(joint: BlockGMM, means: Array) -> BlockGMM:
    return dataclasses.replace(joint, means=joint.means.at[:, means.shape[1] :].set(means))
