import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxasr import nnet
from jaxasr.core._devices.environment import environment
from jaxasr.enhance import nmf


def rounded(values):
    return np.asarray(values).astype(jnp.bfloat16).astype(float)


@pytest.mark.parametrize("rows", [(), (7,), (2, 7)])
def test_a_layer_and_its_gradients_are_products_of_rounded_factors(rows):
    random = np.random.default_rng(0)
    x, weight, pull = (random.normal(size=shape).astype("f") for shape in ((*rows, 40), (40, 5), (*rows, 5)))
    layer, apply = nnet.Dense(weight, np.zeros(5, "f")), jax.jit(nnet.Dense.__call__)
    exact = apply(layer, x)
    with jax.default_matmul_precision("bfloat16"):
        y, backward = jax.vjp(apply, layer, x)
        by_layer, by_x = backward(pull)
    assert y.dtype == exact.dtype and np.abs(y - exact).max() > 1e-3
    np.testing.assert_allclose(y, rounded(x) @ rounded(weight), atol=1e-5)
    np.testing.assert_allclose(by_x, rounded(pull) @ rounded(weight).T, atol=1e-5)
    np.testing.assert_allclose(by_layer.weight, rounded(x).reshape(-1, 40).T @ rounded(pull).reshape(-1, 5), atol=1e-5)


@pytest.mark.parametrize("selection", ["all", "hard", "soft"])
def test_rounding_hardly_moves_the_objective_of_nmf(selection):
    random = np.random.default_rng(0)
    bases, windows = random.gamma(1, size=(2, 16, 60)), random.gamma(1, 5, size=(20, 60))
    posteriors = random.dirichlet([1, 1], 20)
    speech = {"all": bases, "hard": nmf.Hard(bases, posteriors.argmax(1)), "soft": nmf.Soft(bases, posteriors)}
    problem = nmf.Problem(windows, speech[selection], np.ones((2, 60)), pull=1.0)
    exact = nmf.objective(nmf.plain(problem, 30)[0], problem)
    with jax.default_matmul_precision("bfloat16"):
        found = nmf.objective(nmf.plain(problem, 30)[0], problem)
    assert 0 < abs(found / exact - 1) < 1e-3


def test_rounded_results_are_cached_apart():
    with jax.default_matmul_precision("bfloat16"):
        inside = environment()
    assert inside != environment()
