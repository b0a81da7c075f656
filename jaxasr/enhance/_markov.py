"""Estimating clean speech with a Markov chain over the speech components.

One frame in noise says little about its component, so framewise estimates jump, and deltas magnify the jumps.
"""

from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_over
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, peak
from jaxasr.core._padding import bucket, pad_frames
from jaxasr.enhance._vts import Noise, require_speech_model
from jaxasr.mixtures import DiagonalGMM

_LEAST_LIKELIHOOD = 1e-20  # Relative to the frame's best. A chain with zeros can then never lose all its paths.


def component_transitions(speech: DiagonalGMM, utterances: Iterable[Frames]) -> Float[Array, "before after"]:
    """How often each component follows each other in clean speech. The weights add one count to every row."""

    def of_utterance(frames: Frames) -> Array:
        require_speech_model(speech, frames)
        return _pair_counts(speech, pad_frames(frames, bucket(int(frames.length), frames.rate)))

    counts = sum_over(of_utterance, utterances) + jnp.exp(speech.log_weights)
    return counts / counts.sum(1, keepdims=True)


class MarkovMMSE(eqx.Module):
    """An estimator: each component's conditional mean of the speech, weighted by forward-backward posteriors.

    Log-likelihoods are multiplied by `scale`, because a diagonal model counts correlated bands as independent.
    Speech and noise add as powers raised to `exponent`: 1 is `corrupt`, and less allows for their phases.
    `noise_offset` is added to the log noise; below zero it suppresses less. The noise is held for `hold` frames
    at a time, which turns the scoring into matrix products.
    """

    speech: DiagonalGMM
    transitions: Float[Array, "before after"] = eqx.field(converter=as_float)
    scale: Setting = eqx.field(converter=as_float, default=0.3)
    exponent: Setting = eqx.field(converter=as_float, default=0.7)
    noise_offset: Setting = eqx.field(converter=as_float, default=-0.3)
    hold: int = eqx.field(static=True, default=10)

    def __check_init__(self) -> None:
        if self.transitions.shape[-2:] != (shape := self.speech.log_weights.shape[-1:] * 2):
            raise InputError(f"transitions must have shape {shape}; take them from component_transitions")
        require_range("transitions", self.transitions, 0, 1)
        require_range("each row's sum of transitions", self.transitions.sum(-1), 0.999, 1.001)
        require_range("scale", self.scale, 0, above=True)
        require_range("exponent", self.exponent, 0, above=True)
        require_range("noise_offset", self.noise_offset, -100, 100)
        require_range("hold", self.hold, 1)

    def __call__(self, frames: Frames, noise: Noise) -> Float[Array, "time bands"]:
        require_speech_model(self.speech, frames)
        # Whole blocks, filled with the last real frame so that padding changes nothing.
        times = jnp.arange(-(-frames.capacity // self.hold) * self.hold)
        blocks = jnp.clip(times, 0, jnp.maximum(frames.length - 1, 0)).reshape(-1, self.hold)
        level, scatter = (rows[blocks].mean(1, keepdims=True) for rows in noise)
        # Values are taken relative to the noise, which keeps the expanded squares small.
        noisy, clean = jnp.asarray(frames.values)[blocks] - level, self.speech.means - level
        excess = self.exponent * (self.noise_offset - clean)
        kept, means = jax.nn.sigmoid(-excess), clean + jax.nn.softplus(excess) / self.exponent
        precisions = 1 / (kept**2 * self.speech.variances + (1 - kept) ** 2 * scatter)
        scores = einsum("btd,bkd->btk", noisy, means * precisions) - einsum("btd,bkd->btk", noisy**2, precisions) / 2
        scores += (jnp.log(precisions) - means**2 * precisions).sum(-1)[:, None] / 2
        posteriors = self._posteriors(self.scale * scores.reshape(len(times), -1), times < frames.length)
        gains, posteriors = self.speech.variances * kept * precisions, posteriors.reshape(scores.shape)
        estimate = level + matmul(posteriors, clean - gains * means) + matmul(posteriors, gains) * noisy
        return estimate.reshape(len(times), -1)[: frames.capacity]

    def _posteriors(self, scores: Float[Array, "time components"], real: Bool[Array, " time"]) -> Array:
        """Every component may follow every other, so a step is a matrix product, where a `Graph` would gather."""
        likelihoods = jnp.where(real[:, None], jnp.exp(scores - peak(scores, 1)) + _LEAST_LIKELIHOOD, 1)

        def forward(prior: Array, likelihood: Array) -> tuple[Array, Array]:
            filtered = _normalized(prior * likelihood)
            return matmul(filtered, self.transitions), filtered

        def backward(future: Array, likelihood: Array) -> tuple[Array, Array]:
            return _normalized(matmul(future * likelihood, reverse)) + _LEAST_LIKELIHOOD, future

        weights, reverse = jnp.exp(self.speech.log_weights), self.transitions.T
        filtered = jax.lax.scan(forward, weights, likelihoods)[1]
        return _normalized(filtered * jax.lax.scan(backward, jnp.ones_like(weights), likelihoods, reverse=True)[1])


def _normalized(weights: Array) -> Array:
    return weights / weights.sum(-1, keepdims=True)


@jax.jit
def _pair_counts(speech: DiagonalGMM, frames: Frames) -> Array:
    posteriors = speech.posteriors(frames.values) * frames.mask[:, None]
    return matmul(posteriors[:-1].T, posteriors[1:])
