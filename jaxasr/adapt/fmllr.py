"""Feature-space MLLR (fMLLR, or constrained MLLR): one affine transform for each speaker (Gales, 1998, section 2.2).

The adaptation data is frames with their HMM states, from a forced alignment or from a first decoding pass. State −1
marks padding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.adapt._rows import maximize
from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._devices.device import for_device
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import iterate, sum_chunks
from jaxasr.core._numerics import matmul, normalize_logs
from jaxasr.features import Affine
from jaxasr.mixtures import DiagonalGMM

__all__ = ["Statistics", "fit", "statistics", "step", "update"]

_SWEEPS = 10
_CHUNK_ROWS = 256


class Statistics(NamedTuple):
    """The sufficient statistics of a speaker's frames, which add over batches and devices.

    Here ξ is an untransformed frame with a one appended, γ is a Gaussian's posterior, and d is a dimension.

    Attributes:
        count: The number of frames.
        linear: k_d = Σ γ μ_d ξ / σ²_d, of shape (dim, dim + 1).
        grams: G_d = Σ γ ξ ξᵀ / σ²_d, of shape (dim, dim + 1, dim + 1).
        log_likelihood: The total log-likelihood of the transformed frames, without the transform's log determinant.
    """

    count: Float[Array, ""]  # type: ignore[assignment]
    linear: Float[Array, "dim dim+1"]
    grams: Float[Array, "dim dim+1 dim+1"]
    log_likelihood: Float[Array, ""]


@jax.jit
def statistics(
    transform: Affine, mixture: DiagonalGMM, rows: Float[Array, "time dim"], states: Int[Array, " time"]
) -> Statistics:
    """The E-step: accumulate the statistics, with the Gaussians' posteriors taken on the transformed frames.

    Args:
        transform: The current transform.
        mixture: The acoustic model's GMMs, with means of shape (states, components, dim).
        rows: The speaker's untransformed frames, of shape (frames, dim).
        states: Each frame's HMM state, of shape (frames,), or −1 for padding.
    """
    offsets = mixture.log_weights - 0.5 * jnp.log(2 * jnp.pi * mixture.variances).sum(-1)
    # ξ ξᵀ is symmetric, so each ξ_i is multiplied only by the half of ξ that follows it, going round.
    i, j = np.indices((width := rows.shape[1] + 1, width))
    onward, shifts = (j - i) % width, width // 2 + 1
    places = np.where(onward < shifts, onward * width + i, (width - onward) * width + j)

    def of_chunk(chunk: tuple[Array, Array, Array]) -> Statistics:
        x, state, real = chunk
        means, precisions = mixture.means[state], (1 / mixture.variances)[state]
        distances = ((transform.rows(x)[:, None] - means) ** 2 * precisions).sum(-1)
        posteriors, scores = normalize_logs(offsets[state] - 0.5 * distances)
        weights, extended = (
            (posteriors * real[:, None])[..., None] * precisions,
            jnp.pad(x, [(0, 0), (0, 1)], constant_values=1),
        )
        twice = jnp.tile(extended.T, (2, 1))
        products = jnp.concatenate([twice[:width] * twice[shift : shift + width] for shift in range(shifts)])
        grams = matmul(products, weights.sum(1))
        return Statistics(real.sum(), matmul((weights * means).sum(1).T, extended), grams, (real * scores).sum())

    real = (states >= 0).astype(mixture.means.dtype)
    chunks = jnp.where(real[:, None] > 0, rows, 0), jnp.maximum(states, 0), real
    sums = sum_chunks(of_chunk, chunks, for_device(_CHUNK_ROWS))
    return sums._replace(grams=sums.grams[places].transpose(2, 0, 1))


@jax.jit
def update(transform: Affine, sums: Statistics, prior: ArrayLike = 1.0) -> Affine:
    """The M-step: re-estimate the transform row by row (Gales, 1998, appendix B).

    Args:
        transform: The current transform.
        sums: The statistics that were accumulated with it.
        prior: The weight of a prior, as a number of added frames whose best transform is the identity. It stabilises
            the estimate when there is little adaptation data.

    Returns:
        The new transform, or the current one if there are no more frames than dimensions.
    """
    dim, count = len(transform.matrix), jnp.maximum(sums.count, 1)
    # The added frames have this speaker's variance in each dimension, and its mean precision.
    weights = jnp.maximum(sums.grams[:, -1, -1], 1e-6)
    squares = jnp.diagonal(sums.grams, axis1=1, axis2=2)
    spreads = jnp.maximum(squares - (sums.grams[:, -1] ** 2 / weights[:, None]).at[:, -1].set(0), 1e-6)
    added = prior / count * spreads
    linear = sums.linear + jnp.eye(dim, dim + 1) * (added - prior)
    grams = sums.grams + added[:, :, None] * jnp.eye(dim + 1)
    rows = maximize(jnp.column_stack([transform.matrix, transform.bias]), sums.count + prior, linear, grams, _SWEEPS)
    usable = sums.count > dim
    return Affine(jnp.where(usable, rows[:, :-1], transform.matrix), jnp.where(usable, rows[:, -1], transform.bias))


def step(
    transform: Affine, mixture: DiagonalGMM, rows: Array, states: Array, prior: ArrayLike = 1.0
) -> tuple[Affine, Float[Array, ""]]:
    """Run one EM iteration of fMLLR. With no more frames than dimensions, the transform stays as it is.

    Args:
        transform: The current transform.
        mixture: The acoustic model's GMMs, with means of shape (states, components, dim).
        rows: The speaker's untransformed frames, of shape (frames, dim).
        states: Each frame's HMM state, of shape (frames,), or −1 for padding.
        prior: The weight of the prior that favours the identity, as a number of frames.

    Returns:
        The new transform, and the log-likelihood per frame under the old one, with its log determinant.
    """
    sums = statistics(transform, mixture, rows, states)
    score = sums.log_likelihood / jnp.maximum(sums.count, 1) + jnp.linalg.slogdet(transform.matrix)[1]
    return update(transform, sums, prior), score


def fit(
    mixture: DiagonalGMM,
    rows: Array | np.ndarray,
    states: Array | np.ndarray,
    iterations: int = 3,
    prior: ArrayLike = 1.0,
) -> tuple[Affine, Float[Array, " iterations"]]:
    """Estimate a speaker's fMLLR transform, by a scan over `step` from the identity.

    Args:
        mixture: The acoustic model's GMMs, with means of shape (states, components, dim).
        rows: The speaker's frames, of shape (frames, dim).
        states: Each frame's HMM state, of shape (frames,), or −1 for padding.
        iterations: The number of EM iterations. The alignment stays fixed.
        prior: The weight of the prior that favours the identity, as a number of frames.

    Returns:
        The transform to apply to the speaker's features, and the log-likelihood per frame before each iteration.

    Example:
        >>> standard = mixtures.DiagonalGMM(jnp.zeros((1, 1)), jnp.zeros((1, 1, 1)), jnp.ones((1, 1, 1)))
        >>> rows = jnp.array([[3.0], [7.0]])  # Their mean is 5 and their standard deviation is 2.
        >>> transform, _ = adapt.fmllr.fit(standard, rows, jnp.zeros(2, int), prior=0.0)
        >>> round(transform.matrix.item(), 2), round(transform.bias.item(), 2)
        (0.5, -2.5)
    """
    if not isinstance(mixture, DiagonalGMM) or rows.shape != (*states.shape, mixture.means.shape[-1]):
        raise InputError("fMLLR takes a DiagonalGMM, (frames, dim) rows of its dimension, and a state for each row")
    require_finite("the features", rows)
    require_range("the frames' states", states, -1, len(mixture.means) - 1)
    require_range("prior", prior, 0)
    return _fit(mixture, rows, states, iterations, prior)


@jax.jit(static_argnums=3)
def _fit(mixture: DiagonalGMM, rows: Array, states: Array, iterations: int, prior: Array) -> tuple[Affine, Array]:
    start = Affine(jnp.eye(rows.shape[1]))
    return iterate(lambda current: step(current, mixture, rows, states, prior), start, iterations)
