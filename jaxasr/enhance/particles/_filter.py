"""The particle filter, and a smoother built on it."""

from collections.abc import Callable
from typing import Annotated, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxasr.core._batches.tiling import split_rows
from jaxasr.core._checks import require_range
from jaxasr.core._devices.device import accelerated
from jaxasr.core._drawing import scan_drawing_ahead
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import NON_NEGATIVE, POSITIVE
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

_LEAST_DRAW = 2.0**-24  # A uniform draw of zero would become a normal draw of −∞.
_BLOCK_FRAMES, _BLOCK_CELLS = 16, 10**7  # A block has at most so many frames, and frames × particles × means.


class State(NamedTuple):
    """Everything that the filter carries from one frame to the next.

    Attributes:
        cloud: The particles.
        scatter: The variance of a frame's noise about the tracked noise, of shape (bands,).
        key: The source of the next frame's random draws.
    """

    cloud: Cloud
    scatter: Float[Array, " bands"]
    key: PRNGKeyArray


class Diagnostics(NamedTuple):
    """The filter's noise estimate and health at one frame or, with a leading axis of time, at every frame.

    Attributes:
        noise: The mean and variance of all the particles together, each of shape (bands,).
        effective_size: The effective sample size 1 / Σ w² before resampling, from 1 to the number of particles.
        acceptance: The fraction of the particles that the move replaced.
    """

    noise: Noise
    effective_size: Float[Array, "..."]
    acceptance: Float[Array, "..."]


class _Health(NamedTuple):
    weights: Float[Array, " particles"]
    accepted: Bool[Array, " particles"]


