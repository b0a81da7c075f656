"""The exponential and the logarithm as short polynomials, for large tables.

They are as precise as XLA's in float32, and about twice as fast, because they leave out the cases that cannot occur.
The coefficients are minimax fits. Other float types use XLA's functions.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

_FRACTION_BITS, _EXPONENT_BIAS = 23, 127
_POWER_OF_TWO = (0.00132647423, 0.00967151798, 0.0555073376, 0.24022242, 0.693146978, 1)  # 2ᶠ for |f| ≤ ½
_TWICE_ATANH = (0.298717977, 0.399775392, 0.666667764, 2)  # 2 atanh(s) / s in s², for |s| ≤ 3 − √8


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, with the highest power's coefficient first."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def larger(a: Array, b: Array | float) -> Array:
    """The maximum in one instruction, where `jnp.maximum` takes several. It passes on a NaN in `a`, but not in `b`."""
    return jnp.where(a < b, b, a)


@jax.custom_jvp
@jax.jit
def bounded_exp(x: Array) -> Array:
    """exp(x) for x up to 88, as 2ⁿ 2ᶠ with n a whole number. It is exactly 1 at 0, and exactly 0 at −∞."""
    if x.dtype != jnp.float32:
        return jnp.exp(x)
    power = larger(x * math.log2(math.e), -_EXPONENT_BIAS)
    whole = jnp.round(power)
    # Adding 2²³ moves a whole number to the lowest bits of a float.
    exponent = _bits(whole + (2**_FRACTION_BITS + _EXPONENT_BIAS)) << _FRACTION_BITS
    return polynomial(_POWER_OF_TWO, power - whole) * _float(exponent)


bounded_exp.defjvps(lambda tangent, result, x: tangent * result)


@jax.custom_jvp
@jax.jit
def finite_log(x: Array) -> Array:
    """log(x) for 10⁻³⁰ < x < 10³⁸."""
    return _log(x, lambda power: x - power) if x.dtype == jnp.float32 else jnp.log(x)


@jax.custom_jvp
@jax.jit
def finite_log1p(z: Array) -> Array:
    """log(1 + z) for −1 < z < 10³⁸."""
    return _log(1 + z, lambda power: z - (power - 1)) if z.dtype == jnp.float32 else jnp.log1p(z)


finite_log.defjvps(lambda tangent, result, x: tangent / x)
finite_log1p.defjvps(lambda tangent, result, z: tangent / (1 + z))


def _log(x: Array, excess_over: Callable[[Array], Array]) -> Array:
    """log p + 2 atanh((x − p) / (x + p)), where p is the nearest power of two, and `excess_over` gives x − p."""
    exponent = _bits(x * math.sqrt(2)) & -(1 << _FRACTION_BITS)
    ratio = excess_over(_float(exponent)) / (x + _float(exponent))
    octaves = (exponent - (_EXPONENT_BIAS << _FRACTION_BITS)).astype(x.dtype)
    return octaves * (math.log(2) / 2**_FRACTION_BITS) + ratio * polynomial(_TWICE_ATANH, ratio * ratio)


def _bits(x: Array) -> Array:
    return jax.lax.bitcast_convert_type(x, jnp.int32)


def _float(bits: Array) -> Array:
    return jax.lax.bitcast_convert_type(bits, jnp.float32)
