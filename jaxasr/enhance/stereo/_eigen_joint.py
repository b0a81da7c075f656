"""Eigen-Joint-GMM: the noisy means follow each utterance, within the space of the training environments."""

from typing import ClassVar, NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import iterate
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.core._transform import Transform
from jaxasr.enhance.stereo._eigen_space import EigenSpace, require_space, solve_weights
from jaxasr.enhance.stereo._mapping import VECTORS, PiecewiseLinear
from jaxasr.mixtures import BlockGMM


class Evidence(NamedTuple):
    """What an utterance says about its weights, in which log p(y, s | w) is quadratic."""

    scores: Float[Array, "time components"]
    """log p(y, s | w = 0)."""
    pulls: Float[Array, "count time components"]
    """Bᵀ Σ⁻¹ (y − b)."""
    curvatures: Float[Array, "components count count"]
    """Bᵀ Σ⁻¹ B."""
    mask: Float[Array, " time"]

    def log_joint(self, weights: Float[Array, " count"]) -> Float[Array, "time components"]:
        bend = einsum("m,smn,n->s", weights, self.curvatures, weights)
        return self.scores + sum(weight * pull for weight, pull in zip(weights, self.pulls, strict=True)) - 0.5 * bend


class EigenJointGMM(Transform):
    """`common` with its noisy means moved to the point of `space` that makes the utterance likeliest (eq. 14–20).

    `common` is a joint model's `conditional`, and `space` that of its `environment_means`. `prior` is the precision
    of a Gaussian on the weights, which holds a short utterance near the mean model. The paper has 0.
    """

    accepts: ClassVar = VECTORS

    common: PiecewiseLinear
    space: EigenSpace
    iterations: int = eqx.field(static=True, default=5)
    prior: Setting = eqx.field(converter=as_float, default=1.0)

    def __check_init__(self) -> None:
        if not isinstance(self.common, PiecewiseLinear) or not isinstance(self.common.regions, BlockGMM):
            raise InputError("EigenJointGMM adapts a joint model's mapping; pass conditional(joint)")
        require_space(self.space, self.common.biases)
        require_range("iterations", self.iterations, 1)
        require_range("prior", self.prior, 0)

    def evidence(self, frames: Frames) -> Evidence:
        regions, noisy, bias, directions = self._regions, frames.masked().values, self.space.bias, self.space.directions
        scores = eqx.tree_at(lambda mixture: mixture.means, regions, bias).log_joint(noisy)
        whitened, centre = einsum("msd,sde->mse", directions, regions.precisions()), bias.mean(0)
        pulls = einsum("te,mse->mts", noisy - centre, whitened) - (whitened * (bias - centre)).sum(2)[:, None]
        return Evidence(scores, pulls, einsum("mse,nse->smn", whitened, directions), frames.mask.astype(scores.dtype))

    def step(self, weights: Float[Array, " count"], evidence: Evidence) -> tuple[Float[Array, " count"], Array]:
        """One iteration of eq. 18–20. Returns new weights, and the old ones' log-likelihood with their log prior."""
        posteriors, log_likelihoods = normalize_logs(evidence.log_joint(weights))
        objective = matmul(evidence.mask, log_likelihoods) - 0.5 * self.prior * jnp.square(weights).sum()
        return self._maximize(posteriors, evidence), objective

    def weights(self, frames: Frames) -> tuple[Float[Array, " count"], Float[Array, " iterations-1"]]:
        """The first iteration takes the common model's posteriors, and the others scan `step`."""
        return self._weights(frames, self.evidence(frames))

    def at(self, weights: Float[Array, " count"]) -> PiecewiseLinear:
        """The mapping for these weights (eq. 13–14)."""
        means = self.space(weights)
        biases = self.common.biases - einsum("sde,se->sd", self.common.slopes, means - self._regions.means)
        return eqx.tree_at(lambda mapping: (mapping.regions.means, mapping.biases), self.common, (means, biases))

    def apply(self, frames: Frames, key: PRNGKeyArray | None) -> Frames:
        evidence = self.evidence(frames)
        weights = self._weights(frames, evidence)[0]
        return self.common.blend(frames, normalize_logs(evidence.log_joint(weights))[0], self.at(weights).biases)

    @property
    def _regions(self) -> BlockGMM:
        return cast(BlockGMM, self.common.regions)

    def _weights(self, frames: Frames, evidence: Evidence) -> tuple[Array, Array]:
        first = self._maximize(self._regions.posteriors(frames.masked().values), evidence)
        return iterate(lambda weights: self.step(weights, evidence), first, self.iterations - 1)

    def _maximize(self, posteriors: Array, evidence: Evidence) -> Array:
        posteriors = posteriors * evidence.mask[:, None]
        curvature = einsum("s,smn->mn", posteriors.sum(0), evidence.curvatures)
        return solve_weights(curvature, einsum("ts,mts->m", posteriors, evidence.pulls), self.prior)
