import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from helpers import assert_gradient_matches_differences, assert_trees_close, stacked

from jaxasr import nnet
from jaxasr.core._devices.device import paths_for
from jaxasr.nnet import _pooling


@pytest.mark.parametrize("kind", ["cpu", "accelerator"])
@pytest.mark.parametrize("outputs", [6, 14, 101])
def test_tiles_of_a_batch_pool_each_output_into_its_state(monkeypatch, kind, outputs):
    monkeypatch.setattr(_pooling, "_TILE_CELLS", 5 * outputs)
    random = np.random.default_rng(0)
    # Quarters multiply exactly at any device's precision.
    x, weight, bias = (np.float32(random.integers(-6, 7, shape) / 4) for shape in [(2, 11, 4), (4, outputs), outputs])
    expected = np.stack([scipy.special.logsumexp((x @ weight + bias)[..., state::3], -1) for state in range(3)], -1)
    layer = nnet.Dense(jnp.asarray(weight), jnp.asarray(bias))

    def run(layer, rows):
        return _pooling.pooled_in_tiles(layer, rows, outputs, 3)

    with paths_for(kind):
        np.testing.assert_allclose(jax.jit(jax.vmap(run, (None, 0)))(layer, x), expected, atol=1e-5)
        np.testing.assert_allclose(jax.jit(jax.vmap(run))(stacked([layer] * 2), x), expected, atol=1e-5)
        assert_gradient_matches_differences(lambda both: jax.vmap(run, (None, 0))(*both), (layer, x))


def test_a_batch_has_a_gradient_when_products_round_to_bfloat16():
    network, x = nnet.MLP(5, [8], 3, key=jax.random.key(0), outputs=10), jnp.ones((2, 4, 5))
    gradient = jax.jit(jax.grad(lambda parameters: jax.vmap(parameters)(x).sum()))
    with jax.default_matmul_precision("bfloat16"):
        rounded = gradient(network)
    assert_trees_close(rounded, gradient(network), rtol=0.05, atol=0.02)
