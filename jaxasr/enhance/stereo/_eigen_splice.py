"""Eigen-SPLICE (Chijiiwa, Suzuki, Minematsu and Hirose, 2012): SPLICE's biases adapt to each utterance's noise."""

from typing import Annotated, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._batches.padding import end_frames
from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._numerics import Setting, as_float, einsum, matmul
from jaxasr.core._ranges import FIXED, NON_NEGATIVE
from jaxasr.core._transform import Transform, chain
from jaxasr.enhance._vts import corrupt
from jaxasr.enhance.stereo._eigen_space import EigenSpace, require_space, solve_weights
from jaxasr.enhance.stereo._mapping import PiecewiseLinear
from jaxasr.enhance.stereo._pairs import Pairs, padded_joint, sum_pairs
from jaxasr.features import Cepstra


def environment_biases(common: PiecewiseLinear, data: Pairs, *, prior: ArrayLike = 10.0) -> Float[Array, "regions dim"]:
    """Estimate one environment's supervector for `EigenSPLICE`: the biases that fit its stereo data best.

    Args:
        common: The environment-independent mapping, from `splice`. Its regions and slopes are kept.
        data: The environment's stereo data.
        prior: The weight of the biases of `common` in each region, as a number of frames.

    Returns:
        The biases, of shape (regions, dim).
    """
    require_range("prior", prior, 0, above=True)
    return _environment_biases(common, padded_joint(data), prior)


@jax.jit
def _environment_biases(common: PiecewiseLinear, data: Frames, prior: Array) -> Array:
    def sums(clean: Array, noisy: Array, weights: Array) -> tuple[Array, ...]:
        posteriors = (common.regions.posteriors(noisy) * weights).T
        return matmul(posteriors, weights), matmul(posteriors, clean), matmul(posteriors, noisy)

    mass, clean, noisy = sum_pairs(sums, data)
    return (clean - einsum("sde,se->sd", common.slopes, noisy) + prior * common.biases) / (mass + prior)


class EigenSPLICE(Transform):
    """A SPLICE mapping whose biases are adapted to the noise of each utterance (eq. 22).

    It follows Chijiiwa, Suzuki, Minematsu and Hirose (2012). The noise at the two ends of the input is added to clean
    training speech, which gives quasi-parallel data. The biases are those in the eigen space that best map this data
    back to the clean speech. It must be constructed on the host.

    Args:
        common: The environment-independent mapping, from `splice`.
        space: The `eigen_space` of that mapping's `environment_biases`.
        speech: One batch of clean log-mel utterances, from `jaxasr.stack`.
        cepstra: The front-end stage that made the input. It must keep c0, since the noise's spectrum is rebuilt from
            its cepstra.
        view: The transform that the mapping's training frames went through after `cepstra`, such as `Normalize()`. It
            is applied to the input too.
        noise_frames: The number of frames at each end of the input that are taken to be noise.
        prior: The precision of a zero-mean Gaussian prior on the weights.
    """

    accepts: ClassVar = ("cepstra",)

    common: PiecewiseLinear
    space: EigenSpace
    speech: Frames
    cepstra: Annotated[Cepstra, FIXED]
    view: Transform
    noise_frames: int = eqx.field(static=True)
    prior: Annotated[Setting, NON_NEGATIVE]
    _to_log_mel: Annotated[Float[Array, "dim bands"], FIXED]

    def __init__(
        self,
        common: PiecewiseLinear,
        space: EigenSpace,
        speech: Frames,
        cepstra: Cepstra,
        view: Transform | None = None,
        *,
        noise_frames: int = 15,
        prior: ArrayLike = 1.0,
    ) -> None:
        require_space(space, common.biases)
        require_range("noise_frames", noise_frames, 1)
        if not isinstance(speech, Frames) or speech.domain != "log-mel" or speech.length.ndim != 1:
            raise InputError("speech must be one batch of clean log-mel Frames; see jaxasr.stack")
        if cepstra.energy_column is not None:
            raise InputError("the noise's spectrum is rebuilt from its cepstra, which needs c0; use energy=False")
        self.common, self.space, self.speech, self.cepstra = common, space, speech, cepstra
        self.view, self.noise_frames, self.prior = chain() if view is None else view, noise_frames, as_float(prior)
        self._to_log_mel = as_float(np.linalg.pinv(np.asarray(cepstra.basis, np.float64)))

    def quasi_parallel(self, frames: Frames) -> tuple[Frames, Frames]:
        """Make stereo data for an utterance, by adding the noise at its two ends to `speech` in the log-mel domain.

        Args:
            frames: The noisy utterance's cepstra, before `view`.

        Returns:
            The batch of clean utterances and the batch of their noisy copies, both after `cepstra` and `view`.
        """
        noise = matmul(end_frames(frames, self.noise_frames), self._to_log_mel)
        noisy = corrupt(self.speech.values, noise[np.arange(self.speech.capacity) % len(noise)])
        to_features = jax.vmap(lambda utterance: self.view(self.cepstra(utterance)))
        return to_features(self.speech), to_features(self.speech.replace(values=noisy))

    def weights(self, frames: Frames) -> Float[Array, " count"]:
        """Estimate an utterance's weights, by least squares on its `quasi_parallel` data.

        Each dimension's squared error is divided by its conditional variance, averaged over the regions.

        Args:
            frames: The noisy utterance's cepstra, before `view`.

        Returns:
            The weights, of shape (directions,).
        """
        regions, slopes, variances = self.common.regions, self.common.slopes, self.common.variances
        bias, directions = self.space.bias, self.space.directions
        clean, noisy = (side.values.reshape(-1, bias.shape[1]) for side in self.quasi_parallel(frames))
        posteriors = regions.posteriors(noisy)
        errors = clean - (einsum("ts,sde->tde", posteriors, slopes) * noisy[:, None]).sum(2) - matmul(posteriors, bias)
        design = einsum("ts,msd->tmd", posteriors, directions)
        precisions = self.speech.mask.reshape(-1, 1) / (matmul(jnp.exp(regions.log_weights), variances) + 1e-10)
        curvature = einsum("tmd,tnd->mn", design * precisions[:, None], design)
        return solve_weights(curvature, einsum("tmd,td->m", design, errors * precisions), self.prior)

    def at(self, weights: Float[Array, " count"]) -> PiecewiseLinear:
        """The mapping whose biases are at one point of the eigen space.

        Args:
            weights: The point's weights, of shape (directions,).
        """
        return eqx.tree_at(lambda mapping: mapping.biases, self.common, self.space(weights))

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        if (dim := frames.values.shape[1]) != len(self._to_log_mel):
            raise InputError(f"EigenSPLICE was built for {len(self._to_log_mel)} cepstra, not {dim}; use its own stage")
        return self.at(self.weights(frames))(self.view(frames))
