"""Linear discriminant analysis (Haeb-Umbach and Ney, 1992)."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxasr.core._checks import require_finite, require_range
from jaxasr.core._devices.compiling import Compiled
from jaxasr.core._iteration import sum_chunks, sum_over
from jaxasr.core._numerics import matmul, segment_sum
from jaxasr.features import Affine

_RIDGE = 1e-6  # A fraction of each variance, added in case some features are linear functions of others.

_CHUNK_ROWS = 2**15


def lda(batches: Iterable[tuple[Float[Array, "rows inputs"], Int[Array, " rows"]]], classes: int, dim: int) -> Affine:
    """Estimate a linear discriminant analysis (LDA) projection (Haeb-Umbach and Ney, 1992).

    It keeps the directions that best separate the classes, the best first. The projected features have zero mean
    overall, and unit variance within a class. The loop over the batches runs on the host.

    Args:
        batches: Pairs of frames, of shape (frames, inputs), and their classes, of shape (frames,). The frames are
            usually spliced, and the classes are HMM states. Class −1 marks padding.
        classes: The number of classes.
        dim: The number of dimensions to keep.

    Returns:
        The projection from `inputs` to `dim` dimensions.

    Example:
        >>> rows = jnp.array([[x, y] for x in (-4.0, -2.0, 2.0, 4.0) for y in (-9.0, 9.0)])
        >>> projection = adapt.lda([(rows, (rows[:, 0] > 0).astype(int))], classes=2, dim=1)
        >>> jnp.abs(projection.matrix).round(2).tolist()  # Only the first dimension tells the classes apart.
        [[1.0, 0.0]]
    """
    centre = None

    def of_batch(batch: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        nonlocal centre
        rows, labels = batch
        require_finite("the features", rows)
        require_range("the rows' classes", labels, -1, classes - 1)
        require_range("the number of discriminants", dim, 1, rows.shape[1])
        centre = rows.mean(0) if centre is None else centre  # Centring keeps the squares accurate in float32.
        return _sums(rows - centre, labels, classes)

    matrix, mean = _discriminants(*sum_over(of_batch, batches))
    return Affine(matrix[:dim], -matmul(matrix[:dim], mean + centre))


@functools.partial(Compiled, static=(2,), training=True)
def _sums(rows: Array, labels: Array, classes: int) -> tuple[Array, Array, Array]:
    def of_chunk(chunk: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        real, x, own = chunk
        return segment_sum(real, own, classes), segment_sum(x, own, classes), matmul(x.T, x)

    real = (labels >= 0).astype(rows.dtype)
    return sum_chunks(of_chunk, (real, rows * real[:, None], jnp.maximum(labels, 0)), _CHUNK_ROWS)


@jax.jit
def _discriminants(counts: Array, firsts: Array, second: Array) -> tuple[Array, Array]:
    total, means = counts.sum(), firsts / jnp.maximum(counts, 1)[:, None]
    mean, within = firsts.sum(0) / total, (second - matmul(firsts.T, means)) / total
    factor = jnp.linalg.cholesky(within + jnp.diag(_RIDGE * jnp.diagonal(within) + 1e-12))
    whitener = jax.scipy.linalg.solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    spread = matmul(means - mean, whitener.T) * jnp.sqrt(counts / total)[:, None]
    return matmul(jnp.linalg.eigh(matmul(spread.T, spread))[1][:, ::-1].T, whitener), mean
