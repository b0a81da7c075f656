"""Regression classes: groups of similar Gaussians that share a transform (HTK Book, section 9.1.4)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._module import Module
from jaxasr.core._numerics import matmul
from jaxasr.mixtures import Mixture

_DEEPEST = 8
_ITERATIONS = 10


class RegressionTree(Module):
    """A regression class tree for MLLR (HTK Book, section 9.1.4), as `regression_tree` builds it.

    It is a complete binary tree. The bits of a leaf's number, from the highest, are its path from the root.

    Attributes:
        classes: The leaf of each Gaussian, of shape (states, components), or (components,) for a single mixture.
        depth: The tree's depth, from 0 to 8. There are 2^depth leaves.
    """

    classes: Int[Array, "*states components"] = eqx.field(converter=jnp.asarray)
    depth: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        require_range("the tree's depth", self.depth, 0, _DEEPEST)
        require_range("classes", self.classes, 0, 2**self.depth - 1)

    def pools(self, mass: Float[Array, " gaussians"], enough: float | Array) -> Bool[Array, "leaves gaussians"]:
        """Choose the Gaussians whose statistics are pooled to estimate each leaf's transform.

        They are those under the lowest node with enough adaptation data, on the way from the leaf itself to the root.
        If no node has enough, they are all the Gaussians.

        Args:
            mass: The occupancy of each Gaussian in frames, flattened to shape (gaussians,).
            enough: The occupancy that a node needs, in frames.

        Returns:
            A boolean array of shape (leaves, gaussians).
        """
        leaves, heights = jnp.arange(2**self.depth), jnp.arange(self.depth + 1)[:, None, None]
        under = (leaves[:, None] >> heights) == (self.classes.ravel() >> heights)
        too_small = jnp.where(under, mass, 0).sum(-1) < enough
        return under[jnp.minimum(too_small.sum(0), self.depth), leaves]


def regression_tree(mixture: Mixture, depth: int = 0) -> RegressionTree:
    """Cluster a model's Gaussians into regression classes, by splitting their means in two repeatedly with 2-means.

    Args:
        mixture: One mixture, or an acoustic model's mixtures with a leading axis of states.
        depth: The number of times to split, from 0 to 8, which gives 2^depth classes. Depth 0 is one global class.

    Example:
        >>> means = jnp.array([[0.0], [9.0], [1.0], [10.0]])
        >>> mixture = mixtures.DiagonalGMM(jnp.log(jnp.full(4, 0.25)), means, jnp.ones((4, 1)))
        >>> adapt.regression_tree(mixture, depth=1).classes.tolist()
        [0, 1, 0, 1]
    """
    require_range("the tree's depth", depth, 0, _DEEPEST)
    return RegressionTree(_classes(jax.lax.stop_gradient(mixture), depth), depth)


@jax.jit(static_argnums=1)
def _classes(mixture: Mixture, depth: int) -> Array:
    dim = mixture.means.shape[-1]
    points = mixture.means.reshape(-1, dim) / mixture.deviations().reshape(-1, dim).mean(0)

    def split(level: Array, classes: Array) -> Array:
        def centres(labels: Array) -> Array:
            members = jax.nn.one_hot(labels, 2**depth, dtype=points.dtype)
            return matmul(members.T, points) / jnp.maximum(members.sum(0), 1)[:, None]

        centred, members = points - centres(classes)[classes], jax.nn.one_hot(classes, 2**depth, dtype=points.dtype)
        widest = matmul(members.T, centred**2).argmax(1)[classes]

        def reassign(_: Array, labels: Array) -> Array:
            left, right = (((points - centres(labels)[2 * classes + side]) ** 2).sum(1) for side in (0, 1))
            return 2 * classes + (right < left)

        return jax.lax.fori_loop(0, _ITERATIONS, reassign, 2 * classes + (centred[jnp.arange(len(points)), widest] > 0))

    return jax.lax.fori_loop(0, depth, split, jnp.zeros(len(points), int)).reshape(mixture.log_weights.shape)
