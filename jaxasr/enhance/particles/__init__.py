"""The particle filter of Fujimoto and Nakamura for tracking non-stationary noise, and its interchangeable pieces.

Equation numbers are those of "A Non-stationary Noise Suppression Method Based on Particle Filtering and Polyak
Averaging". The dynamics, the proposal, the resampler and the move are plain functions, whose signatures
`ParticleFilter` states.
"""

from jaxasr.enhance.particles._cloud import Cloud, normalize_weights
from jaxasr.enhance.particles._dynamics import Motion, polyak, random_walk, wandering_level
from jaxasr.enhance.particles._filter import Diagnostics, ParticleFilter, ParticleSmoother, State
from jaxasr.enhance.particles._moves import metropolis_hastings, no_move
from jaxasr.enhance.particles._proposals import Observation, Particle, posterior_draw, posterior_sum, prior_draw
from jaxasr.enhance.particles._resampling import blended, multinomial, residual, systematic
from jaxasr.enhance.particles._stream import Stream

__all__ = [
    "Cloud",
    "Diagnostics",
    "Motion",
    "Observation",
    "Particle",
    "ParticleFilter",
    "ParticleSmoother",
    "State",
    "Stream",
    "blended",
    "metropolis_hastings",
    "multinomial",
    "no_move",
    "normalize_weights",
    "polyak",
    "posterior_draw",
    "posterior_sum",
    "prior_draw",
    "random_walk",
    "residual",
    "systematic",
    "wandering_level",
]
