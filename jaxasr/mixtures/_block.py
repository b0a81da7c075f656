"""Gaussian mixtures with block covariance matrices, which are full within each block and zero between blocks."""

from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite
from jaxasr.core._errors import InputError
from jaxasr.core._linalg import from_blocks, whiten, whole_matrices
from jaxasr.core._numerics import as_float, einsum, matmul
from jaxasr.core._ranges import LogSimplex, PositiveDefinite
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._full import floor_covariances
from jaxasr.mixtures._mixture import Mixture, Moments


class BlockGMM(Mixture):
    """A GMM whose dimensions are correlated only within blocks. With one block, its covariances are full.

    The blocks are interleaved: dimension d belongs to block d mod `blocks`. For joint vectors that concatenate x and y,
    one block for each dimension of x therefore gives cross-diagonal covariances, in which x_d is correlated only with
    y_d.

    The likelihoods and the statistics are one matrix product each, because the quadratic form is expanded about the
    average of the means. This is several times faster than `FullGMM`, but in float32 it is inaccurate for variances
    below about 10⁻⁴ of the data's. This class has no leading axis of HMM states.

    Attributes:
        log_weights: The log mixture weights, of shape (components,).
        means: The means, of shape (components, dim).
        covariances: The covariance of each block, of shape (components, blocks, size, size), where blocks × size is the
            dimension.
    """

    log_weights: Annotated[Float[Array, " components"], LogSimplex()] = eqx.field(converter=as_float)
    means: Float[Array, "components dim"] = eqx.field(converter=as_float)
    covariances: Annotated[Float[Array, "components blocks size size"], PositiveDefinite()] = eqx.field(
        converter=as_float
    )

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
        """Convert a diagonal GMM to a block GMM with the same density, so that EM can then learn correlations.

        Args:
            mixture: A diagonal GMM with no axis of states.
            blocks: The number of blocks, which must divide the dimension. One block gives full covariances.

        Example:
            >>> diagonal = mixtures.DiagonalGMM(jnp.zeros(1), jnp.zeros((1, 6)), jnp.ones((1, 6)))
            >>> mixtures.BlockGMM.like(diagonal, blocks=3).covariances.shape
            (1, 3, 2, 2)
        """
        if blocks < 1 or mixture.means.shape[-1] % blocks:
            raise InputError(f"{mixture.means.shape[-1]} dimensions do not divide into {blocks} blocks; change blocks")
        variances = to_blocks(mixture.variances, blocks)
        return cls(mixture.log_weights, mixture.means, variances[..., None] * jnp.eye(variances.shape[-1]))

    @property
    def blocks(self) -> int:
        """The number of blocks in each covariance matrix."""
        return self.covariances.shape[1]

    def log_joint(self, x: Float[Array, "time dim"]) -> Float[Array, "time components"]:
        self.check_input(x)
        precisions, log_volumes = self._inverted()
        shifted = to_blocks(self.means - self._centre, self.blocks)
        linear = einsum("kbij,kbj->kbi", precisions, shifted)
        constants = self.log_weights - log_volumes - 0.5 * (linear * shifted).sum((1, 2))
        constants = jnp.maximum(constants, jnp.finfo(constants.dtype).min / 4)  # A product would turn −∞ into NaN.
        rows, columns = np.triu_indices(shifted.shape[-1])
        quadratic = (precisions[..., rows, columns] * np.where(rows == columns, -0.5, -1)).reshape(len(linear), -1)
        return matmul(self._powers(x), jnp.column_stack([constants, from_blocks(linear), quadratic]).T)

    def moments(self, x: Float[Array, "time dim"], posteriors: Float[Array, "time components"]) -> Moments:
        mass, first, products = jnp.split(matmul(self._powers(x).T, posteriors).T, [1, 1 + x.shape[1]], axis=1)
        packed = np.zeros(self.covariances.shape[2:], int)
        rows, columns = np.triu_indices(len(packed))
        packed[rows, columns] = packed[columns, rows] = np.arange(len(rows))
        second, shifted = products.reshape(len(mass), self.blocks, -1)[..., packed], self.means - self._centre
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
        """Return the inverse covariances as whole matrices, of shape (components, dim, dim)."""
        return whole_matrices(self._inverted()[0])

    @property
    def _centre(self) -> Array:
        return jax.lax.stop_gradient(self.means.mean(0))

    def _inverted(self) -> tuple[Array, Array]:
        whiteners, log_volumes = whiten(self.covariances)
        return matmul(whiteners.mT, whiteners), log_volumes.sum(1)

    def _powers(self, x: Array) -> Array:
        """For each frame: 1, its centred values, and their products in the upper triangle of each block."""
        centred = x - self._centre
        split = to_blocks(centred, self.blocks)
        products = jnp.concatenate([split[..., row, None] * split[..., row:] for row in range(split.shape[-1])], -1)
        return jnp.column_stack([jnp.ones(len(x), centred.dtype), centred, products.reshape(len(x), -1)])

    def _outer(self, left: Array, right: Array) -> Array:
        return to_blocks(left, self.blocks)[..., :, None] * to_blocks(right, self.blocks)[..., None, :]


def to_blocks(vectors: Float[Array, "... dim"], blocks: int) -> Float[Array, "... blocks size"]:
    """Split vectors into interleaved blocks, so that dimension d goes to block d mod `blocks`."""
    return vectors.reshape(*vectors.shape[:-1], -1, blocks).mT
