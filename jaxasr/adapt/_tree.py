"""Regression classes: groups of similar Gaussians that share a transform (HTK Book, section 9.1.4)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxasr.core._checks import require_range
from jaxasr.core._numerics import matmul
from jaxasr.mixtures import Mixture

_DEEPEST = 8
_ITERATIONS = 10


class RegressionTree(eqx.Module):
    """A full binary tree. The bits of a class's number, from the highest, are its path from the root."""

    classes: Int[Array, "*states components"] = eqx.field(converter=jnp.asarray)
    """Each Gaussian's leaf."""
    depth: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        require_range("the tree's depth", self.depth, 0, _DEEPEST)
        require_range("classes", self.classes, 0, 2**self.depth - 1)

    def pools(self, mass: Float[Array, " gaussians"], enough: float | Array) -> Bool[Array, "leaves gaussians"]:
        """For each leaf, the Gaussians under its lowest ancestor with `enough` mass, or else under the root."""
        leaves, heights = jnp.arange(2**self.depth), jnp.arange(self.depth + 1)[:, None, None]
        under = (leaves[:, None] >> heights) == (self.classes.ravel() >> heights)
        too_small = jnp.where(under, mass, 0).sum(-1) < enough
        return under[jnp.minimum(too_small.sum(0), self.depth), leaves]


def regression_tree(mixture: Mixture, depth: int = 0) -> RegressionTree:
    """Split the components' means in two, `depth` times, by 2-means. Depth 0 is one global class."""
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
