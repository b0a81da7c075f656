"""Proposals. Each updates and weights one particle, given its random draws, its predicted noise and the `Observation`.

The draws are uniform in (0, 1): one to choose the speech component, and then one for each band. The filter makes them
for all particles at once, which is several times faster than giving each particle a key.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.enhance._explanation import explain, merged_update
from jaxasr.enhance._vts import Noise, corrupt
from jaxasr.enhance.particles._resampling import invert
from jaxasr.mixtures import DiagonalGMM


class Observation(NamedTuple):
    """What the proposals of all the particles share in one frame.

    Attributes:
        frame: The noisy log-mel values, of shape (bands,).
        speech: The GMM of clean log-mel frames.
        shortlist: The components of `speech` that remain after pruning.
        scatter: The variance of a frame's noise about the tracked noise, of shape (bands,).
    """

    frame: Float[Array, " bands"]
    speech: DiagonalGMM
    shortlist: DiagonalGMM
    scatter: Float[Array, " bands"]


class Particle(NamedTuple):
    """A particle after its update, which is the paper's Ψ. With a leading axis, it holds all the particles.

    Attributes:
        noise: The updated estimate of the noise, with a mean and variance of shape (bands,).
        log_weight: The logarithm of its unnormalised importance weight.
    """

    noise: Noise
    log_weight: Float[Array, ""]


def prior_draw(draws: Float[Array, " bands+1"], predicted: Noise, observation: Observation) -> Particle:
    """The published proposal, which samples the clean speech from the GMM without regard to the noisy frame.

    It draws a component and a clean frame (eq. 17–18), takes an extended Kalman step (eq. 13–16), and weights the
    result by the likelihood of the noisy frame (eq. 9–10). It uses neither the shortlist nor the scatter.

    Args:
        draws: Uniform draws in (0, 1), of shape (bands + 1,): one for the component, and then one for each band.
        predicted: The particle's predicted noise, with shape (bands,).
        observation: The noisy frame and the speech model.

    Returns:
        The updated particle, with its log weight.
    """
    frame, speech = observation.frame, observation.speech
    component = invert(jnp.exp(speech.log_weights), draws[0])
    variance = speech.variances[component]
    clean = speech.means[component] + jnp.sqrt(2 * variance) * jax.lax.erf_inv(2 * draws[1:] - 1)
    slope = jax.nn.sigmoid(predicted.mean - clean)
    spread = slope**2 * predicted.variance + variance
    mean = predicted.mean + predicted.variance * slope / spread * (frame - corrupt(clean, predicted.mean))
    log_weight = -0.5 * ((frame - corrupt(clean, mean)) ** 2 / variance + jnp.log(2 * jnp.pi * variance)).sum()
    return Particle(Noise(mean, predicted.variance * variance / spread), log_weight)


def posterior_draw(draws: Float[Array, " bands+1"], predicted: Noise, observation: Observation) -> Particle:
    """A proposal that samples the speech component from its posterior, given the noisy frame.

    The clean speech is integrated out, so that its variance counts once, where `prior_draw` counts it twice.

    Args:
        draws: Uniform draws in (0, 1), of shape (bands + 1,). Only the first is used, to choose the component.
        predicted: The particle's predicted noise, with shape (bands,).
        observation: The noisy frame and the speech model.

    Returns:
        The updated particle, whose log weight is the frame's log-likelihood under the predicted noise.
    """
    speech, noise = observation.shortlist, Noise(predicted.mean, predicted.variance + observation.scatter)
    explanation = explain(speech, noise, observation.frame)
    component = invert(explanation.posteriors, draws[0])
    drawn = explain(jax.tree.map(lambda leaf: leaf[component, None], speech), noise, observation.frame)
    return Particle(merged_update(predicted, drawn), explanation.log_likelihood)


def posterior_sum(draws: Float[Array, " bands+1"], predicted: Noise, observation: Observation) -> Particle:
    """A deterministic proposal that updates against every speech component, and merges the results by their moments.

    Args:
        draws: Unused.
        predicted: The particle's predicted noise, with shape (bands,).
        observation: The noisy frame and the speech model.

    Returns:
        The updated particle, whose log weight is the frame's log-likelihood under the predicted noise.
    """
    noise = Noise(predicted.mean, predicted.variance + observation.scatter)
    explanation = explain(observation.shortlist, noise, observation.frame)
    return Particle(merged_update(predicted, explanation), explanation.log_likelihood)
