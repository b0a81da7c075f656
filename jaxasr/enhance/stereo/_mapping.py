"""The piecewise linear mapping that Joint-GMM and SPLICE share."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, einsum, matmul
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.core._transform import Transform
from jaxasr.mixtures import Mixture

VECTORS = ("log-mel", "cepstra", "features")


class PiecewiseLinear(Transform):
    """Estimate clean frames from noisy ones as x̂ = Σ_s p(s | y) (A_s y + r_s) (eq. 9 and 21).

    `conditional` and `splice` each make one. The output's `variance` is that of x about x̂, for uncertainty decoding.
    It is the variance within the regions plus the spread between the regions' estimates.

    Attributes:
        regions: A mixture of the noisy frames, whose components are the regions s.
        slopes: The matrices A_s, of shape (regions, dim, dim).
        biases: The vectors r_s, of shape (regions, dim).
        variances: The variance of x about each region's estimate, of shape (regions, dim).
    """

    accepts: ClassVar = VECTORS

    regions: Mixture
    slopes: Float[Array, "regions dim dim"] = eqx.field(converter=as_float)
    biases: Float[Array, "regions dim"] = eqx.field(converter=as_float)
    variances: Annotated[Float[Array, "regions dim"], NON_NEGATIVE] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        shape, shapes = self.regions.means.shape, (self.slopes.shape, self.biases.shape, self.variances.shape)
        if shapes != (wanted := ((*shape, shape[-1]), shape, shape)):
            raise InputError(f"for these regions, slopes, biases and variances must have shapes {wanted}, not {shapes}")

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.blend(frames, self.regions.posteriors(frames.values), self.biases)

    def blend(
        self, frames: Frames, posteriors: Float[Array, "time regions"], biases: Float[Array, "regions dim"]
    ) -> Frames:
        """Apply the mapping with other posteriors and biases, such as those that the Eigen forms adapt to an utterance.

        Args:
            frames: The noisy utterance.
            posteriors: The posteriors p(s | y), of shape (time, regions).
            biases: The vectors r_s, of shape (regions, dim).

        Returns:
            The estimated clean frames, with their variance.
        """
        estimates = einsum("te,sde->tds", frames.values, self.slopes) + biases.T  # Eq. 6.
        mean = (estimates * posteriors[:, None]).sum(2)
        between = (jnp.square(estimates - mean[..., None]) * posteriors[:, None]).sum(2)
        return frames.replace(values=mean, variance=matmul(posteriors, self.variances) + between)
