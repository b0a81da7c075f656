"""The form that Joint-GMM and SPLICE share."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import as_float, einsum, matmul
from jaxasr.core._transform import Transform
from jaxasr.mixtures import Mixture

VECTORS = ("log-mel", "cepstra", "features")


class PiecewiseLinear(Transform):
    """x̂ = Σ_s p(s | y) (A_s y + r_s) (eq. 9 and 21). `regions` is a mixture of the noisy frames.

    The frames that it gives carry x's variance about x̂, from `variances` within the regions and the spread between.
    """

    accepts: ClassVar = VECTORS

    regions: Mixture
    slopes: Float[Array, "regions dim dim"] = eqx.field(converter=as_float)
    biases: Float[Array, "regions dim"] = eqx.field(converter=as_float)
    variances: Float[Array, "regions dim"] = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        shape, shapes = self.regions.means.shape, (self.slopes.shape, self.biases.shape, self.variances.shape)
        if shapes != (wanted := ((*shape, shape[-1]), shape, shape)):
            raise InputError(f"for these regions, slopes, biases and variances must have shapes {wanted}, not {shapes}")
        require_range("variances", self.variances, 0)

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        return self.blend(frames, self.regions.posteriors(frames.values), self.biases)

    def blend(
        self, frames: Frames, posteriors: Float[Array, "time regions"], biases: Float[Array, "regions dim"]
    ) -> Frames:
        """The mapping under other posteriors and biases, as the Eigen forms have them."""
        estimates = einsum("te,sde->tds", frames.values, self.slopes) + biases.T  # Eq. 6.
        mean = (estimates * posteriors[:, None]).sum(2)
        between = (jnp.square(estimates - mean[..., None]) * posteriors[:, None]).sum(2)
        return frames.replace(values=mean, variance=matmul(posteriors, self.variances) + between)
