"""k-means, with the k-means++ start of Arthur and Vassilvitskii (2007)."""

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
    """Draw each centre from the rows, in proportion to the squared distance from the nearest one so far."""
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
    """One of Lloyd's iterations. Returns new centres, and the old ones' mean squared distance to their rows."""
    counts, shifts, distance = sum_over(lambda batch: _sums(centres, *weighted_rows(batch)), batches_of(data))
    return centres + shifts / jnp.maximum(counts, 1)[:, None], distance / counts.sum()


def fit(
    centres: Float[Array, "clusters dim"], data: Data, iterations: int = 10
) -> tuple[Float[Array, "clusters dim"], Float[Array, " iterations"]]:
    """Scan `step`."""
    batches = list(batches_of(data))
    return iterate(lambda current: step(current, batches), jnp.asarray(centres, float), iterations)


def memberships(centres: Array, x: Array) -> Array:
    """For each row, its nearest centre as a one-hot vector."""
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
