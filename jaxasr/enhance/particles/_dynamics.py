"""State equations. Each takes a key, the cloud and a `Motion`, and predicts each particle's noise in the next frame."""

from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, safe_sqrt
from jaxasr.core._ranges import FRACTION, NON_NEGATIVE
from jaxasr.enhance._vts import Noise
from jaxasr.enhance.particles._cloud import Cloud


class Motion(Module):
    """The parameters of the noise's state equation.

    All but `window` are array leaves, so a sweep over them is one `vmap`.

    Attributes:
        variance: Σw, the variance of each band's change from one frame to the next.
        alpha: α in `polyak`, the fraction of the way that a particle moves towards the mean of all the particles.
        beta: β in `polyak`, the gain of the feedback towards the particle's Polyak average, as a multiple of α. The
            product αβ may not exceed 1.
        level_variance: In `wandering_level`, the variance of a change that all bands share.
        window: T, the number of frames in the Polyak average.
    """

    variance: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.01)
    alpha: Annotated[Setting, FRACTION] = eqx.field(converter=as_float, default=0.1)
    beta: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=2.0)
    level_variance: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.0)
    window: int = eqx.field(static=True, default=5)

    def __check_init__(self) -> None:
        Module.__check_init__(self)  # Each one's own range first.
        require_range("alpha × beta, lest the feedback overshoot,", self.alpha * self.beta, 0, 1)
        require_range("window", self.window, 1)

    def _consistent(self) -> Self:
        """β is reflected at 1 / α, so its gradient does not vanish there."""
        product = self.alpha * self.beta
        beta = jnp.where(
            product > 1, 0.999999 * self.beta / jnp.maximum(product, 1) / jnp.maximum(product, 1), self.beta
        )
        return eqx.tree_at(lambda motion: motion.beta, self, beta)


def random_walk(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """Predict the noise by a random walk: each mean stays, and each variance grows by Σw (eq. 2 and 11–12).

    Args:
        key: Unused, since this prediction is deterministic.
        cloud: The particles after the previous frame.
        motion: The parameters, of which this uses `variance`.

    Returns:
        Each particle's predicted noise, with shape (particles, bands).
    """
    return Noise(cloud.means, cloud.variances + motion.variance)


def polyak(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """Predict the noise by Polyak averaging and feedback (eq. 27–29).

    Each particle's mean moves towards the mean of all the particles, and towards its average over the recent frames.
    The derivative of eq. 27 in a particle's noise is k = 1 − α − αβ(1 − 1/T), so the Kalman prediction of the variance
    (eq. 12) becomes k²V + Σw.

    Args:
        key: Unused, since this prediction is deterministic.
        cloud: The particles after the previous frame.
        motion: The parameters, of which this uses `variance`, `alpha` and `beta`.

    Returns:
        Each particle's predicted noise, with shape (particles, bands).

    Example:
        >>> cloud = enhance.particles.Cloud(jnp.array([[[0.0]], [[4.0]]]), jnp.ones((2, 1)))
        >>> motion = enhance.particles.Motion(alpha=0.25, window=1)
        >>> enhance.particles.polyak(jax.random.key(0), cloud, motion).mean.ravel().tolist()
        [0.5, 3.5]
    """
    feedback = cloud.noise.mean - cloud.means + motion.beta * (cloud.history.mean(1) - cloud.means)
    slope = 1 - motion.alpha * (1 + motion.beta * (1 - 1 / cloud.history.shape[1]))
    return Noise(cloud.means + motion.alpha * feedback, slope**2 * cloud.variances + motion.variance)


def wandering_level(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """Predict the noise by `random_walk`, plus a random change of level that all bands share.

    The change is sampled because a Kalman update with diagonal covariances cannot represent it.

    Args:
        key: The source of the random draws, one for each particle.
        cloud: The particles after the previous frame.
        motion: The parameters, of which this uses `variance` and `level_variance`.

    Returns:
        Each particle's predicted noise, with shape (particles, bands).
    """
    means, variances = random_walk(key, cloud, motion)
    return Noise(means + safe_sqrt(motion.level_variance) * jax.random.normal(key, (len(means), 1)), variances)
