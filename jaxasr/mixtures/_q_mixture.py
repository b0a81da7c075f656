"""Mixtures of q-Gaussians. Equation numbers refer to the paper that `q_gaussian` cites."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._batches.packing import packable
from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import Setting, as_float
from jaxasr.core._ranges import POSITIVE, Between, LogSimplex
from jaxasr.mixtures import q_gaussian
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._quadratic import quadratic_scorer
from jaxasr.mixtures._tiles import tiled_log_likelihood


def _range_of_q(mixture: "QGMM") -> Between:
    """The exact M-step needs q ≥ 1."""
    return Between(int(mixture.exact), q_gaussian.limit(mixture.means.shape[-1]), above=not mixture.exact, below=True)


@packable
class QGMM(Mixture):
    """A mixture of q-Gaussians, p(x) = Σ_k w_k N_q(x; μ_k, diag σ²_k) (Zhou, Iwano and Shinoda, 2013, eq. 8).

    The components have heavy tails for q > 1, are Gaussian at q = 1, and have bounded support for q < 1. In that last
    case, a frame outside a component's support gets a very low log-likelihood instead of −∞, so that one such frame
    cannot make the whole utterance impossible.

    Attributes:
        log_weights: The log mixture weights, of shape (components,) or (states, components).
        means: The means, of shape (components, dim) or (states, components, dim).
        variances: The true variances of the components, not the paper's Σq, with the shape of the means.
        q: One number for all components, above 0 and below `q_gaussian.limit(dim)`. Training does not change it.
        exact: By default the M-step is the Gaussian one, as published (eq. 15–19). With `exact`, frames are weighted by
            eq. 14, which is EM for Student's t: it never lowers the likelihood, and it discounts outliers. This needs q
            ≥ 1.

    Example:
        An outlier is much less unlikely under heavy tails:

        >>> gmm, outlier = mixtures.DiagonalGMM([0.0], [[0.0]], [[1.0]]), jnp.array([[10.0]])
        >>> [round(float(model.log_likelihood(outlier)[0])) for model in (gmm, mixtures.QGMM.like(gmm, 1.5))]
        [-51, -10]
    """

    log_weights: Annotated[Float[Array, "*states components"], LogSimplex()] = eqx.field(converter=as_float)
    means: Float[Array, "*states components dim"] = eqx.field(converter=as_float)
    variances: Annotated[Float[Array, "*states components dim"], POSITIVE] = eqx.field(converter=as_float)
    q: Annotated[Setting, _range_of_q] = eqx.field(converter=as_float)
    exact: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        self._gaussians()  # Checks the shapes.
        if self.q.ndim:
            raise InputError(f"q must be one number, not shape {self.q.shape}; use jax.vmap for a sweep")
        q_gaussian.require_q(self.q, self.means.shape[-1])
        require_range("q, for the exact M-step,", self.q, 1 if self.exact else 0)

    @classmethod
    def like(cls, mixture: Mixture, q: ArrayLike, *, exact: bool = False) -> Self:
        """Build a q-GMM with the weights, means and variances of another diagonal mixture.

        Args:
            mixture: A `DiagonalGMM` or a `QGMM`.
            q: The q of all components, above 0 and below `q_gaussian.limit(dim)`.
            exact: Train with the exact M-step instead of the published Gaussian one. This needs q ≥ 1.
        """
        if not isinstance(mixture, DiagonalGMM | QGMM):
            raise InputError(f"a q-GMM is made from a DiagonalGMM or a QGMM, not a {type(mixture).__name__}")
        return cls(mixture.log_weights, mixture.means, mixture.variances, q, exact)

    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        self.check_input(x)
        return self._scorer()(x)

    def log_likelihood(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states"]:
        if type(self).log_joint is not QGMM.log_joint:  # A subclass has a density of its own.
            return Mixture.log_likelihood(self, x)
        self.check_input(x)
        return tiled_log_likelihood(self, x)

    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time *states components"]) -> Moments:
        if not self.exact:
            return self._gaussians().moments(x, posteriors)
        # The frame weights of eq. 14, times the ratio of Σ to Σq.
        weights = 2 / q_gaussian.width(self.q, x.shape[1]) / (1 + (self.q - 1) * self._scaled_distances()(x))
        weighted = self._gaussians().moments(x, posteriors * weights)
        return weighted._replace(mass=posteriors.sum(0), weighted_mass=weighted.mass)

    @jax.jit
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        log_weights, first, second, seen = self._averages(moments)
        mean_weight = jnp.where(seen, moments.weight, 1) / jnp.where(seen, moments.mass, 1)
        shift = first / mean_weight[..., None]
        variances = jnp.maximum(jnp.where(seen[..., None], second - shift * first, self.variances), floor)
        return dataclasses.replace(self, log_weights=log_weights, means=self.means + shift, variances=variances)

    def deviations(self) -> Float[Array, "*states components dim"]:
        return jnp.sqrt(self.variances)

    def _gaussians(self) -> DiagonalGMM:
        return DiagonalGMM(self.log_weights, self.means, self.variances)

    def _scorer(self) -> Callable[[Array], Array]:
        """`log_joint`, with the work that does not depend on the frames already done."""
        normalizer = q_gaussian.log_normalizer(self.q, self.means.shape[-1])
        offsets = self.log_weights - 0.5 * jnp.log(self.variances).sum(-1) - normalizer
        distances = self._scaled_distances()
        return lambda x: offsets + q_gaussian.log_kernel(distances(x), self.q)

    def _scaled_distances(self) -> Callable[[Array], Array]:
        """The frames' squared Mahalanobis distances m, divided by the constant a that `q_gaussian` defines."""
        scale = 1 / q_gaussian.width(self.q, self.means.shape[-1])
        distances = quadratic_scorer(*self._gaussians()._flat(), jnp.zeros(self.log_weights.size), scale)
        return lambda x: distances(x).reshape(len(x), *self.log_weights.shape)
