"""Gaussian mixtures with full covariances."""

from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import concrete, require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._linalg import each_matrix, whiten
from jaxasr.core._numerics import as_float, einsum, matmul
from jaxasr.core._ranges import LogSimplex, PositiveDefinite
from jaxasr.mixtures._mixture import Mixture, Moments


class FullGMM(Mixture):
    """A Gaussian mixture model with full covariances, p(x) = Σ_k w_k N(x; μ_k, Σ_k).

    Its variance floor applies in every direction: after an update, Σ_k − diag(floor) is positive semi-definite. With a
    leading axis of states on every array, it holds one GMM for each HMM state.

    Attributes:
        log_weights: The log mixture weights, of shape (components,) or (states, components).
        means: The means, of shape (components, dim) or (states, components, dim).
        covariances: Positive definite matrices, of shape (components, dim, dim) or (states, components, dim, dim).
    """

    log_weights: Annotated[Float[Array, "*states components"], LogSimplex()] = eqx.field(converter=as_float)
    means: Float[Array, "*states components dim"] = eqx.field(converter=as_float)
    covariances: Annotated[Float[Array, "*states components dim dim"], PositiveDefinite()] = eqx.field(
        converter=as_float
    )

    def __check_init__(self) -> None:
        if self.covariances.shape != (shape := (*self.means.shape, self.means.shape[-1])):
            raise InputError(f"covariances must have shape {shape}, not {self.covariances.shape}")
        require_finite("the covariances", self.covariances)
        if (known := concrete(self.covariances)) is not None:
            # Rescaling keeps the eigenvalues' signs, and spares dimensions of small variance from rounding.
            scales = np.sqrt(np.maximum(np.abs(np.diagonal(known, 0, -2, -1), dtype=np.float64), 1e-100))
            singular = np.flatnonzero(np.linalg.eigvalsh(known / scales[..., None] / scales[..., None, :])[..., 0] <= 0)
            if singular.size:
                raise InputError(
                    f"the covariance of component {singular[0]} is not positive definite; add to its diagonal"
                )

    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time *states components"]:
        self.check_input(x)
        whiteners, log_volume = whiten(self.covariances)
        centre = jax.lax.stop_gradient(self.means.reshape(-1, x.shape[1]).mean(0))
        white_means = einsum("...ed,...d->...e", whiteners, self.means - centre)
        white = einsum("td,...ed->t...e", x - centre, whiteners) - white_means
        return self.log_weights - log_volume - 0.5 * (white**2).sum(-1)

    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time *states components"]) -> Moments:
        def of_component(component: tuple[Array, Array]) -> tuple[Array, Array]:
            mean, weights = component
            weighted = weights[:, None] * (x - mean)
            return weighted.sum(0), matmul(weighted.T, x - mean)

        flat = self.means.reshape(-1, x.shape[1]), posteriors.reshape(len(x), -1).T
        first, second = jax.lax.map(of_component, flat, batch_size=min(8, len(flat[0])))
        return Moments(posteriors.sum(0), first.reshape(self.means.shape), second.reshape(self.covariances.shape))

    @jax.jit
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        log_weights, shift, second, seen = self._averages(moments)
        covariances = second - shift[..., :, None] * shift[..., None, :]
        covariances = jnp.where(seen[..., None, None], covariances, self.covariances)
        return type(self)(log_weights, self.means + shift, floor_covariances(covariances, floor))

    def deviations(self) -> Float[Array, "*states components dim"]:
        return jnp.sqrt(jnp.diagonal(self.covariances, axis1=-2, axis2=-1))


def floor_covariances(covariances: Array, floor: ArrayLike) -> Array:
    """Return the maximum-likelihood covariances that are at least diag(floor) in every direction.

    This scales the space so that the floor is the identity, and raises the eigenvalues there to at least one.
    """
    scale = jnp.sqrt(jnp.broadcast_to(floor, covariances.shape[:-1]))
    outer = scale[..., :, None] * scale[..., None, :]
    return _at_least_identity((covariances + covariances.mT) / 2 / outer) * outer


@jax.custom_jvp
def _at_least_identity(matrices: Array) -> Array:
    values, vectors = each_matrix(jnp.linalg.eigh, matrices)
    # Below this, rounding relative to the largest eigenvalue would undo the floor.
    least = jnp.maximum(1, 8 * jnp.finfo(values.dtype).eps * values[..., -1:])
    return matrices + matmul(vectors * jnp.maximum(least - values, 0)[..., None, :], vectors.mT)


@_at_least_identity.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The Daleckii-Krein formula, which unlike the derivative of `eigh` is finite at equal eigenvalues."""
    values, vectors = each_matrix(jnp.linalg.eigh, primals[0])
    clipped = jnp.maximum(values, 1)
    gap = values[..., :, None] - values[..., None, :]
    rise = clipped[..., :, None] - clipped[..., None, :]
    slopes = jnp.where(gap == 0, values[..., None] > 1, rise / jnp.where(gap == 0, 1, gap))
    rotated = matmul(matmul(vectors.mT, tangents[0]), vectors)
    return _at_least_identity(primals[0]), matmul(matmul(vectors, slopes * rotated), vectors.mT)
