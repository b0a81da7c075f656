"""Markov chain Monte Carlo moves, which restore the diversity of the particles after resampling.

Each takes a key, the resampled particles and a function that proposes them anew from the same parents. It returns the
particles, and which of them it replaced.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxasr.enhance._vts import Noise
from jaxasr.enhance.particles._proposals import Particle

Propose = Callable[[PRNGKeyArray], Particle]
Moved = tuple[Particle, Bool[Array, " particles"]]


def metropolis_hastings(key: PRNGKeyArray, particles: Particle, propose: Propose) -> Moved:
    """Propose each particle again, and accept the new one with probability min(1, w* / w) (eq. 21–22).

    Args:
        key: The source of the random draws.
        particles: The resampled particles, with a leading axis of particles. Their weights are w.
        propose: A function from a key to new particles from the same parents. Their weights are w*.

    Returns:
        The particles after the move, and a boolean array of shape (particles,) that marks those replaced.
    """
    proposal_key, acceptance_key = jax.random.split(key)
    new, draws = propose(proposal_key), jax.random.uniform(acceptance_key, particles.log_weight.shape)
    accepted = jnp.log(draws) <= new.log_weight - particles.log_weight
    noise = Noise(*(jnp.where(accepted[:, None], *both) for both in zip(new.noise, particles.noise, strict=True)))
    return Particle(noise, jnp.where(accepted, new.log_weight, particles.log_weight)), accepted


def no_move(key: PRNGKeyArray, particles: Particle, propose: Propose) -> Moved:
    """Skip the move, and leave the copies that resampling made as they are.

    Args:
        key: Unused.
        particles: The resampled particles, with a leading axis of particles.
        propose: Unused.

    Returns:
        The same particles, and an array of shape (particles,) that is all false, since none was replaced.
    """
    return particles, jnp.zeros(particles.log_weight.shape, bool)
