"""Gaussian mixtures whose covariances have full blocks, and zeros between them."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._linalg import from_blocks, whiten, whole_matrices
from jaxasr.core._numerics import as_float, einsum, matmul
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._full import floor_covariances
from jaxasr.mixtures._mixture import Mixture, Moments


class BlockGMM(Mixture):
    """Dimension d belongs to block d mod `blocks`. So over rows [x, y], one block for each x_d is cross-diagonal.

    Scores and sums are one matrix product each, with the square expanded about the centre of the means. That is
    several times faster than `FullGMM`, but in float32 it suits no variance below about 10⁻⁴ of the data's.
    """

    log_weights: Float[Array, " components"] = eqx.field(converter=as_float)
    means: Float[Array, "components dim"] = eqx.field(converter=as_float)
    covariances: Float[Array, "components blocks size size"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        shape = self.covariances.shape
        if len(shape) != 4 or shape[2] != shape[3] or (shape[0], shape[1] * shape[2]) != self.means.shape:
            raise InputError(
                f"covariances of shape {shape} do not fit means of shape {self.means.shape}; "
                "give (components, blocks, size, size), where blocks × size is the dimension"
            )
        require_finite("the covariances", self.covariances)

    @classmethod
    def like(cls, mixture: DiagonalGMM, blocks: int = 1) -> Self:
        """The same density, with room for correlations."""
        if blocks < 1 or mixture.means.shape[-1] % blocks:
            raise InputError(f"{mixture.means.shape[-1]} dimensions do not divide into {blocks} blocks; change blocks")
        variances = to_blocks(mixture.variances, blocks)
        return cls(mixture.log_weights, mixture.means, variances[..., None] * jnp.eye(variances.shape[-1]))

    @property
    def blocks(self) -> int:
        return self.covariances.shape[1]

    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time components"]:
        self.check_input(x)
        precisions, log_volumes = self._inverted()
        shifted = to_blocks(self.means - self._centre, self.blocks)
        pulls = einsum("kbij,kbj->kbi", precisions, shifted)
        constants = self.log_weights - log_volumes - 0.5 * (pulls * shifted).sum((1, 2))
        constants = jnp.maximum(constants, jnp.finfo(constants.dtype).min / 4)  # A product would turn −∞ into NaN.
        rows, columns = np.triu_indices(shifted.shape[-1])
        curvatures = (precisions[..., rows, columns] * np.where(rows == columns, -0.5, -1)).reshape(len(pulls), -1)
        return matmul(self._powers(x), jnp.column_stack([constants, from_blocks(pulls), curvatures]).T)

    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time components"]) -> Moments:
        mass, first, products = jnp.split(matmul(self._powers(x).T, posteriors).T, [1, 1 + x.shape[1]], axis=1)
        places = np.zeros(self.covariances.shape[2:], int)
        rows, columns = np.triu_indices(len(places))
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        second, shifted = products.reshape(len(mass), self.blocks, -1)[..., places], self.means - self._centre
        centred = first - mass * shifted
        return Moments(mass[:, 0], centred, second - self._outer(shifted, first) - self._outer(centred, shifted))

    @jax.jit
    def update(self, moments: Moments, floor: ArrayLike) -> Self:
        log_weights, shift, second, seen = self._averages(moments)
        covariances = jnp.where(seen[:, None, None, None], second - self._outer(shift, shift), self.covariances)
        floors = to_blocks(jnp.broadcast_to(floor, shift.shape[1:]), self.blocks)
        return type(self)(log_weights, self.means + shift, floor_covariances(covariances, floors))

    def deviations(self) -> Float[Array, "components dim"]:
        return jnp.sqrt(from_blocks(jnp.diagonal(self.covariances, axis1=-2, axis2=-1)))

    def precisions(self) -> Float[Array, "components dim dim"]:
        """The inverse covariances, as whole matrices."""
        return whole_matrices(self._inverted()[0])

    @property
    def _centre(self) -> Array:
        return jax.lax.stop_gradient(self.means.mean(0))

    def _inverted(self) -> tuple[Array, Array]:
        whiteners, log_volumes = whiten(self.covariances)
        return matmul(whiteners.mT, whiteners), log_volumes.sum(1)

    def _powers(self, x: Array) -> Array:
        centred = x - self._centre
        parts = to_blocks(centred, self.blocks)
        products = jnp.concatenate([parts[..., row, None] * parts[..., row:] for row in range(parts.shape[-1])], -1)
        return jnp.column_stack([jnp.ones(len(x), centred.dtype), centred, products.reshape(len(x), -1)])

    def _outer(self, left: Array, right: Array) -> Array:
        return to_blocks(left, self.blocks)[..., :, None] * to_blocks(right, self.blocks)[..., None, :]


def to_blocks(vectors: Float[Array, "... dim"], blocks: int) -> Float[Array, "... blocks size"]:
    return vectors.reshape(*vectors.shape[:-1], -1, blocks).mT
