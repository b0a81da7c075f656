"""Sparse KL NMF by multiplicative updates. Matrices are the paper's transposed: a window is a row."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import iterate
from jaxasr.core._numerics import Setting, as_float, matmul
from jaxasr.enhance.nmf._dictionaries import Dictionary, as_dictionary, require_spectra

TINY = 1e-15  # Its square, which gradients divide by, is still a float32.


class Problem(eqx.Module):
    """Eq. 3, 6 or 10. `speech` is an array of bases, or a `Hard` or `Soft` selection among them.

    The noise bases start near `noise`. With `pull` (η) they adapt, with `noise` as their reference N; with None they
    stay. `sparsity` (λ) may differ by window and basis. `weights` counts each window; padding has zero.
    """

    data: Float[Array, "windows rows"]
    speech: Dictionary
    noise: Float[Array, "noises rows"]
    sparsity: Setting
    noise_sparsity: Setting
    pull: Setting | None
    weights: Float[Array, " windows"]

    def __init__(
        self,
        data: ArrayLike,
        speech: Dictionary | ArrayLike,
        noise: ArrayLike | None = None,
        *,
        sparsity: ArrayLike = 0.65,
        noise_sparsity: ArrayLike = 0.5,
        pull: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        data, self.speech = as_float(data), as_dictionary(speech)
        rows = self.speech.bases.shape[2]
        self.noise = jnp.zeros((0, rows), data.dtype) if noise is None else as_float(noise)
        for name, array in ("data", data), ("noise bases", self.noise):
            if array.shape[1:] != (rows,):
                raise InputError(f"like the speech bases, the {name} must have shape (any, {rows}), not {array.shape}")
        self.weights = jnp.ones(len(data), data.dtype) if weights is None else as_float(weights)
        counts = {len(self.weights), *{self.speech.shares.shape[1], self.speech.totals.shape[1]} - {1}}
        if counts != {len(data)}:
            raise InputError(f"give weights, classes and posteriors for each of the {len(data)} windows")
        self.data = jnp.where(self.weights[:, None] > 0, data, 0)
        self.sparsity, self.noise_sparsity = as_float(sparsity), as_float(noise_sparsity)
        self.pull = None if pull is None else as_float(pull)
        require_spectra("the data", self.data)
        require_spectra("the noise bases", self.noise)
        for name in "sparsity", "noise_sparsity", "weights", *["pull"] * (pull is not None):
            require_range(name, getattr(self, name), 0)


class Factors(NamedTuple):
    """U_s, U_n and H_n. Make one with `start`, which keeps `products` true."""

    activations: Float[Array, "models windows bases"]
    noise_activations: Float[Array, "windows noises"]
    noise_bases: Float[Array, "noises rows"]
    products: Float[Array, "models windows rows"]
    """H_s U_s, kept because the updates of U and of H_n both need it."""

    @property
    def noise(self) -> Float[Array, "windows rows"]:
        return matmul(self.noise_activations, self.noise_bases)

    def speech(self, problem: Problem) -> Float[Array, "windows rows"]:
        """Eq. 2. Under `Soft`, the mean of the classes' estimates."""
        return (problem.speech.shares[..., None] * self.products).sum(0)


def start(problem: Problem, activations: ArrayLike = 1.0, noise_activations: ArrayLike = 1.0) -> Factors:
    """The paper's start, or a warm one."""
    (models, _, count), windows = problem.speech.totals.shape, len(problem.data)
    speech = jnp.broadcast_to(as_float(activations), (models, windows, count))
    noise = jnp.broadcast_to(as_float(noise_activations), (windows, len(problem.noise)))
    # Noise bases that start equal would stay equal.
    ripple = (
        1 if problem.pull is None else 1 + 0.2 * np.sin(np.arange(problem.noise.size) ** 2).reshape(problem.noise.shape)
    )
    return Factors(speech, noise, problem.noise * as_float(ripple), problem.speech.compose(speech))


def objective(factors: Factors, problem: Problem) -> Float[Array, ""]:
    """Eq. 3, 6 or 10."""
    misfit = problem.speech.shares * divergence(problem.data, factors.products + factors.noise).sum(2)
    penalty = (problem.sparsity * factors.activations).sum((0, 2))
    penalty += (problem.noise_sparsity * factors.noise_activations).sum(1)
    drift = 0 if problem.pull is None else (problem.pull * divergence(problem.noise, factors.noise_bases)).sum()
    return matmul(problem.weights, misfit.sum(0) + penalty) + drift


def step(factors: Factors, problem: Problem) -> tuple[Factors, Float[Array, ""]]:
    """Update the activations, then the noise bases. Returns the new factors and the old ones' objective."""
    speech, noise = gains(factors, problem)
    moved = advance(factors, problem, factors.activations * speech, factors.noise_activations * noise)
    return moved, objective(factors, problem)


def plain(problem: Problem, iterations: int = 200) -> tuple[Factors, Float[Array, " iterations"]]:
    """The published solver: a scan over `step`. The objective never rises."""
    return iterate(lambda factors: step(factors, problem), start(problem), iterations)


def implicit(problem: Problem, iterations: int = 200) -> tuple[Factors, Float[Array, " iterations"]]:
    """`plain`, with the gradients of its fixed point, in the memory of one update. It needs enough to converge."""
    return iterate(lambda factors: step(factors, problem), start(problem), iterations, implicit=True)


def gains(factors: Factors, problem: Problem) -> tuple[Array, Array]:
    """What eq. 5, 7, 11 and 12 multiply the activations of speech and of noise by. Eq. 12 has H_n for its H_m."""
    ratios, shares = _weighted_ratios(factors, problem), problem.speech.shares[..., None]
    speech_costs = shares * problem.speech.totals + problem.sparsity
    noise_costs = shares.sum(0) * factors.noise_bases.sum(1) + problem.noise_sparsity
    return (
        problem.speech.correlate(ratios) / jnp.maximum(speech_costs, TINY),
        matmul(ratios.sum(0), factors.noise_bases.T) / jnp.maximum(noise_costs, TINY),
    )


def advance(factors: Factors, problem: Problem, activations: Array, noise_activations: Array) -> Factors:
    """Take these activations, and update the noise bases under them (eq. 8 and 13)."""
    factors = Factors(activations, noise_activations, factors.noise_bases, problem.speech.compose(activations))
    if problem.pull is None:
        return factors
    used = (problem.weights[:, None] * noise_activations).T
    claimed = factors.noise_bases * matmul(used, _weighted_ratios(factors, problem).sum(0))
    mass = (used * problem.speech.shares.sum(0)).sum(1, keepdims=True)
    return factors._replace(
        noise_bases=(claimed + problem.pull * problem.noise) / jnp.maximum(mass + problem.pull, TINY)
    )


def divergence(data: Array, model: Array) -> Array:
    """The terms of eq. 4."""
    return data * jnp.log(jnp.maximum(data, TINY) / jnp.maximum(model, TINY)) - data + model


def _weighted_ratios(factors: Factors, problem: Problem) -> Array:
    return problem.speech.shares[..., None] * problem.data / jnp.maximum(factors.products + factors.noise, TINY)
