"""Sparse NMF under the Kullback-Leibler divergence, by multiplicative updates.

The arrays are the transposes of the paper's matrices, so their first axis runs over the windows.
"""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import iterate
from jaxasr.core._module import Module
from jaxasr.core._numerics import Setting, as_float, matmul
from jaxasr.core._ranges import FIXED, NON_NEGATIVE
from jaxasr.enhance.nmf._dictionaries import Dictionary, as_dictionary, require_spectra

TINY = 1e-15  # Gradients divide by its square, which is still representable in float32.


class Problem(Module):
    """The data, bases and penalties that define the cost of a decomposition (eq. 3, 6 or 10).

    The cost is the KL divergence between the data and H_s U_s + H_n U_n, plus an L1 penalty on the activations U. If
    the noise bases H_n adapt, it also has η times the divergence between them and their reference N.

    Args:
        data: The non-negative windows Y, of shape (windows, rows).
        speech: The fixed speech bases H_s, as an array of shape (bases, rows) or (classes, bases, rows), or as a `Hard`
            or `Soft` selection among them.
        noise: The reference noise bases N, of shape (noise bases, rows), at or near which H_n starts. By default there
            are no noise bases.
        sparsity: λ for the speech activations. It is a number, or an array that differs by window and basis.
        noise_sparsity: λ for the noise activations.
        pull: η, the weight of the noise prior. With a number the noise bases adapt, and with None they stay fixed.
        weights: How much each window counts in the cost, of shape (windows,). Padding has zero, and the default is one.
    """

    data: Annotated[Float[Array, "windows rows"], FIXED]
    speech: Dictionary
    noise: Annotated[Float[Array, "noises rows"], NON_NEGATIVE]
    sparsity: Annotated[Setting, NON_NEGATIVE]
    noise_sparsity: Annotated[Setting, NON_NEGATIVE]
    pull: Annotated[Setting | None, NON_NEGATIVE]
    weights: Annotated[Float[Array, " windows"], FIXED]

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
        require_range("weights", self.weights, 0)


class Factors(NamedTuple):
    """The factors of a decomposition. Make the first with `start`, which keeps `products` consistent with the rest.

    Attributes:
        activations: The speech activations U_s, of shape (models, windows, bases). There is one model for each class
            under `Soft`, and otherwise one in all.
        noise_activations: The noise activations U_n, of shape (windows, noise bases).
        noise_bases: The noise bases H_n, of shape (noise bases, rows).
        products: H_s U_s, of shape (models, windows, rows). It is stored because the updates of U and of H_n both need
            it.
    """

    activations: Float[Array, "models windows bases"]
    noise_activations: Float[Array, "windows noises"]
    noise_bases: Float[Array, "noises rows"]
    products: Float[Array, "models windows rows"]

    @property
    def noise(self) -> Float[Array, "windows rows"]:
        """The reconstructed noise H_n U_n, of shape (windows, rows)."""
        return matmul(self.noise_activations, self.noise_bases)

    def speech(self, problem: Problem) -> Float[Array, "windows rows"]:
        """The reconstructed speech H_s U_s (eq. 2), of shape (windows, rows).

        Under `Soft`, it is the mean of the classes' reconstructions, weighted by their posteriors.

        Args:
            problem: The problem that these factors solve.
        """
        return (problem.speech.shares[..., None] * self.products).sum(0)


def start(problem: Problem, activations: ArrayLike = 1.0, noise_activations: ArrayLike = 1.0) -> Factors:
    """Initialise the factors, by default with every activation at one, as in the paper.

    Noise bases that adapt start from their reference with a fixed perturbation, so that equal ones can separate.

    Args:
        problem: The data, the bases and the penalties.
        activations: The initial speech activations, which broadcast to (models, windows, bases). Give those of an
            earlier solution for a warm start.
        noise_activations: The initial noise activations, which broadcast to (windows, noise bases).
    """
    (models, _, count), windows = problem.speech.totals.shape, len(problem.data)
    speech = jnp.broadcast_to(as_float(activations), (models, windows, count))
    noise = jnp.broadcast_to(as_float(noise_activations), (windows, len(problem.noise)))
    # Noise bases that start equal would stay equal.
    ripple = (
        1 if problem.pull is None else 1 + 0.2 * np.sin(np.arange(problem.noise.size) ** 2).reshape(problem.noise.shape)
    )
    return Factors(speech, noise, problem.noise * as_float(ripple), problem.speech.compose(speech))


