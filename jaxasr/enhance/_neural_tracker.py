"""A noise tracker that learns: a network sets the gain of a Kalman update, for each frame and band."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import weighted_moments
from jaxasr.enhance._tracking import Tracker
from jaxasr.enhance._vts import Noise
from jaxasr.nnet import TDNN

_LARGEST_LOG_CHANGE = 6.0  # Of the variance.
_SPREAD = 3.0  # About that of log-mel values, in nepers.


class NeuralTracker(Module):
    """A noise tracker for `Tracked` that corrects another with a learned gain, as in KalmanNet (Revach et al., 2022).

    With the other tracker's mean n and variance V, and the noisy frame y, the noise has the mean n + K (y − n) + d and
    the variance V exp(v). A network sets the gain K, the drift d and v for each frame and band. Its last layer starts
    at zero, so until it is trained, as by `recipes.learn_tracker`, the result is the other tracker's. The network is
    given only differences of logarithms, so the recording's level and channel do not matter to it.

    Args:
        prior: The tracker to correct, such as `FirstFrames`.
        bands: The number of mel bands.
        key: The source of the network's first weights.
        width: The number of units in each of its hidden layers.
        dilations: Each hidden layer's dilation, in steps of two frames.

    Attributes:
        network: An `nnet.TDNN`.

    Example:
        >>> tracker = enhance.NeuralTracker(enhance.FirstFrames(2), bands=1, key=jax.random.key(0))
        >>> tracker(jaxasr.Frames(jnp.array([[1.0], [3.0], [9.0]]), domain="log-mel")).mean.tolist()
        [[2.0], [2.0], [2.0]]
    """

    prior: Tracker
    network: TDNN

    def __init__(
        self,
        prior: Tracker,
        bands: int,
        *,
        key: PRNGKeyArray,
        width: int = 128,
        dilations: Sequence[int] = (1, 1, 2, 4, 8, 1),
    ) -> None:
        network = TDNN(3 * bands, width, 3 * bands, key=key, dilations=dilations, stride=2)
        self.prior, self.network = prior, eqx.tree_at(lambda own: own.last.weight, network, replace_fn=jnp.zeros_like)

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Track the noise through one utterance.

        Args:
            frames: The noisy log-mel utterance.
            key: The source of the random draws, if `prior` needs any.

        Returns:
            The noise in each frame, with shape (time, bands).
        """
        bands = self.network.states // 3
        if frames.domain != "log-mel" or frames.values.shape[1:] != (bands,):
            wanted = f"one utterance of log-mel frames with {bands} bands"
            raise InputError(f"this tracker takes {wanted}, not {frames.domain} of shape {frames.values.shape}")
        noisy, (mean, variance) = frames.masked().values, self.prior(frames, key)
        innovation, centred = noisy - mean, noisy - weighted_moments(noisy, frames.mask)[0]
        inputs = jnp.concatenate([innovation / _SPREAD, centred / _SPREAD, jnp.log(variance)], 1)
        gain, drift, change = self.network(inputs, mask=frames.mask).reshape(-1, 3, bands).swapaxes(0, 1)
        factor = jnp.exp(_LARGEST_LOG_CHANGE * jnp.tanh(change / _LARGEST_LOG_CHANGE))
        return Noise(mean + gain * innovation + drift, variance * factor)
