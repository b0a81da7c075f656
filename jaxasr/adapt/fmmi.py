"""Feature-space boosted MMI (Povey et al., 2005 and 2008): offsets to the features, trained on the MMI loss."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._frames import Frames
from jaxasr.core._numerics import matmul
from jaxasr.core._transform import Transform
from jaxasr.mixtures import DiagonalGMM

__all__ = ["Offsets"]


class Offsets(Transform):
    """The feature transform of feature-space MMI, y = x + M h (Povey et al., 2005 and 2008).

    The vector h holds the posteriors of a GMM, averaged over each of a few spans of frames around the current one. M
    starts at zero. To train it, make the acoustic model `hmm.Preceded(offsets, mixture)`, for which the gradient of
    `nnet.sequence_loss` is M's direct differential. The GMM gets no gradient.

    Args:
        regions: A GMM of the features, whose posteriors make up h.
        contexts: The spans, each as its first and last frame relative to the current one. The 400 × 40 matrix of the
            paper on low-rank networks has only (0, 0).

    Attributes:
        matrix: M, of shape (contexts, regions, dim).
    """

    accepts: ClassVar = ("features",)

    regions: DiagonalGMM
    matrix: Float[Array, "contexts regions dim"]
    contexts: tuple[tuple[int, int], ...] = eqx.field(static=True)

    def __init__(self, regions: DiagonalGMM, contexts: tuple[tuple[int, int], ...] = ((0, 0),)) -> None:
        self.regions, self.contexts = regions, tuple((first, last) for first, last in contexts)
        self.matrix = jnp.zeros((len(contexts), *regions.means.shape))

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        posteriors, values = jax.lax.stop_gradient(self.regions).posteriors(frames.values), frames.values
        for matrix, (first, last) in zip(self.matrix, self.contexts, strict=True):
            places = jnp.arange(frames.capacity)[:, None] + jnp.arange(first, last + 1)
            values += matmul(posteriors, matrix)[jnp.clip(places, 0, jnp.maximum(frames.length - 1, 0))].mean(1)
        return frames.replace(values=values)
