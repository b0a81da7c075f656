"""Initial models for EM, and the variance floor."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._errors import require_known
from jaxasr.core._frames import Data
from jaxasr.core._iteration import sum_chunks, sum_over
from jaxasr.mixtures import kmeans
from jaxasr.mixtures._diagonal import DiagonalGMM
from jaxasr.mixtures._full import FullGMM
from jaxasr.mixtures._mixture import Mixture, Moments
from jaxasr.mixtures._rows import Batch, batches_of, weighted_rows

_SMALLEST_VARIANCE = 1e-6


def single_gaussian(data: Data, covariance: str = "diagonal") -> Mixture:
    """Fit one Gaussian to all the data, as a mixture of one component that `Mixture.split` can grow.

    Args:
        data: An array of shape (rows, dim), `Frames` (one utterance or a batch), or an iterable of either.
        covariance: `diagonal` for a `DiagonalGMM`, or `full` for a `FullGMM`.

    Example:
        >>> gaussian = mixtures.single_gaussian(jnp.array([[1.0], [5.0]]))
        >>> gaussian.means.tolist(), gaussian.variances.tolist()
        ([[3.0]], [[4.0]])
    """
    batches = list(batches_of(data))
    total, count = sum_over(lambda batch: _total(*weighted_rows(batch)), batches)
    mean = total / jnp.maximum(count, 1)
    return _fit_clusters(mean[None], jnp.ones_like(mean), batches, covariance, _SMALLEST_VARIANCE)


def variance_floor(data: Data, fraction: ArrayLike = 0.01) -> Float[Array, " dim"]:
    """Compute a variance floor for training, as a fraction of the data's global variance.

    Args:
        data: An array of shape (rows, dim), `Frames` (one utterance or a batch), or an iterable of either.
        fraction: The ratio of the floor to each dimension's variance.

    Returns:
        The floor of each dimension, of shape (dim,). It is never less than 10⁻⁶.

    Example:
        >>> mixtures.variance_floor(jnp.array([[1.0], [5.0]]), 0.25).tolist()
        [1.0]
    """
    require_range("the fraction of variance_floor", fraction, 0)
    return jnp.maximum(fraction * single_gaussian(data).deviations()[0] ** 2, _SMALLEST_VARIANCE)


def from_kmeans(
    key: PRNGKeyArray,
    data: Batch,
    components: int,
    covariance: str = "diagonal",
    *,
    iterations: int = 5,
    floor: ArrayLike | None = None,
) -> Mixture:
    """Initialise a GMM by k-means, with one Gaussian fitted to each cluster. The centres are seeded by k-means++.

    Args:
        key: The random key for k-means++.
        data: An array of shape (rows, dim), or `Frames` (one utterance or a batch).
        components: The number of Gaussians.
        covariance: `diagonal` for a `DiagonalGMM`, or `full` for a `FullGMM`.
        iterations: The number of k-means iterations.
        floor: The variance floor, as one number or an array of shape (dim,). By default it is `variance_floor(data)`.

    Example:
        >>> rows = jnp.array([[0.0], [2.0], [100.0], [102.0]])
        >>> gmm = mixtures.from_kmeans(jax.random.key(0), rows, 2)
        >>> sorted(gmm.means[:, 0].round().tolist())
        [1.0, 101.0]
    """
    floor = variance_floor(data) if floor is None else floor
    require_range("the variance floor", floor, 0, above=True)
    centres, _ = kmeans.fit(kmeans.plus_plus(key, data, components), data, iterations)
    return _fit_clusters(centres, jnp.broadcast_to(floor, centres.shape[1:]), [data], covariance, floor)


def _fit_clusters(centres: Array, variance: Array, batches: list[Batch], covariance: str, floor: ArrayLike) -> Mixture:
    """Fit a Gaussian to the rows that are nearest to each centre. A centre with no rows keeps `variance`."""
    require_known("covariance", covariance, ("diagonal", "full"))
    log_weights = jnp.full(len(centres), -jnp.log(len(centres)))
    start: Mixture
    if covariance == "full":
        start = FullGMM(log_weights, centres, jnp.tile(jnp.diag(variance), (len(centres), 1, 1)))
    else:
        start = DiagonalGMM(log_weights, centres, jnp.broadcast_to(variance, centres.shape))
    return start.update(sum_over(lambda batch: _cluster_moments(start, *weighted_rows(batch)), batches), floor)


@jax.jit
def _total(rows: Array, weights: Array) -> tuple[Array, Array]:
    return sum_chunks(lambda chunk: (chunk[0].sum(0), chunk[1].sum()), (rows, weights), 4096)


@jax.jit
def _cluster_moments(mixture: Mixture, rows: Array, weights: Array) -> Moments:
    def of_chunk(chunk: tuple[Array, Array]) -> Moments:
        x, weight = chunk
        return mixture.moments(x, kmeans.memberships(mixture.means, x) * weight[:, None])

    return sum_chunks(of_chunk, (rows, weights), 2048)
