"""Gaussian mixtures with diagonal covariances."""

from collections.abc import Callable
from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._batches.packing import packable
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float
from jaxasr.core._ranges import POSITIVE, LogSimplex
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._quadratic import centred_sums, quadratic_scorer
from jaxasr.mixtures._tiles import tiled_log_likelihood


@packable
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
        return self._scorer()(x)

    def log_likelihood(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
        if type(self).log_joint is not DiagonalGMM.log_joint:  # A subclass has a density of its own.
            return Mixture.log_likelihood(self, x)
        self.check_input(x)
        return tiled_log_likelihood(self, x)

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

    def _scorer(self) -> Callable[[Array], Array]:
        """`log_joint`, with the work that does not depend on the frames already done."""
        means, variances = self._flat()
        offsets = self.log_weights.ravel() - 0.5 * jnp.log(2 * jnp.pi * variances).sum(1)
        scores = quadratic_scorer(means, variances, offsets)
        return lambda x: scores(x).reshape(len(x), *self.log_weights.shape)

    def _flat(self) -> tuple[Array, Array]:
        dim = self.means.shape[-1]
        return self.means.reshape(-1, dim), self.variances.reshape(-1, dim)
