"""Feature-space MLLR: one affine map of a speaker's frames (Gales, 1998, section 2.2).

Frames come with their states, from a transcript's alignment or from a first pass. State −1 marks padding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxasr.adapt._rows import maximize
from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._errors import InputError
from jaxasr.core._iteration import for_device, iterate, sum_chunks
from jaxasr.core._numerics import einsum, matmul, normalize_logs
from jaxasr.features import Affine
from jaxasr.mixtures import DiagonalGMM

__all__ = ["Statistics", "fit", "statistics", "step", "update"]

_SWEEPS = 10
_CHUNK_ROWS = 256


class Statistics(NamedTuple):
    """Sums over a speaker's frames, extended by a one to ξ. They add over batches and devices."""

    count: Float[Array, ""]  # type: ignore[assignment]
    linear: Float[Array, "dim dim+1"]
    """k_d = Σ γ μ_d ξ / σ²_d."""
    grams: Float[Array, "dim dim+1 dim+1"]
    """G_d = Σ γ ξ ξᵀ / σ²_d."""
    log_likelihood: Float[Array, ""]


@jax.jit
def statistics(
    transform: Affine, mixture: DiagonalGMM, rows: Float[Array, "time dim"], states: Int[Array, " time"]
) -> Statistics:
    """The E-step, with the Gaussians' posteriors on the frames as transformed so far."""
    offsets = mixture.log_weights - 0.5 * jnp.log(2 * jnp.pi * mixture.variances).sum(-1)

    def of_chunk(chunk: tuple[Array, Array, Array]) -> Statistics:
        x, own, real = chunk
        means, precisions = mixture.means[own], (1 / mixture.variances)[own]
        distances = ((transform.rows(x)[:, None] - means) ** 2 * precisions).sum(-1)
        posteriors, scores = normalize_logs(offsets[own] - 0.5 * distances)
        weights, extended = (
            (posteriors * real[:, None])[..., None] * precisions,
            jnp.pad(x, [(0, 0), (0, 1)], constant_values=1),
        )
        grams = einsum("tdi,tj->dij", weights.sum(1)[:, :, None] * extended[:, None], extended)
        return Statistics(real.sum(), matmul((weights * means).sum(1).T, extended), grams, (real * scores).sum())

    real = (states >= 0).astype(mixture.means.dtype)
    chunks = jnp.where(real[:, None] > 0, rows, 0), jnp.maximum(states, 0), real
    return sum_chunks(of_chunk, chunks, for_device(_CHUNK_ROWS))


@jax.jit
def update(transform: Affine, sums: Statistics, prior: ArrayLike = 1.0) -> Affine:
    """The M-step. `prior` adds that many frames whose best transform is the identity, which steadies scarce data."""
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
    """One iteration. Returns the new transform, and the old one's log-likelihood per frame.

    With no more frames than dimensions, the transform stays as it is.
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
    """Scan `step` from the identity."""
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
