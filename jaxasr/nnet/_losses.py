"""Losses for `fit`. Each returns its sum over a batch, and the number of frames that it is over."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxasr.hmm import AcousticModel, mmi
from jaxasr.nnet._hybrid import Hybrid


def frame_loss(
    model: Hybrid, batch: tuple[Float[Array, "rows inputs"], Int[Array, " rows"]], key: PRNGKeyArray | None = None
) -> tuple[Array, Array]:
    """Cross-entropy (Tachioka et al., 2016, eq. 9), of spliced frames with their states. State −1 marks padding."""
    spliced, states = batch
    return _cross_entropy(model.log_posteriors(spliced, key), states), (states >= 0).sum()


def sequence_loss(
    model: AcousticModel,
    batch: mmi.Batch,
    key: PRNGKeyArray | None = None,
    *,
    criterion: mmi.Criterion,
    smoothing: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """The `criterion`, for any acoustic model. A `Hybrid` adds `smoothing` times its cross-entropy.

    The gradient is eq. 13's, from the occupancies, so a long batch fits in memory; for second derivatives call the
    criterion itself. There is no dropout, whose noise would reach the occupancies.
    """
    tables = jax.vmap(lambda frames: model(frames))(batch.frames)
    fixed = jax.lax.stop_gradient(tables)
    losses, right, every = criterion.occupancies(fixed, batch)
    total = losses.sum() + (criterion.scale * (every - right) * (tables - fixed)).sum()
    if isinstance(model, Hybrid):
        states = jnp.where(batch.frames.mask, batch.states, -1)
        total += smoothing * _cross_entropy(tables + jax.lax.stop_gradient(model.log_priors), states)
    return total, batch.frames.length.sum()


def _cross_entropy(log_posteriors: Array, states: Array) -> Array:
    return -jnp.where(states[..., None] == jnp.arange(log_posteriors.shape[-1]), log_posteriors, 0).sum()
