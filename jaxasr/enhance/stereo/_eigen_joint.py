"""Eigen-Joint-GMM: the noisy means adapt to each utterance, within the space that the training environments span."""

from typing import Annotated, ClassVar, NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import InputError
from jaxasr.core._frames import Frames
from jaxasr.core._iteration import iterate
from jaxasr.core._numerics import Setting, as_float, einsum, matmul, normalize_logs
from jaxasr.core._ranges import NON_NEGATIVE
from jaxasr.core._transform import Transform
from jaxasr.enhance.stereo._eigen_space import EigenSpace, require_space, solve_weights
from jaxasr.enhance.stereo._mapping import VECTORS, PiecewiseLinear
from jaxasr.mixtures import BlockGMM


class Evidence(NamedTuple):
    """The statistics of one utterance from which `EigenJointGMM` estimates its weights w.

    log p(y, s | w) is quadratic in w, and these are its coefficients. B is the eigen space's directions, b is its bias
    and Σ is a component's covariance of y.

    Attributes:
        scores: The constant terms log p(y, s | w = 0), of shape (time, components).
        pulls: The linear terms Bᵀ Σ⁻¹ (y − b), of shape (directions, time, components).
        curvatures: The quadratic terms Bᵀ Σ⁻¹ B, of shape (components, directions, directions).
        mask: One for a real frame and zero for padding, of shape (time,).
    """

    scores: Float[Array, "time components"]
    pulls: Float[Array, "count time components"]
    curvatures: Float[Array, "components count count"]
    mask: Float[Array, " time"]

    def log_joint(self, weights: Float[Array, " count"]) -> Float[Array, "time components"]:
        """Evaluate log p(y, s | w) for every frame and component.

        Args:
            weights: The weights w, of shape (directions,).

        Returns:
            The log joint densities, of shape (time, components).
        """
        quadratic = einsum("m,smn,n->s", weights, self.curvatures, weights)
        return self.scores + sum(w * linear for w, linear in zip(weights, self.pulls, strict=True)) - 0.5 * quadratic


class EigenJointGMM(Transform):
    """A Joint-GMM mapping whose noisy means are adapted to each utterance, without supervision (eq. 14–20).

    EM finds the weights in the eigen space that make the noisy utterance likeliest, and the frames are then mapped with
    the means at those weights.

    Attributes:
        common: The environment-independent mapping, which is the `conditional` of a joint GMM.
        space: The `eigen_space` of that joint GMM's `environment_means`.
        iterations: The number of EM iterations on each utterance.
        prior: The precision of a zero-mean Gaussian prior on the weights, which keeps a short utterance near the mean
            model. The paper has no prior, which is 0.
    """

    accepts: ClassVar = VECTORS

    common: PiecewiseLinear
    space: EigenSpace
    iterations: int = eqx.field(static=True, default=5)
    prior: Annotated[Setting, NON_NEGATIVE] = eqx.field(converter=as_float, default=1.0)

    def __check_init__(self) -> None:
        if not isinstance(self.common, PiecewiseLinear) or not isinstance(self.common.regions, BlockGMM):
            raise InputError("EigenJointGMM adapts a joint model's mapping; pass conditional(joint)")
        require_space(self.space, self.common.biases)
        require_range("iterations", self.iterations, 1)

    def evidence(self, frames: Frames) -> Evidence:
        """Compute the statistics of an utterance that every EM iteration reuses.

        Args:
            frames: The noisy utterance.
        """
        regions, noisy, bias, directions = self._regions, frames.masked().values, self.space.bias, self.space.directions
        scores = eqx.tree_at(lambda mixture: mixture.means, regions, bias).log_joint(noisy)
        whitened, centre = einsum("msd,sde->mse", directions, regions.precisions()), bias.mean(0)
        linear = einsum("te,mse->mts", noisy - centre, whitened) - (whitened * (bias - centre)).sum(2)[:, None]
        return Evidence(scores, linear, einsum("mse,nse->smn", whitened, directions), frames.mask.astype(scores.dtype))

    def step(self, weights: Float[Array, " count"], evidence: Evidence) -> tuple[Float[Array, " count"], Array]:
        """Run one EM iteration on the weights (eq. 18–20).

        Args:
            weights: The current weights, of shape (directions,).
            evidence: The utterance's statistics, from `evidence`.

        Returns:
            The new weights, and the objective of the old ones: the utterance's log-likelihood plus their log prior.
        """
        posteriors, log_likelihoods = normalize_logs(evidence.log_joint(weights))
        objective = matmul(evidence.mask, log_likelihoods) - 0.5 * self.prior * jnp.square(weights).sum()
        return self._maximize(posteriors, evidence), objective

    def weights(self, frames: Frames) -> tuple[Float[Array, " count"], Float[Array, " iterations-1"]]:
        """Estimate an utterance's weights by EM.

        The first iteration takes its posteriors from the environment-independent model, and the others scan `step`.

        Args:
            frames: The noisy utterance.

        Returns:
            The weights, of shape (directions,), and the objective of each `step`, of shape (iterations − 1,).
        """
        return self._weights(frames, self.evidence(frames))

    def at(self, weights: Float[Array, " count"]) -> PiecewiseLinear:
        """The mapping whose noisy means are at one point of the eigen space (eq. 13–14).

        Args:
            weights: The point's weights, of shape (directions,).
        """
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
