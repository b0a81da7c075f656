"""The few directions in which the models of different environments differ."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._numerics import as_float, einsum


class EigenSpace(eqx.Module):
    """Supervectors b + B w (eq. 11–13). Each direction is scaled so that its weight has unit variance in training."""

    bias: Float[Array, "components dim"] = eqx.field(converter=as_float)
    directions: Float[Array, "count components dim"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.directions.shape[1:] != self.bias.shape:
            raise InputError(f"each direction must have shape {self.bias.shape}, not {self.directions.shape[1:]}")

    def __call__(self, weights: Float[Array, " count"]) -> Float[Array, "components dim"]:
        return self.bias + einsum("m,msd->sd", weights, self.directions)

    def project(self, supervector: Float[Array, "components dim"]) -> Float[Array, " count"]:
        """The weights of the nearest point in the space."""
        squares = jnp.square(self.directions).sum((1, 2))
        return einsum("sd,msd->m", supervector - self.bias, self.directions) / jnp.where(squares == 0, 1, squares)


def eigen_space(supervectors: Float[ArrayLike, "environments components dim"], count: int) -> EigenSpace:
    """The first `count` principal components (eq. 10–12), by an SVD on the host."""
    rows = np.asarray(supervectors, np.float64)
    if rows.ndim != 3:
        raise InputError(f"supervectors must have shape (environments, components, dim), not {rows.shape}")
    require_finite("the supervectors", rows)
    require_range("the number of principal components", count, 1)
    if count > (most := min(len(rows) - 1, rows[0].size)):
        raise InputError(
            f"{len(rows)} environments allow at most {most} principal components, not {count}; "
            "ask for fewer, or add environments"
        )
    _, values, vectors = np.linalg.svd((rows - rows.mean(0)).reshape(len(rows), -1), full_matrices=False)
    signs = np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(1)])
    directions = (signs * values / np.sqrt(len(rows) - 1))[:, None] * vectors
    return EigenSpace(rows.mean(0), directions[:count].reshape(count, *rows.shape[1:]))


def require_space(space: EigenSpace, like: Array) -> None:
    if space.bias.shape != like.shape:
        raise InputError(
            f"the eigen space is of shape {space.bias.shape}, but the mapping of {like.shape}; "
            "make its supervectors from this mapping's model"
        )


def solve_weights(
    curvature: Float[Array, "count count"], pull: Float[Array, " count"], prior: Array
) -> Float[Array, " count"]:
    """The maximum of a quadratic, under a Gaussian prior of that precision. What the data leaves open stays zero."""
    ridge = prior + 8 * jnp.finfo(pull.dtype).eps * jnp.trace(curvature) + 1e-20
    return jnp.linalg.solve(curvature + ridge * jnp.eye(len(pull)), pull)
