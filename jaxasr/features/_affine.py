"""An affine feature transform."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._batches.packing import packable
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, matmul
from jaxasr.core._transform import Transform


@packable
class Affine(Transform):
    """An affine feature transform, which maps each frame x to A x + b. LDA, MLLT and fMLLR each estimate one.

    Args:
        matrix: A, of shape (outputs, inputs).
        bias: b, of shape (outputs,). It is zero by default.

    Example:
        >>> transform = features.Affine([[1.0, 1.0]], [10.0])
        >>> transform(jaxasr.Frames(jnp.array([[1.0, 2.0], [3.0, 4.0]]))).values.tolist()
        [[13.0], [17.0]]
    """

    accepts: ClassVar = ("log-mel", "cepstra", "features")
    produces: ClassVar = "features"

    matrix: Float[Array, "outputs inputs"]
    bias: Float[Array, " outputs"]

    def __init__(self, matrix: ArrayLike, bias: ArrayLike | None = None) -> None:
        self.matrix = as_float(matrix)
        self.bias = jnp.zeros(self.matrix.shape[:1]) if bias is None else as_float(bias)
        if self.matrix.ndim != 2 or self.bias.shape != self.matrix.shape[:1]:
            raise InputError(f"a matrix of shape {self.matrix.shape} and a bias of {self.bias.shape} do not fit")

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return frames.replace(values=self.rows(frames.values))

    def rows(self, x: Float[Array, "*rows inputs"]) -> Float[Array, "*rows outputs"]:
        """Apply the transform to a plain array instead of `Frames`.

        Args:
            x: Feature vectors, of shape (..., inputs).

        Returns:
            The transformed vectors, of shape (..., outputs).
        """
        if x.shape[-1] != self.matrix.shape[1]:
            raise InputError(f"Affine takes {self.matrix.shape[1]} values, not {x.shape[-1]}; use its own front end")
        return matmul(x, self.matrix.T) + self.bias

    def then(self, other: "Affine") -> "Affine":
        """Compose two affine transforms into one.

        Args:
            other: The transform to apply after this one. It takes this one's outputs as its inputs.
        """
        return Affine(matmul(other.matrix, self.matrix), other.rows(self.bias))