def objective(factors: Factors, problem: Problem) -> Float[Array, ""]:
    """The cost that the updates minimise (eq. 3, 6 or 10), summed over the windows.

    Args:
        factors: The factors to evaluate.
        problem: The data, the bases and the penalties.
    """
    misfit = problem.speech.shares * divergence(problem.data, factors.products + factors.noise).sum(2)
    penalty = (problem.sparsity * factors.activations).sum((0, 2))
    penalty += (problem.noise_sparsity * factors.noise_activations).sum(1)
    prior = 0 if problem.pull is None else (problem.pull * divergence(problem.noise, factors.noise_bases)).sum()
    return matmul(problem.weights, misfit.sum(0) + penalty) + prior


def step(factors: Factors, problem: Problem) -> tuple[Factors, Float[Array, ""]]:
    """Make one multiplicative update of the activations and then, if they adapt, of the noise bases.

    These are eq. 5 with fixed noise bases, eq. 7–8 with adaptive ones, and eq. 11–13 under `Soft`.

    Args:
        factors: The current factors, from `start` or from the previous step.
        problem: The data, the bases and the penalties.

    Returns:
        The new factors, and the objective of the old ones.
    """
    speech, noise = gains(factors, problem)
    moved = advance(factors, problem, factors.activations * speech, factors.noise_activations * noise)
    return moved, objective(factors, problem)


def plain(problem: Problem, iterations: int = 200) -> tuple[Factors, Float[Array, " iterations"]]:
    """Solve an NMF problem as published, by a scan over `step` from `start`. The objective never rises.

    Args:
        problem: The data, the bases and the penalties.
        iterations: The number of updates.

    Returns:
        The final factors, and the objective before each update, of shape (iterations,).

    Example:
        >>> speech, noise = jnp.array([[1.0, 0.0]]), jnp.array([[1.0, 1.0]])
        >>> problem = enhance.nmf.Problem(jnp.array([[5.0, 2.0]]), speech, noise, sparsity=0, noise_sparsity=0)
        >>> factors, objectives = enhance.nmf.plain(problem)
        >>> factors.speech(problem).round().tolist(), factors.noise.round().tolist()
        ([[3.0, 0.0]], [[2.0, 2.0]])
    """
    return iterate(lambda factors: step(factors, problem), start(problem), iterations)


def implicit(problem: Problem, iterations: int = 200) -> tuple[Factors, Float[Array, " iterations"]]:
    """Solve as `plain` does, but differentiate the fixed point implicitly, in the memory of one update.

    Args:
        problem: The data, the bases and the penalties.
        iterations: The number of updates. The gradients are right only if these are enough to converge.

    Returns:
        The final factors, and the objective before each update, of shape (iterations,). The objectives have no
            gradient.
    """
    return iterate(lambda factors: step(factors, problem), start(problem), iterations, implicit=True)


def gains(factors: Factors, problem: Problem) -> tuple[Array, Array]:
    """What eq. 5, 7, 11 and 12 multiply the activations of speech and of noise by.

    In eq. 12 this uses H_n where the paper prints H_m.
    """
    ratios, shares = _weighted_ratios(factors, problem), problem.speech.shares[..., None]
    speech_costs = shares * problem.speech.totals + problem.sparsity
    noise_costs = shares.sum(0) * factors.noise_bases.sum(1) + problem.noise_sparsity
    return (
        problem.speech.correlate(ratios) / jnp.maximum(speech_costs, TINY),
        matmul(ratios.sum(0), factors.noise_bases.T) / jnp.maximum(noise_costs, TINY),
    )


def advance(factors: Factors, problem: Problem, activations: Array, noise_activations: Array) -> Factors:
    """Adopt new activations, and update the noise bases given them (eq. 8 and 13)."""
    factors = Factors(activations, noise_activations, factors.noise_bases, problem.speech.compose(activations))
    if problem.pull is None:
        return factors
    used = (problem.weights[:, None] * noise_activations).T
    numerator = factors.noise_bases * matmul(used, _weighted_ratios(factors, problem).sum(0))
    mass = (used * problem.speech.shares.sum(0)).sum(1, keepdims=True)
    return factors._replace(
        noise_bases=(numerator + problem.pull * problem.noise) / jnp.maximum(mass + problem.pull, TINY)
    )


def divergence(data: Array, model: Array) -> Array:
    """The elementwise terms of the generalised Kullback-Leibler divergence (eq. 4)."""
    return data * jnp.log(jnp.maximum(data, TINY) / jnp.maximum(model, TINY)) - data + model


def _weighted_ratios(factors: Factors, problem: Problem) -> Array:
    return problem.speech.shares[..., None] * problem.data / jnp.maximum(factors.products + factors.noise, TINY)
