"""Linear discriminant analysis (Haeb-Umbach and Ney, 1992)."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._iteration import sum_over
from jaxasr.core._numerics import matmul
from jaxasr.features import Affine

_RIDGE = 1e-6  # Of each variance, for features that repeat others.


def lda(batches: Iterable[tuple[Float[Array, "rows inputs"], Int[Array, " rows"]]], classes: int, dim: int) -> Affine:
    """The `dim` directions that best part the classes, scaled to zero mean and unit variance within a class.

    Each batch is rows with their classes. Rows of class −1 are padding.
    """
    centre = None

    def of_batch(batch: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        nonlocal centre
        rows, labels = batch
        require_finite("the features", rows)
        require_range("the rows' classes", labels, -1, classes - 1)
        require_range("the number of discriminants", dim, 1, rows.shape[1])
        centre = rows.mean(0) if centre is None else centre  # Squares are taken about it, for float32's sake.
        return _sums(rows - centre, labels, classes)

    matrix, mean = _discriminants(*sum_over(of_batch, batches))
    return Affine(matrix[:dim], -matmul(matrix[:dim], mean + centre))


@jax.jit(static_argnums=2)
def _sums(rows: Array, labels: Array, classes: int) -> tuple[Array, Array, Array]:
    real = (labels >= 0).astype(rows.dtype)
    rows, labels = rows * real[:, None], jnp.maximum(labels, 0)
    return jax.ops.segment_sum(real, labels, classes), jax.ops.segment_sum(rows, labels, classes), matmul(rows.T, rows)


@jax.jit
def _discriminants(counts: Array, firsts: Array, second: Array) -> tuple[Array, Array]:
    total, means = counts.sum(), firsts / jnp.maximum(counts, 1)[:, None]
    mean, within = firsts.sum(0) / total, (second - matmul(firsts.T, means)) / total
    factor = jnp.linalg.cholesky(within + jnp.diag(_RIDGE * jnp.diagonal(within) + 1e-12))
    whitener = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    spread = matmul(means - mean, whitener.T) * jnp.sqrt(counts / total)[:, None]
    return matmul(jnp.linalg.eigh(matmul(spread.T, spread))[1][:, ::-1].T, whitener), mean
