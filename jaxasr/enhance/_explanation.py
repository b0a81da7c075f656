"""How each speech component would explain one noisy frame: the work that every noise tracker repeats."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import matmul, normalize_logs
from jaxasr.enhance._vts import Noise
from jaxasr.mixtures import DiagonalGMM

_LARGEST_EXPONENT = 40.0  # 174 dB. The product of two such powers still fits in float32.


class Explanation(NamedTuple):
    """`vts_compensate` at one frame. Components are the last axis, which a CPU vectorises best."""

    posteriors: Float[Array, " components"]
    log_likelihood: Float[Array, ""]
    shifts: Float[Array, "bands components"]
    """f(μ, N) − μ."""
    slopes: Float[Array, "bands components"]
    """∂f / ∂N."""
    residuals: Float[Array, "bands components"]
    precisions: Float[Array, "bands components"]


def explain(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"]) -> Explanation:
    """Eq. 24–25 of Fujimoto and Nakamura. exp(N − μ) is factored, so that particles share most of it."""
    above_speech = frame[:, None] - speech.means.T
    ratios = _bounded_exp(noise.mean - frame)[:, None] * _bounded_exp(above_speech)
    shifts, kept = jnp.log(1 + ratios), 1 / (1 + ratios)
    slopes, residuals = ratios * kept, above_speech - shifts
    variances = kept**2 * speech.variances.T + slopes**2 * noise.variance[:, None]
    precisions = 1 / variances
    # Added band by band, the terms fuse into one loop: twice as fast on a CPU as a reduction.
    scores = speech.log_weights - 0.5 * sum(residuals**2 * precisions + jnp.log(2 * jnp.pi * variances))
    return Explanation(*normalize_logs(scores), shifts, slopes, residuals, precisions)


def frame_mmse(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"]) -> Float[Array, " bands"]:
    """`vts_mmse` for one frame (eq. 23)."""
    explanation = explain(speech, noise, frame)
    return frame - matmul(explanation.shifts, explanation.posteriors)


def merged_update(predicted: Noise, explanation: Explanation) -> Noise:
    """The mean and variance of the mixture of each component's extended Kalman update (eq. 13–16)."""
    gains = explanation.slopes * explanation.precisions
    pulls = gains * explanation.residuals
    pull = matmul(pulls, explanation.posteriors)
    spread = matmul((pulls - pull[:, None]) ** 2 - gains * explanation.slopes, explanation.posteriors)
    mean, variance = predicted
    return Noise(mean + variance * pull, jnp.maximum(variance + variance**2 * spread, 1e-6 * variance))


def likeliest(speech: DiagonalGMM, noise: Noise, frame: Float[Array, " bands"], count: int | None) -> DiagonalGMM:
    """The `count` components that explain the frame best, with their weights unchanged."""
    if count is None or count >= len(speech.means):
        return speech
    chosen = _best(explain(speech, noise, frame), count)
    return jax.tree.map(lambda leaf: leaf[chosen], speech)


def pruned_mmse(
    speech: DiagonalGMM, particles: Noise, whole: Noise, frame: Float[Array, " bands"], count: int | None
) -> Float[Array, " bands"]:
    """The particles' mean `frame_mmse`. Beyond the likeliest `count`, components are weighed once, under `whole`.

    They cannot be dropped: where noise masks the speech, hundreds of components are about equally likely.
    """
    each = jax.vmap(frame_mmse, (None, 0, None))
    if count is None or count >= len(speech.means):
        return each(speech, particles, frame).mean(0)
    shared = explain(speech, whole, frame)
    chosen = _best(shared, count)
    own_shift = frame - each(jax.tree.map(lambda leaf: leaf[chosen], speech), particles, frame).mean(0)
    rest = shared.posteriors.at[chosen].set(0)
    return frame - (1 - rest.sum()) * own_shift - matmul(shared.shifts, rest)


def _best(explanation: Explanation, count: int) -> Array:
    return jax.lax.top_k(jax.lax.stop_gradient(explanation.posteriors), count)[1]


def _bounded_exp(x: Array) -> Array:
    return jnp.exp(jnp.clip(x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
