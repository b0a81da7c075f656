"""Gaussian mixtures with diagonal covariances."""

from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._device import for_device
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import POSITIVE, LogSimplex
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._quadratic import centred_sums, quadratic_scores

_MOST_AT_ONCE, _GROUP = 4096, 512  # Gaussians.


class DiagonalGMM(Mixture):
    """A Gaussian mixture model with diagonal covariances, p(x) = Σ_k w_k N(x; μ_k, diag σ²_k).

    With a leading axis of states on every array, it holds one GMM for each HMM state.

    Attributes:
        log_weights: The log mixture weights, of shape (components,) or (states, components).
        means: The means, of shape (components, dim) or (states, components, dim).
        variances: Positive variances, with the shape of the means.

    Example:
        >>> gmm = mixtures.DiagonalGMM(jnp.log(jnp.array([0.5, 0.5])), [[-1.0], [1.0]], [[1.0], [1.0]])
        >>> [round(posterior, 2) for posterior in gmm.posteriors(jnp.array([[1.0]]))[0].tolist()]
        [0.12, 0.88]
    """

    log_weights: Annotated[Float[Array, "*states components"], LogSimplex()] = eqx.field(converter=as_float)
    means: Float[Array, "*states components dim"] = eqx.field(converter=as_float)
    variances: Annotated[Float[Array, "*states components dim"], POSITIVE] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.variances.shape != self.means.shape:
            raise InputError(f"variances must have the means' shape {self.means.shape}, not {self.variances.shape}")

    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        self.check_input(x)
        offsets = self.log_weights - 0.5 * jnp.log(2 * jnp.pi * self.variances).sum(-1)
        scores = quadratic_scores(x, *self._flat(), offsets.ravel())
        return scores.reshape(len(x), *offsets.shape)

    def log_likelihood(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
        if self.means.ndim != 3 or self.log_weights.size <= for_device(_MOST_AT_ONCE):
            return Mixture.log_likelihood(self, x)
        # The scores of all the Gaussians of a large model would not stay in a cache.
        states, size = len(self.means), max(for_device(_GROUP) // self.means.shape[1], 1)
        members = np.arange(-(-states // size) * size).reshape(-1, size).clip(max=states - 1)
        groups = jax.tree.map(lambda leaf: leaf[members], self)
        scores = jax.lax.map(jax.checkpoint(lambda group: Mixture.log_likelihood(group, x)), groups)
        return scores.swapaxes(0, 1).reshape(len(x), members.size)[:, :states]

    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time *states components"]) -> Moments:
        count, first, second = centred_sums(x, *self._flat(), posteriors.reshape(len(x), -1))
        shape = self.means.shape
        return Moments(count.reshape(shape[:-1]), first.reshape(shape), second.reshape(shape))

    @jax.jit
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        log_weights, shift, second, seen = self._averages(moments)
        variances = jnp.where(seen[..., None], second - shift**2, self.variances)
        return type(self)(log_weights, self.means + shift, jnp.maximum(variances, floor))

    def deviations(self) -> Float[Array, "*states components dim"]:
        return jnp.sqrt(self.variances)

    @jax.jit
    def merged(self) -> Self:
        """Return the mixture of one component that has this one's overall mean and variance."""
        weights = jnp.exp(self.log_weights)[..., None]
        means = (weights * self.means).sum(-2, keepdims=True)
        variances = (weights * (self.variances + (self.means - means) ** 2)).sum(-2, keepdims=True)
        return type(self)(jnp.zeros(means.shape[:-1]), means, variances)

    def _flat(self) -> tuple[Array, Array]:
        dim = self.means.shape[-1]
        return self.means.reshape(-1, dim), self.variances.reshape(-1, dim)
