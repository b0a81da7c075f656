"""Large matrix products that bear rounding: those of a network's layers, and those of NMF over all its bases.

They obey `jax.default_matmul_precision("bfloat16")`. XLA ignores that on a CPU, so the factors are rounded here.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array


def large_matmul(a: Array, b: Array, precision: str) -> Array:
    """`a @ b` at this precision, unless bfloat16 is asked for. `b` is one matrix, or one for each of `a`'s."""
    if jax.config.values["jax_default_matmul_precision"] != "bfloat16":
        return jnp.matmul(a, b, precision=precision)
    kind = jnp.result_type(a, b)
    a, b = jnp.asarray(a, kind), jnp.asarray(b, kind)
    if a.ndim == b.ndim:
        return _rounded_matmul(a, b)
    return _rounded_matmul(a.reshape(-1, a.shape[-1]), b).reshape(*a.shape[:-1], b.shape[-1])


@jax.custom_vjp
def _rounded_matmul(a: Array, b: Array) -> Array:
    return _forward(a, b)[0]


def _forward(a: Array, b: Array) -> tuple[Array, tuple[Array, Array]]:
    factors = a.astype(jnp.bfloat16), b.astype(jnp.bfloat16)
    return _product(*factors, a.dtype), factors


def _backward(factors: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
    """JAX's own rule would leave the gradient unrounded, and so multiply at the speed of float32."""
    (a, b), rounded = factors, gradient.astype(jnp.bfloat16)
    return _product(rounded, b.mT, gradient.dtype), _product(a.mT, rounded, gradient.dtype)


def _product(a: Array, b: Array, kind: jnp.dtype) -> Array:
    """A CPU's fast kernel takes no transposed left factor, so the barrier makes XLA carry a transposition out."""
    return jnp.matmul(jax.lax.optimization_barrier(a), b, precision="default", preferred_element_type=kind)


_rounded_matmul.defvjp(_forward, _backward)
