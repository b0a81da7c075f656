"""The row-by-row update that MLLT and fMLLR share (Gales, 1998, appendix B)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import einsum, matmul


def objective(
    rows: Float[Array, "dim width"], count: Array, linear: Float[Array, "dim width"], grams: Array
) -> Float[Array, ""]:
    """The auxiliary function β log |det A| + Σ_d (w_d · k_d − ½ w_d G_d w_d).

    The w_d are `rows`, and A is their first `dim` columns. β is `count`, k_d is `linear` and G_d is `grams`.
    """
    log_determinant = jnp.linalg.slogdet(rows[:, : len(rows)])[1]
    return count * log_determinant + (rows * linear).sum() - 0.5 * einsum("di,dij,dj->", rows, grams, rows)


def maximize(rows: Array, count: Array, linear: Array, grams: Float[Array, "dim width width"], sweeps: int) -> Array:
    """Set each row in turn to its optimum given the others, `sweeps` times over. No such update lowers `objective`."""
    dim, inverses = len(rows), jax.vmap(_inverse_of_definite)(grams)

    def one_row(carried: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        rows, inverse = carried
        cofactors = jnp.pad(inverse[:, index], (0, rows.shape[1] - dim))
        along = matmul(inverses[index], cofactors)
        a, b = matmul(along, cofactors), matmul(along, linear[index])
        # The better root of a α² + b α = β, in the form that avoids cancellation.
        alpha = 2 * count / (b + jnp.where(b < 0, -1, 1) * jnp.sqrt(b**2 + 4 * a * count))
        row = alpha * along + matmul(inverses[index], linear[index])
        change = matmul((row - rows[index])[:dim], inverse)  # Sherman-Morrison keeps the inverse up to date.
        return (rows.at[index].set(row), inverse - jnp.outer(inverse[:, index], change) / (1 + change[index])), None

    def sweep(carried: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        rows, inverse = jax.lax.scan(one_row, carried, jnp.arange(dim))[0]
        # A step of Newton's iteration removes the rounding errors that the updates have left in the inverse.
        return (rows, 2 * inverse - matmul(inverse, matmul(rows[:, :dim], inverse))), None

    return jax.lax.scan(sweep, (rows, jnp.linalg.inv(rows[:, :dim])), length=sweeps)[0][0]


def _inverse_of_definite(matrix: Float[Array, "width width"]) -> Float[Array, "width width"]:
    """Gauss-Jordan elimination, which needs no pivoting here. LAPACK waits for its threads on every small matrix."""

    def eliminate(index: Array, partial: Array) -> Array:
        is_pivot = jnp.arange(len(matrix)) == index
        row = jnp.where(is_pivot, 1, partial[index]) / partial[index, index]
        others = jnp.where(is_pivot, 0, partial) - jnp.outer(partial[:, index], row)
        return jnp.where(is_pivot[:, None], row, others)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)
