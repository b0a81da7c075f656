"""Enhancement in two steps: track the noise through the utterance, and then estimate the clean speech given it."""

from collections.abc import Callable
from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._devices.device import accelerated
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import NON_NEGATIVE, POSITIVE
from jaxasr.core._transform import Transform
from jaxasr.enhance._explanation import explain, frame_mmse, merged_update
from jaxasr.enhance._vts import Noise, leading_noise, require_speech_model
from jaxasr.mixtures import DiagonalGMM

Tracker = Callable[[Frames, PRNGKeyArray | None], Noise]
Estimator = Callable[[Frames, Noise], Float[Array, "time bands"]]

_FRAMES_AT_ONCE = 64


class Tracked(Transform):
    """Enhance log-mel frames with a noise tracker and a clean speech estimator.

    It computes `estimator(frames, tracker(frames, key))`. Each of the two may be any pytree that can be called so.

    Attributes:
        tracker: Returns the `Noise` of each frame, with shape (time, bands). Examples are `FirstFrames`,
            `KalmanSmoother` and `particles.ParticleSmoother`.
        estimator: Returns the clean log-mel values, of shape (time, bands). Examples are `FramewiseMMSE` and
            `MarkovMMSE`.

    Example:
        >>> speech = mixtures.DiagonalGMM(jnp.zeros(1), jnp.log(jnp.array([[3.0]])), jnp.ones((1, 1)))
        >>> enhancer = enhance.Tracked(enhance.FirstFrames(noise_frames=2), enhance.FramewiseMMSE(speech))
        >>> powers = jnp.array([[1.0], [1.0], [4.0]])  # Noise of power 1, and then speech of power 3 on top of it.
        >>> clean = enhancer(jaxasr.Frames(jnp.log(powers), domain="log-mel"))
        >>> round(float(jnp.exp(clean.values[2, 0])), 3)
        3.0
    """

    accepts: ClassVar = ("log-mel",)

    tracker: Tracker
    estimator: Estimator

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return frames.replace(values=self.estimator(frames, self.tracker(frames, key)))


class FramewiseMMSE(Module):
    """A clean speech estimator for `Tracked`: `vts_mmse` with a separate noise estimate in each frame.

    It implements eq. 23–25 of Fujimoto and Nakamura.

    Attributes:
        speech: A GMM of clean log-mel frames.
    """

    speech: DiagonalGMM

    def __call__(self, frames: Frames, noise: Noise) -> Float[Array, "time bands"]:
        """Estimate the clean speech of one utterance.

        Args:
            frames: The noisy log-mel utterance.
            noise: The noise in each frame, with a mean and variance of shape (time, bands).

        Returns:
            The clean log-mel values, of shape (time, bands).
        """
        require_speech_model(self.speech, frames)
        rows, at_once = (noise, frames.masked().values), _FRAMES_AT_ONCE if accelerated() else None
        return jax.lax.map(lambda frame: frame_mmse(self.speech, *frame), rows, batch_size=at_once)


