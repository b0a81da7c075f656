"""Enhancement in two steps: track the noise through the utterance, then estimate the speech under it."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._transform import Transform
from jaxasr.enhance._explanation import explain, frame_mmse, merged_update
from jaxasr.enhance._vts import Noise, leading_noise, require_speech_model
from jaxasr.mixtures import DiagonalGMM

Tracker = Callable[[Frames, PRNGKeyArray | None], Noise]
Estimator = Callable[[Frames, Noise], Float[Array, "time bands"]]


class Tracked(Transform):
    """`estimator(frames, tracker(frames, key))`. Each is any pytree that can be called so.

    The tracker gives `Noise` with a row for each frame, and the estimator gives the clean frames' values.
    """

    accepts: ClassVar = ("log-mel",)

    tracker: Tracker
    estimator: Estimator

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return frames.replace(values=self.estimator(frames, self.tracker(frames, key)))


class FramewiseMMSE(eqx.Module):
    """An estimator: `vts_mmse` with each frame's own noise (eq. 23–25 of Fujimoto and Nakamura)."""

    speech: DiagonalGMM

    def __call__(self, frames: Frames, noise: Noise) -> Float[Array, "time bands"]:
        require_speech_model(self.speech, frames)
        return jax.lax.map(lambda frame: frame_mmse(self.speech, *frame), (noise, frames.masked().values))


class FirstFrames(eqx.Module):
    """A tracker that does not move: `leading_noise` in every frame, as `VTS` has it."""

    noise_frames: int = eqx.field(static=True, default=20)
    variance_floor: Setting = eqx.field(converter=as_float, default=0.5)

    def __check_init__(self) -> None:
        require_range("variance_floor", self.variance_floor, 0, above=True)
        require_range("noise_frames", self.noise_frames, 1)

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        noise = leading_noise(frames, self.noise_frames, self.variance_floor)
        return jax.tree.map(lambda row: jnp.broadcast_to(row, frames.values.shape), noise)


class KalmanSmoother(eqx.Module):
    """A tracker without particles. The noise is a slow random walk, with independent scatter about it.

    One Gaussian estimate of the walk is updated against every speech component, and the results are merged by
    their moments (Bar-Shalom's GPB1). A backward pass then smooths it. The first `noise_frames` frames give its
    start and the scatter, which is at least `variance_floor`.
    """

    speech: DiagonalGMM
    walk_variance: Setting = eqx.field(converter=as_float, default=0.006)
    variance_floor: Setting = eqx.field(converter=as_float, default=0.3)
    noise_frames: int = eqx.field(static=True, default=20)

    def __check_init__(self) -> None:
        require_range("walk_variance", self.walk_variance, 0)
        require_range("variance_floor", self.variance_floor, 0, above=True)
        require_range("noise_frames", self.noise_frames, 1)

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Each frame's noise. Its variance includes the scatter."""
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


class BothWays(eqx.Module):
    """A tracker that averages another's results forwards and backwards in time, and so uses both ends' noise."""

    tracker: Tracker

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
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
