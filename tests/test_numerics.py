import jax
import jax.numpy as jnp
import numpy as np

from jaxasr.core._numerics import logsumexp, normalize_logs, safe_log, safe_sqrt


def test_singular_points_have_zero_gradients():
    nothing = jnp.full(3, -jnp.inf)
    assert logsumexp(nothing) == -np.inf and not normalize_logs(nothing)[0].any()
    np.testing.assert_array_equal(jax.grad(logsumexp)(nothing), 0)
    assert jax.grad(safe_log)(0.0) == jax.grad(safe_sqrt)(0.0) == 0
