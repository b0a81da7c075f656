import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxasr.core._elementary import bounded_exp, finite_log, finite_log1p
from jaxasr.core._numerics import logsumexp, normalize_logs, safe_log, safe_sqrt


def test_singular_points_have_zero_gradients():
    nothing = jnp.full(3, -jnp.inf)
    assert logsumexp(nothing) == -np.inf and not normalize_logs(nothing)[0].any()
    np.testing.assert_array_equal(jax.grad(logsumexp)(nothing), 0)
    assert jax.grad(safe_log)(0.0) == jax.grad(safe_sqrt)(0.0) == 0


def test_the_polynomials_are_as_precise_as_float32():
    x = np.linspace(-20, 20, 100_001, dtype=np.float32)
    # Rounding x itself changes exp(x) by |x| / 2 units in the last place.
    np.testing.assert_array_less(abs(np.float64(bounded_exp(x)) / np.exp(np.float64(x)) - 1), 2e-7 + 1e-7 * abs(x))
    z = np.float32([*np.geomspace(1e-30, 1e37, 50_000), *-np.geomspace(1e-30, 1 - 1e-7, 50_000)])
    np.testing.assert_allclose(finite_log1p(z), np.log1p(np.float64(z)), rtol=3e-7)
    y = np.float32(np.geomspace(1e-30, 1e37, 100_000))
    np.testing.assert_allclose(finite_log(y), np.log(np.float64(y)), rtol=3e-7)
    np.testing.assert_array_equal(bounded_exp(np.float32([0, -100, -3e38, -np.inf, np.nan])), [1, 0, 0, 0, np.nan])
    np.testing.assert_array_equal(finite_log1p(np.float32([0, np.nan])), [0, np.nan])


@pytest.mark.parametrize("count", [1, 3, 20])
def test_one_nan_among_the_terms_makes_their_sum_nan(count):
    assert np.isnan(logsumexp(jnp.where(jnp.eye(count), np.nan, 1))).all()
