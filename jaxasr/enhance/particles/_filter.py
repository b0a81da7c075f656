"""The particle filter, and a smoother built on it."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._transform import Transform
from jaxasr.enhance._explanation import likeliest, pruned_mmse
from jaxasr.enhance._tracking import smooth_backwards
from jaxasr.enhance._vts import LEAST_VARIANCE, Noise, leading_noise, require_speech_model
from jaxasr.enhance.particles._cloud import Cloud, descendants, merged, normalize_weights
from jaxasr.enhance.particles._dynamics import Motion, random_walk
from jaxasr.enhance.particles._moves import Moved, Propose, metropolis_hastings
from jaxasr.enhance.particles._proposals import Observation, Particle, prior_draw
from jaxasr.enhance.particles._resampling import residual
from jaxasr.mixtures import DiagonalGMM

_LEAST_DRAW = 2.0**-24  # A draw of zero would be a normal draw of −∞.


class State(NamedTuple):
    """All that the filter carries from frame to frame."""

    cloud: Cloud
    scatter: Float[Array, " bands"]
    key: PRNGKeyArray


class Diagnostics(NamedTuple):
    """The filter's view of a frame or, with a leading axis, of each."""

    noise: Noise
    effective_size: Float[Array, "..."]
    """1 / Σ w², before resampling."""
    acceptance: Float[Array, "..."]
    """The share of particles that the move replaced."""


class ParticleFilter(Transform):
    """Track log-mel noise with particles, and estimate the clean speech under it. The defaults are the paper's.

    The first `noise_frames` frames, with a variance of at least `variance_floor`, start the particles. Two options
    go beyond the paper. `scatter` is the multiple of that variance by which a frame's noise varies about the
    tracked one. `prune` limits each particle's work to the components that suit the whole cloud best. The others
    enter the estimate once, under the cloud's mean and variance.
    """

    accepts: ClassVar = ("log-mel",)

    speech: DiagonalGMM
    motion: Motion = eqx.field(default_factory=Motion)
    particles: int = eqx.field(static=True, default=50, kw_only=True)
    dynamics: Callable[[PRNGKeyArray, Cloud, Motion], Noise] = eqx.field(static=True, default=random_walk, kw_only=True)
    proposal: Callable[[Array, Noise, Observation], Particle] = eqx.field(static=True, default=prior_draw, kw_only=True)
    resampler: Callable[[PRNGKeyArray, Array], Array] = eqx.field(static=True, default=residual, kw_only=True)
    move: Callable[[PRNGKeyArray, Particle, Propose], Moved] = eqx.field(
        static=True, default=metropolis_hastings, kw_only=True
    )
    noise_frames: int = eqx.field(static=True, default=10, kw_only=True)
    variance_floor: Setting = eqx.field(converter=as_float, default=LEAST_VARIANCE, kw_only=True)
    scatter: Setting = eqx.field(converter=as_float, default=0.0, kw_only=True)
    prune: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        require_range("particles", self.particles, 1)
        require_range("noise_frames", self.noise_frames, 1)
        require_range("variance_floor", self.variance_floor, 0, above=True)
        require_range("scatter", self.scatter, 0)
        require_range("prune", 1 if self.prune is None else self.prune, 1)
        if not isinstance(self.motion, Motion):
            raise InputError(f"motion must be a Motion, such as Motion(variance=0.01), not {self.motion!r}")
        for name in ("dynamics", "proposal", "resampler", "move"):
            if not callable(piece := getattr(self, name)):
                raise InputError(f"{name} must be a function, as in jaxasr.enhance.particles, not {piece!r}")

    def start(self, frames: Frames, key: PRNGKeyArray | None) -> State:
        """Draw the particles from the Gaussian of the first frames (eq. 19–20)."""
        require_speech_model(self.speech, frames)
        if key is None:
            raise InputError("the particle filter is random; pass a key, as in front_end(audio, jax.random.key(0))")
        key, draw_key = jax.random.split(key)
        mean, variance = leading_noise(frames, self.noise_frames, self.variance_floor)
        means = mean + jnp.sqrt(variance) * jax.random.normal(draw_key, (self.particles, len(mean)))
        cloud = Cloud(jnp.repeat(means[:, None], self.motion.window, 1), jnp.broadcast_to(variance, means.shape))
        return State(cloud, self.scatter * variance, key)

    def step(self, state: State, frame: Float[Array, " bands"]) -> tuple[State, tuple[Array, Diagnostics]]:
        """Predict, update, resample and move the particles, and estimate the frame's clean speech (figure 1)."""
        key, dynamics_key, proposal_key, resampler_key, move_key = jax.random.split(state.key, 5)
        predicted = self.dynamics(dynamics_key, state.cloud, self.motion)
        observation = Observation(frame, self.speech, self._shortlist(predicted, state, frame), state.scatter)

        def propose(key: PRNGKeyArray, parents: Noise) -> Particle:
            draws = jax.random.uniform(key, (self.particles, len(frame) + 1), minval=_LEAST_DRAW)
            return jax.vmap(self.proposal, (0, 0, None))(draws, parents, observation)

        updated = propose(proposal_key, predicted)
        weights = normalize_weights(updated.log_weight)
        chosen = self.resampler(resampler_key, weights)
        children, parents, history = descendants((updated, predicted, state.cloud.history), chosen)
        (noise, _), accepted = self.move(move_key, children, lambda key: propose(key, parents))
        cloud = Cloud(jnp.concatenate([noise.mean[:, None], history[:, :-1]], axis=1), noise.variance)
        diagnostics = Diagnostics(cloud.noise, 1 / (weights**2).sum(), accepted.mean(dtype=weights.dtype))
        return State(cloud, state.scatter, key), (self._estimate(noise, state, frame), diagnostics)

    def track(self, frames: Frames, key: PRNGKeyArray | None) -> tuple[Frames, Diagnostics]:
        """Scan `step`. Returns the enhanced frames and each frame's diagnostics, both with zeros as padding."""
        step = jax.checkpoint(lambda state, frame: self.step(state, frame))
        clean, diagnostics = jax.lax.scan(step, self.start(frames, key), frames.masked().values)[1]
        diagnostics = jax.tree.map(lambda rows: jnp.where(frames.mask, rows.T, 0).T, diagnostics)
        return frames.replace(values=clean).masked(), diagnostics

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.track(frames, key)[0]

    def _estimate(self, particles: Noise, state: State, frame: Array) -> Array:
        """Eq. 23–26. After resampling, the weights in eq. 26 are equal."""
        noise = Noise(particles.mean, particles.variance + state.scatter)
        return pruned_mmse(self.speech, noise, merged(noise), frame, self.prune)

    def _shortlist(self, particles: Noise, state: State, frame: Array) -> DiagonalGMM:
        mean, variance = merged(particles)
        return likeliest(self.speech, Noise(mean, variance + state.scatter), frame, self.prune)


class ParticleSmoother(eqx.Module):
    """A tracker for `Tracked`: the filter's noise, smoothed backwards as one Gaussian random walk."""

    filter: ParticleFilter

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Each frame's noise. Its variance includes the scatter."""

        def step(state: State, frame: Array) -> tuple[State, Noise]:
            state, (_, diagnostics) = self.filter.step(state, frame)
            return state, diagnostics.noise

        start, motion = self.filter.start(frames, key), self.filter.motion
        filtered = jax.lax.scan(jax.checkpoint(step), start, frames.masked().values)[1]
        smoothed = smooth_backwards(filtered, motion.variance + motion.level_variance, frames.length)
        return Noise(smoothed.mean, smoothed.variance + start.scatter)
