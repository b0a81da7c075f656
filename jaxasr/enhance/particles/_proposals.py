"""Proposals. Each updates and weighs one particle, from its draws, its predicted noise and the `Observation`.

The draws are uniform in (0, 1): one for the component, and then one for each band. The filter makes them for all
particles at once, which is several times faster than a key for each.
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
    """What all particles share in one frame."""

    frame: Float[Array, " bands"]
    speech: DiagonalGMM
    shortlist: DiagonalGMM
    """The components of `speech` that pruning leaves."""
    scatter: Float[Array, " bands"]
    """The variance of a frame's noise about the tracked one."""


class Particle(NamedTuple):
    """An updated particle: the paper's Ψ."""

    noise: Noise
    log_weight: Float[Array, ""]


def prior_draw(draws: Float[Array, " bands+1"], predicted: Noise, observation: Observation) -> Particle:
    """As published: draw clean speech blindly (eq. 17–18), take a Kalman step (13–16), and weigh it (9–10)."""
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
    """Draw the component from its posterior, and integrate the speech out, so that its variance counts once."""
    speech, noise = observation.shortlist, Noise(predicted.mean, predicted.variance + observation.scatter)
    explanation = explain(speech, noise, observation.frame)
    component = invert(explanation.posteriors, draws[0])
    drawn = explain(jax.tree.map(lambda leaf: leaf[component, None], speech), noise, observation.frame)
    return Particle(merged_update(predicted, drawn), explanation.log_likelihood)


def posterior_sum(draws: Float[Array, " bands+1"], predicted: Noise, observation: Observation) -> Particle:
    """Update against every component, and merge the results by their moments. It uses no draw."""
    noise = Noise(predicted.mean, predicted.variance + observation.scatter)
    explanation = explain(observation.shortlist, noise, observation.frame)
    return Particle(merged_update(predicted, explanation), explanation.log_likelihood)
