"""MMSE estimation of clean speech, with a Markov chain over the components of the speech GMM.

One noisy frame says little about which component produced it. Estimates made frame by frame therefore jump, and delta
features magnify the jumps. The chain lets neighbouring frames share their evidence.
"""

from collections.abc import Iterable
from typing import Annotated

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxasr.core._batches.padding import bucket, pad_frames
from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import sum_over
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, peak
from jaxasr.core._ranges import POSITIVE, Simplex
from jaxasr.enhance._vts import Noise, require_speech_model
from jaxasr.mixtures import DiagonalGMM

_LEAST_LIKELIHOOD = 1e-20  # Relative to the frame's best, so that zero transitions cannot end every path.


def component_transitions(speech: DiagonalGMM, utterances: Iterable[Frames]) -> Float[Array, "before after"]:
    """Estimate the transition probabilities between a GMM's components, for `MarkovMMSE`.

    The counts are products of the posteriors of consecutive frames. Each row is smoothed with one extra count, which is
    shared out by the mixture weights. The loop over the utterances runs on the host.

    Args:
        speech: A GMM of clean log-mel frames.
        utterances: Clean log-mel utterances, one at a time.

    Returns:
        A (components, components) matrix whose row i is the distribution of the component that follows component i.
    """

    def of_utterance(frames: Frames) -> Array:
        require_speech_model(speech, frames)
        return _pair_counts(speech, pad_frames(frames, bucket(int(frames.length), frames.rate)))

    counts = sum_over(of_utterance, utterances) + jnp.exp(speech.log_weights)
    return counts / counts.sum(1, keepdims=True)


class MarkovMMSE(Module):
    """A clean speech estimator for `Tracked` that treats the speech GMM as an ergodic HMM.

    The estimate is each component's conditional mean of the clean speech, weighted by the component's forward-backward
    posterior.

    Attributes:
        speech: A GMM of clean log-mel frames.
        transitions: The (components, components) transition probabilities, from `component_transitions`.
        scale: The factor on the log-likelihoods. It is below 1 because a diagonal model treats correlated bands as
            independent evidence.
        exponent: Speech and noise are taken to add as powers raised to this exponent. At 1 that is `corrupt`, and a
            smaller value allows for the phase between them.
        noise_offset: A constant added to the log noise. A negative value suppresses less.
        hold: The noise is held constant over blocks of this many frames, which turns the scoring into matrix products.
    """

    speech: DiagonalGMM
    transitions: Annotated[Float[Array, "before after"], Simplex()] = eqx.field(converter=as_float)
    scale: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.3)
    exponent: Annotated[Setting, POSITIVE] = eqx.field(converter=as_float, default=0.7)
    noise_offset: Setting = eqx.field(converter=as_float, default=-0.3)
    hold: int = eqx.field(static=True, default=10)

    def __check_init__(self) -> None:
        if self.transitions.shape[-2:] != (shape := self.speech.log_weights.shape[-1:] * 2):
            raise InputError(f"transitions must have shape {shape}; take them from component_transitions")
        require_range("transitions", self.transitions, 0, 1)
        require_range("each row's sum of transitions", self.transitions.sum(-1), 0.999, 1.001)
        require_finite("noise_offset", self.noise_offset)
        require_range("hold", self.hold, 1)

    def __call__(self, frames: Frames, noise: Noise) -> Float[Array, "time bands"]:
        """Estimate the clean speech of one utterance.

        Args:
            frames: The noisy log-mel utterance.
            noise: The noise in each frame, with a mean and variance of shape (time, bands).

        Returns:
            The clean log-mel values, of shape (time, bands).
        """
        require_speech_model(self.speech, frames)
        # Whole blocks, filled with the last real frame so that padding changes nothing.
        times = jnp.arange(-(-frames.capacity // self.hold) * self.hold)
        blocks = jnp.clip(times, 0, jnp.maximum(frames.length - 1, 0)).reshape(-1, self.hold)
        level, scatter = (rows[blocks].mean(1, keepdims=True) for rows in noise)
        # Values are taken relative to the noise, which keeps the expanded squares small.
        noisy, clean = jnp.asarray(frames.values)[blocks] - level, self.speech.means - level
        excess = self.exponent * (self.noise_offset - clean)
        slopes, means = jax.nn.sigmoid(-excess), clean + jax.nn.softplus(excess) / self.exponent
        precisions = 1 / (slopes**2 * self.speech.variances + (1 - slopes) ** 2 * scatter)
        scores = einsum("btd,bkd->btk", noisy, means * precisions) - einsum("btd,bkd->btk", noisy**2, precisions) / 2
        scores += (jnp.log(precisions) - means**2 * precisions).sum(-1)[:, None] / 2
        posteriors = self._posteriors(self.scale * scores.reshape(len(times), -1), times < frames.length)
        gains, posteriors = self.speech.variances * slopes * precisions, posteriors.reshape(scores.shape)
        estimate = level + matmul(posteriors, clean - gains * means) + matmul(posteriors, gains) * noisy
        return estimate.reshape(len(times), -1)[: frames.capacity]

    def _posteriors(self, scores: Float[Array, "time components"], real: Bool[Array, " time"]) -> Array:
        """Forward-backward. The chain is dense, so a step is a matrix product, where a `Graph` would gather."""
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
