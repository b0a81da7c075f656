"""Joint models of single environments, which differ from the common one in their noisy means alone."""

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
    """One environment's supervector (eq. 10): EM on its pairs that moves only the noisy means.

    The clean means stay, which keeps the components aligned. The common model counts as `prior` frames in each.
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
    """A joint model and its eigen space of `count` directions, trained together. This goes beyond the paper.

    The paper's covariances still hold the differences between environments, which the weights then explain a second
    time. Here they are taken about each environment's own means, as in speaker-adaptive training.
    """
    require_range("iterations", iterations, 1)
    rows, dim = [padded_joint(data) for data in environments], joint.means.shape[1] // 2
    least = variance_floor(rows, floor)
    space = eigen_space(
        means := jnp.stack([environment_means(joint, data, prior=prior) for data in environments]), count
    )
    for _ in range(iterations):
        sums = [
            em.statistics(_with_noisy_means(joint, own), data).moments for own, data in zip(means, rows, strict=True)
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
    # Given x, y is expected Σyx Σxx⁻¹ (x − μx) from its mean. Only what is left moves the mean.
    pull = first[:, dim:] - einsum("sde,se->sd", whole_matrices(regression(xx, xy)), first[:, :dim])
    return means + (pull + prior * (joint.means[:, dim:] - means)) / (mass + prior)[:, None]


def _with_noisy_means(joint: BlockGMM, means: Array) -> BlockGMM:
    return dataclasses.replace(joint, means=joint.means.at[:, means.shape[1] :].set(means))
