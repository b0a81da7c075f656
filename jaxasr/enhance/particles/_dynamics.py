"""Dynamics. Each takes a key, the cloud and a `Motion`, and predicts every particle's noise in the next frame."""

import equinox as eqx
import jax
from jaxtyping import PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._numerics import Setting, as_float, safe_sqrt
from jaxasr.enhance._vts import Noise
from jaxasr.enhance.particles._cloud import Cloud


class Motion(eqx.Module):
    """The settings of the dynamics. All but `window` are array leaves, so a sweep over them is one `vmap`."""

    variance: Setting = eqx.field(converter=as_float, default=0.01)
    """Σw: the variance of each band's change from one frame to the next."""
    alpha: Setting = eqx.field(converter=as_float, default=0.1)
    """α: the pull towards the cloud's mean."""
    beta: Setting = eqx.field(converter=as_float, default=2.0)
    """β: the pull towards the particle's own Polyak average, as a multiple of α."""
    level_variance: Setting = eqx.field(converter=as_float, default=0.0)
    """For `wandering_level`: the variance of a change that all bands share."""
    window: int = eqx.field(static=True, default=5)
    """T: the frames in the Polyak average."""

    def __check_init__(self) -> None:
        require_range("the motion's variance", self.variance, 0)
        require_range("alpha", self.alpha, 0, 1)
        require_range("beta", self.beta, 0)
        require_range("alpha × beta, lest the feedback overshoot,", self.alpha * self.beta, 0, 1)
        require_range("level_variance", self.level_variance, 0)
        require_range("window", self.window, 1)


def random_walk(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """The noise stays where it is, and grows less certain (eq. 2, 11–12)."""
    return Noise(cloud.means, cloud.variances + motion.variance)


def polyak(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """Polyak averaging and feedback (eq. 27–29). The paper gives no other variance than eq. 12's."""
    means, variances = random_walk(key, cloud, motion)
    pull = cloud.noise.mean - means + motion.beta * (cloud.history.mean(1) - means)
    return Noise(means + motion.alpha * pull, variances)


def wandering_level(key: PRNGKeyArray, cloud: Cloud, motion: Motion) -> Noise:
    """The random walk, and a drawn change of loudness, which a diagonal Kalman update cannot represent."""
    means, variances = random_walk(key, cloud, motion)
    return Noise(means + safe_sqrt(motion.level_variance) * jax.random.normal(key, (len(means), 1)), variances)