class ParticleFilter(Transform):
    """Track non-stationary log-mel noise with a particle filter, and estimate the clean speech by MMSE.

    The defaults are those of Fujimoto and Nakamura, and `scatter` and `prune` go beyond their paper. The filter is
    random, so it must be called with a key.

    Attributes:
        speech: A GMM of clean log-mel frames.
        motion: The parameters of the state equation.
        particles: J, the number of particles.
        dynamics: The state equation, `(key, cloud, motion) → Noise`: `random_walk`, `polyak` or `wandering_level`.
        proposal: Updates and weights one particle, `(draws, predicted, observation) → Particle`: `prior_draw`,
            `posterior_draw` or `posterior_sum`.
        resampler: Chooses each new particle's parent, `(key, weights) → parents`: `residual`, `systematic`,
            `multinomial` or `blended`.
        move: The MCMC step after resampling, `(key, particles, propose) → (particles, accepted)`: `metropolis_hastings`
            or `no_move`.
        noise_frames: The particles are initialised from this many frames at the start of the utterance.
        variance_floor: The floor on the variance of those frames.
        scatter: The variance of a frame's noise about the tracked noise, as a multiple of those frames' variance.
        prune: If given, each particle evaluates only this many speech components, the likeliest under the whole cloud.
            The other components enter the estimate once, under the cloud's mean and variance.

    Example:
        >>> speech = mixtures.DiagonalGMM(jnp.zeros(1), jnp.log(jnp.array([[3.0]])), jnp.full((1, 1), 0.01))
        >>> powers = jnp.array([[1.0], [1.0], [4.0]])  # Noise of power 1, and then speech of power 3 on top of it.
        >>> noisy = jaxasr.Frames(jnp.log(powers), domain="log-mel")
        >>> pf = enhance.particles.ParticleFilter(speech, enhance.particles.Motion(variance=0.001), noise_frames=2)
        >>> clean, diagnostics = pf.track(noisy, jax.random.key(0))
        >>> round(float(jnp.exp(clean.values[2, 0]))), diagnostics.noise.mean.shape
        (3, (3, 1))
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
    variance_floor: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=LEAST_VARIANCE, kw_only=True)
    scatter: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=0.0, kw_only=True)
    prune: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        require_range("particles", self.particles, 1)
        require_range("noise_frames", self.noise_frames, 1)
        require_range("prune", 1 if self.prune is None else self.prune, 1)
        if not isinstance(self.motion, Motion):
            raise InputError(f"motion must be a Motion, such as Motion(variance=0.01), not {self.motion!r}")
        for name in ("dynamics", "proposal", "resampler", "move"):
            if not callable(piece := getattr(self, name)):
                raise InputError(f"{name} must be a function, as in jaxasr.enhance.particles, not {piece!r}")

    def start(self, frames: Frames, key: PRNGKeyArray | None) -> State:
        """Draw the initial particles from the Gaussian of the first `noise_frames` frames (eq. 19–20).

        Args:
            frames: The noisy log-mel utterance, or at least its first `noise_frames` frames.
            key: The source of all the filter's random draws. None is an error.

        Returns:
            The state to give to `step` with the utterance's first frame.
        """
        require_speech_model(self.speech, frames)
        if key is None:
            raise InputError("the particle filter is random; pass a key, as in front_end(audio, jax.random.key(0))")
        key, draw_key = jax.random.split(key)
        mean, variance = leading_noise(frames, self.noise_frames, self.variance_floor)
        means = mean + jnp.sqrt(variance) * jax.random.normal(draw_key, (self.particles, len(mean)))
        cloud = Cloud(jnp.repeat(means[:, None], self.motion.window, 1), jnp.broadcast_to(variance, means.shape))
        return State(cloud, self.scatter * variance, key)

    def step(self, state: State, frame: Float[Array, " bands"]) -> tuple[State, tuple[Array, Diagnostics]]:
        """Filter one frame: predict, update, resample and move the particles, and estimate the speech (figure 1).

        Args:
            state: The state from `start`, or from the previous step.
            frame: The noisy log-mel values, of shape (bands,).

        Returns:
            The next state, and a pair of the frame's clean log-mel values and its diagnostics, as `jax.lax.scan`
                expects.
        """
        keys = _split(state.key)
        cloud, health = self._advance(state.cloud, frame, keys[1:], state.scatter)
        noise = Noise(cloud.means, cloud.variances)
        return State(cloud, state.scatter, keys[0]), self._estimate(noise, health, frame, state.scatter)

    def track(self, frames: Frames, key: PRNGKeyArray | None) -> tuple[Frames, Diagnostics]:
        """Filter a whole utterance, as a scan over `step` does.

        Args:
            frames: The noisy log-mel utterance.
            key: The source of the random draws. None is an error.

        Returns:
            The enhanced frames and each frame's diagnostics, both with zeros as padding.
        """
        clean, diagnostics = self._filtered(self.start(frames, key), frames)
        diagnostics = jax.tree.map(lambda rows: jnp.where(frames.mask, rows.T, 0).T, diagnostics)
        return frames.replace(values=clean).masked(), diagnostics

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.track(frames, key)[0]

    def _filtered(self, start: State, frames: Frames) -> tuple[Array, Diagnostics]:
        if accelerated():
            return self._filtered_in_blocks(start, frames)
        step = jax.checkpoint(lambda state, frame: self.step(state, frame))
        return jax.lax.scan(step, start, frames.masked().values)[1]

    def _filtered_in_blocks(self, start: State, frames: Frames) -> tuple[Array, Diagnostics]:
        """The same with fewer kernels for each frame: a block's random draws, and its estimates, are made together."""
        cells = self.particles * self.speech.means[: self.prune].size
        size = max(min(_BLOCK_FRAMES, _BLOCK_CELLS // cells, frames.capacity), 1)

        def next_keys(key: PRNGKeyArray, _: None) -> tuple[PRNGKeyArray, PRNGKeyArray]:
            keys = _split(key)
            return keys[0], keys[1:]

        def advance(cloud: Cloud, frame: Array, keys: PRNGKeyArray) -> tuple[Cloud, tuple[Noise, _Health]]:
            cloud, health = self._advance(cloud, frame, keys, start.scatter)
            return cloud, (Noise(cloud.means, cloud.variances), health)

        def of_block(state: State, block: Array) -> tuple[State, tuple[Array, Diagnostics]]:
            key, keys = jax.lax.scan(next_keys, state.key, length=size)
            cloud, (noise, health) = scan_drawing_ahead(advance, state.cloud, block, keys)
            outputs = jax.vmap(self._estimate, (0, 0, 0, None))(noise, health, block, start.scatter)
            return State(cloud, state.scatter, key), outputs

        outputs = jax.lax.scan(jax.checkpoint(of_block), start, split_rows(frames.masked().values, size))[1]
        return jax.tree.map(lambda blocks: jax.lax.collapse(blocks, 0, 2)[: frames.capacity], outputs)

    def _advance(self, cloud: Cloud, frame: Array, keys: PRNGKeyArray, scatter: Array) -> tuple[Cloud, _Health]:
        """Predict, update, resample and move the particles."""
        dynamics_key, proposal_key, resampler_key, move_key = keys
        predicted = self.dynamics(dynamics_key, cloud, self.motion)
        observation = Observation(frame, self.speech, self._shortlist(predicted, frame, scatter), scatter)

        def propose(key: PRNGKeyArray, parents: Noise) -> Particle:
            draws = jax.random.uniform(key, (self.particles, len(frame) + 1), minval=_LEAST_DRAW)
            return jax.vmap(self.proposal, (0, 0, None))(draws, parents, observation)

        updated = propose(proposal_key, predicted)
        weights = normalize_weights(updated.log_weight)
        chosen = self.resampler(resampler_key, weights)
        children, parents, history = descendants((updated, predicted, cloud.history), chosen)
        (noise, _), accepted = self.move(move_key, children, lambda key: propose(key, parents))
        history = jnp.concatenate([noise.mean[:, None], history[:, :-1]], axis=1)
        return Cloud(history, noise.variance), _Health(weights, accepted)

    def _estimate(self, particles: Noise, health: _Health, frame: Array, scatter: Array) -> tuple[Array, Diagnostics]:
        """The MMSE estimate of the clean frame (eq. 23–26). After resampling, the weights in eq. 26 are equal."""
        noise, (weights, accepted) = Noise(particles.mean, particles.variance + scatter), health
        diagnostics = Diagnostics(merged(particles), 1 / (weights**2).sum(), accepted.mean(dtype=weights.dtype))
        return pruned_mmse(self.speech, noise, merged(noise), frame, self.prune), diagnostics

    def _shortlist(self, particles: Noise, frame: Array, scatter: Array) -> DiagonalGMM:
        mean, variance = merged(particles)
        return likeliest(self.speech, Noise(mean, variance + scatter), frame, self.prune)


class ParticleSmoother(Module):
    """A noise tracker for `Tracked` that runs a particle filter, and then smooths its estimates backwards in time.

    The backward pass treats the cloud's mean and variance as the filtered estimates of one Gaussian random walk.

    Attributes:
        filter: The particle filter. Its estimate of the clean speech is not used.
    """

    filter: ParticleFilter

    def __call__(self, frames: Frames, key: PRNGKeyArray | None = None) -> Noise:
        """Track the noise through one utterance.

        Args:
            frames: The noisy log-mel utterance.
            key: The source of the random draws. None is an error.

        Returns:
            The noise in each frame, with shape (time, bands). Its variance is that of the estimate plus the scatter.
        """
        start, motion = self.filter.start(frames, key), self.filter.motion
        filtered = self.filter._filtered(start, frames)[1].noise
        smoothed = smooth_backwards(filtered, motion.variance + motion.level_variance, frames.length)
        return Noise(smoothed.mean, smoothed.variance + start.scatter)


def _split(key: PRNGKeyArray) -> PRNGKeyArray:
    """The next frame's key, and then those of the dynamics, the proposal, the resampler and the move."""
    return jax.random.split(key, 5)
