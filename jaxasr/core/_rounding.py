"""Large matrix products that bear rounding: those of a network's layers, and those of NMF over all its bases.

They obey `jax.default_matmul_precision("bfloat16")`. XLA ignores that on a CPU, so the factors are rounded here.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxasr.core._numerics import einsum, matmul


def large_einsum(subscripts: str, a: Array, b: Array) -> Array:
    """At the highest precision, unless bfloat16 is asked for."""
    return _rounded_einsum(subscripts, a, b, jnp.result_type(a, b)) if rounds() else einsum(subscripts, a, b)


def summed_outer(a: Float[Array, "rows left"], b: Float[Array, "rows right"]) -> Float[Array, "left right"]:
    """aᵀ b, like `large_einsum`."""
    return _rounded_outer(a, b, jnp.result_type(a, b)) if rounds() else matmul(a.T, b)


def layer_product(x: Float[Array, "*rows inputs"], weight: Float[Array, "inputs outputs"]) -> Array:
    """At the device's default precision, unless bfloat16 is asked for."""
    if not rounds():
        return jnp.matmul(x, weight, precision="default")
    rows = jnp.asarray(x, kind := jnp.result_type(x, weight)).reshape(-1, x.shape[-1])
    return _rounded_layer(rows, jnp.asarray(weight, kind)).reshape(*x.shape[:-1], weight.shape[1])


def rounds() -> bool:
    return bool(jax.config.values["jax_default_matmul_precision"] == "bfloat16")


def _rounded_einsum(subscripts: str, a: Array, b: Array, kind: jnp.dtype) -> Array:
    factors = a.astype(jnp.bfloat16), b.astype(jnp.bfloat16)
    return jnp.einsum(subscripts, *factors, precision="default", preferred_element_type=kind)


def _rounded_outer(a: Array, b: Array, kind: jnp.dtype) -> Array:
    """A CPU's fast kernel takes no transposed left factor. A spare row keeps XLA from folding the transposition in."""
    return _rounded_einsum("ij,jk->ik", jnp.pad(a.astype(jnp.bfloat16).T, [(0, 1), (0, 0)]), b, kind)[:-1]


@jax.custom_vjp
def _rounded_layer(x: Array, weight: Array) -> Array:
    return _rounded_einsum("ij,jk->ik", x, weight, x.dtype)


def _backward(factors: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
    """JAX's own rule would leave the gradient unrounded, and so multiply at the speed of float32."""
    (x, weight), kind = factors, gradient.dtype
    return _rounded_einsum("ik,jk->ij", gradient, weight, kind), _rounded_outer(x, gradient, kind)


_rounded_layer.defvjp(lambda x, weight: (_rounded_layer(x, weight), (x, weight)), _backward)
