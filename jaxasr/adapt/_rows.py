"""The row-by-row update that MLLT and fMLLR share (Gales, 1998, appendix B)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._linalg import each_matrix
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
    dim, inverses = len(rows), each_matrix(jnp.linalg.inv, grams)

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

    def sweep(rows: Array, _: None) -> tuple[Array, None]:
        return jax.lax.scan(one_row, (rows, jnp.linalg.inv(rows[:, :dim])), jnp.arange(dim))[0][0], None

    return jax.lax.scan(sweep, rows, length=sweeps)[0]
