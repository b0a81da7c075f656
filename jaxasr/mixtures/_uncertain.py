"""Uncertainty decoding (Deng, Droppo and Acero, 2005)."""

import dataclasses
from typing import Annotated, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, logsumexp
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._mixture import Moments

_DIMENSIONS_PER_LOG = 4  # This many share one log and one division; their variances' product still fits in float32.


class UncertainGMM(DiagonalGMM):
    """A diagonal GMM acoustic model for uncertainty decoding (Deng, Droppo and Acero, 2005).

    At each frame, the variance of the enhanced features, `Frames.variance`, is added to that of every Gaussian. This
    happens only when the model is called on `Frames`. Training and adaptation treat it as a plain `DiagonalGMM`.

    Attributes:
        log_weights: The log mixture weights, of shape (components,) or (states, components).
        means: The means, of shape (components, dim) or (states, components, dim).
        variances: Positive variances, with the shape of the means.
        scale: The factor on the features' variance before it is added. Zero gives conventional decoding.
    """

    scale: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=1.0)

    @classmethod
    def like(cls, mixture: DiagonalGMM, scale: ArrayLike = 1.0) -> Self:
        """Build the uncertainty-decoding version of a trained GMM.

        Args:
            mixture: The diagonal GMM whose parameters are used.
            scale: The factor on the features' variance before it is added to the model's.
        """
        if not isinstance(mixture, DiagonalGMM):
            raise InputError(f"uncertainty widens a DiagonalGMM, not a {type(mixture).__name__}; leave one of them out")
        return cls(mixture.log_weights, mixture.means, mixture.variances, scale)

    def update(self, moments: Moments, floor: ArrayLike) -> Self:  # type: ignore[override]
        return dataclasses.replace(super().update(moments, floor), scale=self.scale)

    def __call__(self, frames: Frames) -> Float[Array, "time *states"]:
        """Score an utterance, with each frame's uncertainty added to the model's variances.

        Args:
            frames: One utterance's features, which must have a `variance`, as the mappings of `enhance.stereo` give.

        Returns:
            The log-likelihoods, of shape `(time, *states)`.
        """
        if frames.variance is None:
            raise InputError(
                "uncertainty decoding needs frames with a variance; put a mapping before it, as in jgmm+uncertainty"
            )
        frames = frames.masked()
        self.check_input(frames.values)
        means, variances = self._flat()
        unit = jax.lax.stop_gradient(jnp.sqrt(variances.mean(0)))
        x, added, means, variances = (
            (frames.values / unit).T[..., None],
            (self.scale * frames.variance / unit**2).T[..., None],
            (means / unit).T,
            (variances / unit**2).T,
        )
        cost: Array = jnp.log(2 * jnp.pi * unit**2).sum()
        for start in range(0, len(x), _DIMENSIONS_PER_LOG):
            numerator, denominator = jnp.zeros(()), jnp.ones(())
            for d in range(start, min(start + _DIMENSIONS_PER_LOG, len(x))):
                widened = variances[d] + added[d]
                numerator, denominator = (
                    numerator * widened + (x[d] - means[d]) ** 2 * denominator,
                    denominator * widened,
                )
            cost += numerator / denominator + jnp.log(denominator)
        return logsumexp(self.log_weights - 0.5 * cost.reshape(-1, *self.log_weights.shape))
