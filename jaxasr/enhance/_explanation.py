"""The VTS expansion of every speech component at one noisy frame, which all the noise trackers need.

Equation numbers are those of Fujimoto and Nakamura; `_vts` has the paper's title.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._elementary import finite_log
from jaxasr.core._numerics import matmul, normalize_logs
from jaxasr.enhance._vts import LARGEST_EXPONENT, Noise
from jaxasr.mixtures import DiagonalGMM


class Explanation(NamedTuple):
    """What `vts_compensate` gives at one frame. Components are the last axis, which a CPU vectorises best.

    Attributes:
        posteriors: Each speech component's posterior probability, given the frame.
        log_likelihood: The frame's log-likelihood under the compensated mixture.
        shifts: f(μ, N) − μ, by which the noise raises each component's mean.
        slopes: The Jacobian ∂f / ∂N.
        residuals: The frame minus each compensated mean.
        precisions: The inverses of the compensated variances.
    """

    posteriors: Float[Array, " components"]
    log_likelihood: Float[Array, ""]
    shifts: Float[Array, "bands components"]
    slopes: Float[Array, "bands components"]
    residuals: Float[Array, "bands components"]
    precisions: Float[Array, "bands components"]


def explain(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"]) -> Explanation:
    """Compensate every component for the noise, and score the frame (eq. 24–25).

    exp(N − μ) is computed as a product of two factors, so that particles share the larger one.
    """
    above_speech = frame[:, None] - speech.means.T
    ratios = _bounded_exp(noise.mean - frame)[:, None] * _bounded_exp(above_speech)
    shifts, speech_slopes = finite_log(1 + ratios), 1 / (1 + ratios)
    slopes, residuals = ratios * speech_slopes, above_speech - shifts
    variances = speech_slopes**2 * speech.variances.T + slopes**2 * noise.variance[:, None]
    precisions = 1 / variances
    # Added band by band, the terms fuse into one loop: twice as fast on a CPU as a reduction.
    scores = speech.log_weights - 0.5 * sum(residuals**2 * precisions + finite_log(2 * jnp.pi * variances))
    return Explanation(*normalize_logs(scores), shifts, slopes, residuals, precisions)


def frame_mmse(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"]) -> Float[Array, " bands"]:
    """`vts_mmse` for one frame (eq. 23)."""
    explanation = explain(speech, noise, frame)
    return frame - matmul(explanation.shifts, explanation.posteriors)


def merged_update(predicted: Noise, explanation: Explanation) -> Noise:
    """Take an extended Kalman step against each component (eq. 13–16), and merge the results by moment matching."""
    gains = explanation.slopes * explanation.precisions
    corrections = gains * explanation.residuals
    correction = matmul(corrections, explanation.posteriors)
    spread = matmul((corrections - correction[:, None]) ** 2 - gains * explanation.slopes, explanation.posteriors)
    mean, variance = predicted
    return Noise(mean + variance * correction, jnp.maximum(variance + variance**2 * spread, 1e-6 * variance))


def likeliest(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"], count: int | None) -> DiagonalGMM:
    """The `count` components with the highest posteriors at this frame. Their weights are not renormalised."""
    if count is None or count >= len(speech.means):
        return speech
    chosen = _best(explain(speech, noise, frame), count)
    return jax.tree.map(lambda leaf: leaf[chosen], speech)


def pruned_mmse(
    speech: DiagonalGMM, particles: Noise, pooled: Noise, frame: Float[Array, " bands"], count: int | None
) -> Float[Array, " bands"]:
    """The mean of `frame_mmse` over the particles, each of which evaluates only the `count` likeliest components.

    The other components are evaluated once, under `pooled`, the Gaussian of all the particles together. They cannot be
    dropped: where noise masks the speech, hundreds of components are about equally likely.
    """
    estimates = jax.vmap(frame_mmse, (None, 0, None))
    if count is None or count >= len(speech.means):
        return estimates(speech, particles, frame).mean(0)
    shared = explain(speech, pooled, frame)
    chosen = _best(shared, count)
    chosen_shift = frame - estimates(jax.tree.map(lambda leaf: leaf[chosen], speech), particles, frame).mean(0)
    rest = shared.posteriors.at[chosen].set(0)
    return frame - (1 - rest.sum()) * chosen_shift - matmul(shared.shifts, rest)


def _best(explanation: Explanation, count: int) -> Array:
    return jax.lax.top_k(jax.lax.stop_gradient(explanation.posteriors), count)[1]


def _bounded_exp(x: Array) -> Array:
    return jnp.exp(jnp.clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))
