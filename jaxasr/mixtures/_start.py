"""Starting points for EM, and its variance floor."""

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
    """The data's mean and covariance (`diagonal` or `full`), as a one-component mixture to `split`."""
    batches = list(batches_of(data))
    total, count = sum_over(lambda batch: _total(*weighted_rows(batch)), batches)
    mean = total / jnp.maximum(count, 1)
    return _around(mean[None], jnp.ones_like(mean), batches, covariance, _SMALLEST_VARIANCE)


def variance_floor(data: Data, fraction: ArrayLike = 0.01) -> Float[Array, " dim"]:
    """A fraction of each dimension's variance, and never less than 10⁻⁶."""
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
    """One Gaussian (`diagonal` or `full`) for each cluster of k-means++ and `iterations` of k-means."""
    floor = variance_floor(data) if floor is None else floor
    require_range("the variance floor", floor, 0, above=True)
    centres, _ = kmeans.fit(kmeans.plus_plus(key, data, components), data, iterations)
    return _around(centres, jnp.broadcast_to(floor, centres.shape[1:]), [data], covariance, floor)


def _around(centres: Array, variance: Array, batches: list[Batch], covariance: str, floor: ArrayLike) -> Mixture:
    """Gaussians of the rows nearest to each centre. A centre with no rows keeps `variance`."""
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