class FirstFrames(Module):
    """A noise tracker for stationary noise, which gives every frame the `leading_noise`, as `VTS` does.

    Attributes:
        noise_frames: The noise is estimated from this many frames at the start of the utterance.
        variance_floor: The floor on the noise's variance.
    """

    noise_frames: int = eqx.field(static=True, default=20)
    variance_floor: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.5)

    def __check_init__(self) -> None:
        require_range("noise_frames", self.noise_frames, 1)

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Estimate the noise of one utterance.

        Args:
            frames: The noisy log-mel utterance.
            key: Unused, since this tracker is deterministic.

        Returns:
            The same mean and variance for every frame, with shape (time, bands).
        """
        noise = leading_noise(frames, self.noise_frames, self.variance_floor)
        return jax.tree.map(lambda row: jnp.broadcast_to(row, frames.values.shape), noise)


class KalmanSmoother(Module):
    """A noise tracker that runs an extended Kalman filter and smoother, and needs no particles.

    The noise is modelled as a slow random walk, about which each frame scatters independently. In each frame, one
    Gaussian estimate of the walk is updated against every speech component, and the results are merged by moment
    matching (Bar-Shalom's GPB1). A backward pass then smooths the estimates.

    Attributes:
        speech: A GMM of clean log-mel frames.
        walk_variance: The variance of the walk's step from one frame to the next, in each band.
        variance_floor: The floor on the scatter, which is the variance of a frame's noise about the walk.
        noise_frames: This many frames at the start of the utterance give the walk's initial mean, and the scatter.

    Example:
        >>> quiet = mixtures.DiagonalGMM(jnp.zeros(1), jnp.full((1, 1), -10.0), jnp.ones((1, 1)))
        >>> louder = jaxasr.Frames(jnp.repeat(jnp.array([[1.0], [3.0]]), 100, axis=0), domain="log-mel")
        >>> noise = enhance.KalmanSmoother(quiet)(louder)  # The noise rises from 1 to 3 half way through.
        >>> round(float(noise.mean[0, 0]), 1), round(float(noise.mean[-1, 0]), 1)
        (1.0, 3.0)
    """

    speech: DiagonalGMM
    walk_variance: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.006)
    variance_floor: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.3)
    noise_frames: int = eqx.field(static=True, default=20)

    def __check_init__(self) -> None:
        require_range("noise_frames", self.noise_frames, 1)

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Track the noise through one utterance.

        Args:
            frames: The noisy log-mel utterance.
            key: Unused, since this tracker is deterministic.

        Returns:
            The noise in each frame, with shape (time, bands). Its variance is that of the estimate plus the scatter.
        """
        require_speech_model(self.speech, frames)
        mean, scatter = leading_noise(frames, self.noise_frames, self.variance_floor)

        def step(last: Noise, frame: Array) -> tuple[Noise, Noise]:
            predicted = Noise(last.mean, last.variance + self.walk_variance)
            explanation = explain(self.speech, Noise(predicted.mean, predicted.variance + scatter), frame)
            updated = merged_update(predicted, explanation)
            return updated, updated

        start = Noise(mean, scatter / self.noise_frames)
        filtered = jax.lax.scan(jax.checkpoint(step), start, frames.masked().values)[1]
        smoothed = smooth_backwards(filtered, self.walk_variance, frames.length)
        return Noise(smoothed.mean, smoothed.variance + scatter)


class BothWays(Module):
    """A noise tracker that runs another one forwards and backwards in time, and averages the two results.

    It therefore uses the pauses at both ends of the utterance.

    Attributes:
        tracker: The noise tracker to run, such as a `KalmanSmoother`.
    """

    tracker: Tracker

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Track the noise through one utterance.

        Args:
            frames: The noisy log-mel utterance.
            key: The source of the random draws, if `tracker` needs any. Each direction gets a different key.

        Returns:
            The average of the two means and that of the two variances, with shape (time, bands).
        """
        times = jnp.arange(frames.capacity)
        orders = jnp.stack([times, jnp.where(frames.mask, frames.length - 1 - times, times)])

        def in_order(order: Array, key: PRNGKeyArray | None) -> Noise:
            reordered = Frames(jnp.asarray(frames.values)[order], frames.length, frames.domain, frames.rate)
            return jax.tree.map(lambda rows: rows[order], self.tracker(reordered, key))

        means, variances = jax.vmap(in_order)(orders, None if key is None else jax.random.split(key))
        return Noise(means.mean(0), variances.mean(0))


def smooth_backwards(filtered: Noise, walk_variance: ArrayLike, length: Array) -> Noise:
    """The smoother of Rauch, Tung and Striebel (1965) for a random walk, over the first `length` rows."""

    def step(later: Noise, frame: tuple[Noise, Array]) -> tuple[Noise, Noise]:
        (mean, variance), followed = frame
        gain = jnp.where(followed, variance / (variance + walk_variance), 0)
        smoothed = Noise(mean + gain * (later.mean - mean), (1 - gain) * variance + gain**2 * later.variance)
        return smoothed, smoothed

    followed, last = jnp.arange(len(filtered.mean)) < length - 1, jax.tree.map(lambda rows: rows[-1], filtered)
    return jax.lax.scan(step, last, (filtered, followed), reverse=True)[1]
