"""k-means clustering, with the k-means++ seeding of Arthur and Vassilvitskii (2007)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxasr.core._checks import require_range
from jaxasr.core._frames import Data
from jaxasr.core._iteration import iterate, sum_chunks, sum_over
from jaxasr.core._numerics import matmul
from jaxasr.mixtures._rows import Batch, batches_of, weighted_rows

__all__ = ["fit", "plus_plus", "step"]


def plus_plus(key: PRNGKeyArray, data: Batch, clusters: int) -> Float[Array, "clusters dim"]:
    """Choose initial centres by k-means++ (Arthur and Vassilvitskii, 2007).

    Each centre is a row of the data, drawn with a probability proportional to its squared distance from the nearest
    centre so far.

    Args:
        key: The source of the random draws.
        data: An array of shape (rows, dim), or `Frames` (one utterance or a batch).
        clusters: The number of centres.

    Returns:
        The centres, of shape (clusters, dim).
    """
    require_range("the number of clusters", clusters, 1)
    x, weights = weighted_rows(data)

    def draw(nearest: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        # At the start, and once every distinct point is taken, all rows are equally likely.
        odds = jnp.where(jnp.isfinite(nearest), nearest, 0) * weights
        odds = jnp.where(odds.sum() > 0, odds, weights)
        centre = x[jax.random.choice(key, len(x), p=odds)]
        return jnp.minimum(nearest, jax.lax.stop_gradient(((x - centre) ** 2).sum(1))), centre

    return jax.lax.scan(draw, jnp.full(len(x), jnp.inf, x.dtype), jax.random.split(key, clusters))[1]


def step(centres: Float[Array, "clusters dim"], data: Data) -> tuple[Float[Array, "clusters dim"], Float[Array, ""]]:
    """Run one iteration of Lloyd's algorithm, which moves each centre to the mean of the rows nearest to it.

    Args:
        centres: The current centres, of shape (clusters, dim). One with no rows stays where it is.
        data: An array of shape (rows, dim), `Frames`, or an iterable of either, which is read one batch at a time.

    Returns:
        The new centres, and the mean squared distance from each row to the nearest of the old centres.
    """
    counts, shifts, distance = sum_over(lambda batch: _sums(centres, *weighted_rows(batch)), batches_of(data))
    return centres + shifts / jnp.maximum(counts, 1)[:, None], distance / counts.sum()


def fit(
    centres: Float[Array, "clusters dim"], data: Data, iterations: int = 10
) -> tuple[Float[Array, "clusters dim"], Float[Array, " iterations"]]:
    """Run a fixed number of k-means iterations, as one scan of `step`.

    Args:
        centres: The initial centres, of shape (clusters, dim), such as those of `plus_plus`.
        data: An array of shape (rows, dim), `Frames` (one utterance or a batch), or an iterable of either.
        iterations: The number of iterations.

    Returns:
        The final centres, and the mean squared distance before each update, of shape (iterations,).

    Example:
        >>> rows = jnp.array([[0.0], [2.0], [10.0], [12.0]])
        >>> centres, distortions = mixtures.kmeans.fit(rows[:2], rows, 3)
        >>> centres.round().tolist(), round(float(distortions[-1]), 3)
        ([[1.0], [11.0]], 1.0)
    """
    batches = list(batches_of(data))
    return iterate(lambda current: step(current, batches), jnp.asarray(centres, float), iterations)


def memberships(centres: Array, x: Array) -> Array:
    """Assign each row of `x` to its nearest centre, as one-hot vectors of shape (rows, clusters)."""
    origin = centres.mean(0)
    closeness = matmul(x - origin, (centres - origin).T) - 0.5 * ((centres - origin) ** 2).sum(1)
    return jax.nn.one_hot(closeness.argmax(1), len(centres), dtype=x.dtype)


@jax.jit
def _sums(centres: Array, rows: Array, weights: Array) -> tuple[Array, Array, Array]:
    def of_chunk(chunk: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        x, weight = chunk
        members = memberships(centres, x) * weight[:, None]
        residuals = x * weight[:, None] - matmul(members, centres)
        return members.sum(0), matmul(members.T, residuals), (residuals**2).sum()

    return sum_chunks(of_chunk, (rows, weights), 2048)
