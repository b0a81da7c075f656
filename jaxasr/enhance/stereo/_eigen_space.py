"""Principal component analysis of supervectors: the few directions in which the environments' models differ."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._module import Module
from jaxasr.core._numerics import as_float, einsum


class EigenSpace(Module):
    """The space of supervectors b + B w, where w is a short vector of weights (eq. 11–13).

    A supervector holds one vector for each mixture component, and is kept here as a (components, dim) array.

    Attributes:
        bias: b, the mean of the training environments' supervectors, of shape (components, dim).
        directions: B, the principal components, of shape (directions, components, dim). `eigen_space` scales each so
            that its weight has unit variance over the training environments.
    """

    bias: Float[Array, "components dim"] = eqx.field(converter=as_float)
    directions: Float[Array, "count components dim"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        if self.directions.shape[1:] != self.bias.shape:
            raise InputError(f"each direction must have shape {self.bias.shape}, not {self.directions.shape[1:]}")

    def __call__(self, weights: Float[Array, " count"]) -> Float[Array, "components dim"]:
        """The supervector b + B w, of shape (components, dim).

        Args:
            weights: The weights w, of shape (directions,).
        """
        return self.bias + einsum("m,msd->sd", weights, self.directions)

    def project(self, supervector: Float[Array, "components dim"]) -> Float[Array, " count"]:
        """Project a supervector onto the space, whose directions must be orthogonal, as those of `eigen_space` are.

        Args:
            supervector: An array of shape (components, dim).

        Returns:
            The weights of the nearest point in the space, of shape (directions,).
        """
        squares = jnp.square(self.directions).sum((1, 2))
        return einsum("sd,msd->m", supervector - self.bias, self.directions) / jnp.where(squares == 0, 1, squares)


def eigen_space(supervectors: Float[ArrayLike, "environments components dim"], count: int) -> EigenSpace:
    """Find the principal components of the environments' supervectors (eq. 10–12), by an SVD on the host.

    Args:
        supervectors: An array of shape (environments, components, dim), stacked from `environment_means` or
            `environment_biases`.
        count: The number of principal components to keep, which must be less than the number of environments.

    Example:
        >>> space = enhance.stereo.eigen_space(np.array([[[1.0, 5.0]], [[3.0, 5.0]], [[5.0, 5.0]]]), count=1)
        >>> space.bias.tolist(), space(jnp.ones(1)).round(3).tolist()  # The mean, and one standard deviation from it.
        ([[3.0, 5.0]], [[5.0, 5.0]])
    """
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
    curvature: Float[Array, "count count"], linear: Float[Array, " count"], prior: Array
) -> Float[Array, " count"]:
    """Maximise wᵀ linear − ½ wᵀ curvature w, under a zero-mean Gaussian prior whose precision is `prior`.

    Weights that the data does not determine stay at zero.
    """
    ridge = prior + 8 * jnp.finfo(linear.dtype).eps * jnp.trace(curvature) + 1e-20
    return jnp.linalg.solve(curvature + ridge * jnp.eye(len(linear)), linear)
