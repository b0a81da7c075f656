"""Any optimiser trains any module, and leaves it valid."""

import inspect
from typing import Annotated

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from examples import examples, quickly_compiled
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, diagonal_gmm, full_gmm

import jaxasr
from jaxasr import InputError, constrained, enhance, mixtures, ranges
from jaxasr.enhance import nmf, particles
from jaxasr.features import SpeechNormalize


def assert_valid(module):
    """By each constructor's own checks, and by what those take on trust."""
    for child in jax.tree.leaves(module, is_leaf=lambda node: node is not module and isinstance(node, eqx.Module)):
        if isinstance(child, eqx.Module):
            assert_valid(child)
    for base in type(module).__mro__:
        vars(base).get("__check_init__", lambda _: None)(module)
    assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(eqx.filter(module, eqx.is_inexact_array)))
    if isinstance(module, mixtures.Mixture):
        np.testing.assert_allclose(np.exp(module.log_weights).sum(-1), 1, rtol=1e-4)
    if isinstance(module, mixtures.FullGMM | mixtures.BlockGMM):
        np.linalg.cholesky(np.asarray(module.covariances))
    if isinstance(module, nmf.Soft | nmf.Hard):
        ones = np.ones((len(module.shares), 12, module.bases.shape[-1]), "f")
        np.testing.assert_allclose(*np.broadcast_arrays(module.totals, module.correlate(ones)), rtol=1e-4)


def trained(parameters, loss, rate, steps):
    def step(state, _):
        value, gradient = jax.value_and_grad(loss)(state[0])
        updates, moments = optax.adam(rate).update(gradient, state[1])
        return (optax.apply_updates(state[0], updates), moments), value

    (parameters, _), losses = jax.lax.scan(step, (parameters, optax.adam(rate).init(parameters)), length=steps)
    return parameters, losses


@pytest.mark.slow
def test_200_steps_of_adam_under_jit_and_vmap_leave_every_module_valid(subtests):
    for name, (module, *arguments) in examples()[0].items():
        with subtests.test(name):
            check(module, arguments[0] if inspect.isfunction(arguments[0]) else lambda own: own(*arguments))  # noqa: B023


def check(module, use):
    parameters, build = constrained(module)
    built = eqx.filter_jit(lambda build, parameters: build(parameters))
    assert eqx.tree_equal(_arrays(built(build, parameters)), _arrays(module))

    def loss(parameters):
        outputs = jax.tree.leaves(eqx.filter(use(build(parameters)), eqx.is_inexact_array))
        return sum(abs(jnp.arcsinh(leaf + 1)).mean() for leaf in outputs)

    ends, losses = quickly_compiled(jax.vmap(lambda rate: trained(parameters, loss, rate, 200)))(jnp.array([0.01, 0.1]))
    chex.assert_tree_all_finite((ends, losses))
    assert losses[:, 1:].min() < losses[0, 0] or isinstance(module, SpeechNormalize)  # Its span is a hard threshold.
    assert_valid(built(build, jax.tree.map(lambda leaf: leaf[1], ends)))
    random = np.random.default_rng(0)
    for scale in 1, 30, 1e37:
        wild = jax.tree.map(lambda leaf: jnp.asarray(scale * random.normal(size=leaf.shape), "f"), parameters)  # noqa: B023
        assert_valid(built(build, wild))


def _arrays(module):
    return [jnp.asarray(leaf) for leaf in jax.tree.leaves(module) if eqx.is_array(leaf)]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (ranges.Between(0), [0, 1e-6, 0.3, 1e9]),
        (ranges.Between(2, above=True), [2.01, 50]),
        (ranges.Between(-1, 3), [-1, 0, 2.9, 3]),
        (ranges.Simplex(), [[0.2, 0, 0.8]]),
        (ranges.LogSimplex(), [np.log(0.3), -np.inf, np.log(0.7)]),
        (ranges.PositiveDefinite(), full_gmm(np.random.default_rng(0), 2, 5).covariances),
    ],
)
def test_each_range_maps_its_values_there_and_back(kind, value):
    value = jnp.asarray(value, float)
    np.testing.assert_allclose(kind.from_real(kind.to_real(value)), value, rtol=1e-4, atol=1e-6)


def test_adam_finds_a_gaussians_closed_form_estimate():
    rows = np.float32(np.random.default_rng(0).multivariate_normal([1, -2], [[4, 1.8], [1.8, 1]], 500))
    parameters, build = constrained(mixtures.FullGMM([0.0], [[0.0, 0]], [np.eye(2)]))
    fitted = build(trained(parameters, lambda own: -build(own).log_likelihood(rows).mean(), 0.05, 800)[0])
    np.testing.assert_allclose(fitted.means[0], rows.mean(0), atol=1e-2)
    np.testing.assert_allclose(fitted.covariances[0], np.cov(rows.T, ddof=0), rtol=1e-2)


@pytest.mark.parametrize(("start", "target"), [(0.0, 0.4), (1.0, 0.4), (0.5, 0.0)])
def test_a_value_can_leave_the_end_of_its_range_and_reach_it(start, target):
    parameters, build = constrained(enhance.SpectralSubtraction(start, start))

    def loss(own):
        return abs(build(own).factor - target) + abs(build(own).floor - target)

    stage = build(trained(parameters, loss, 0.03, 600)[0])
    np.testing.assert_allclose([stage.factor, stage.floor], target, atol=0.01)


def test_only_the_chosen_part_is_trained():
    speech = diagonal_gmm(np.random.default_rng(0), 2, 3)
    both = enhance.VTS(speech), particles.ParticleFilter(speech)  # They share arrays.
    parameters, build = constrained(both, lambda pair: (pair[1].motion, pair[1].speech.variances))
    assert len(jax.tree.leaves(parameters)) == 5
    static, tracker = build(jax.tree.map(lambda leaf: leaf + 1, parameters))
    assert eqx.tree_equal(static, both[0]) and (tracker.speech.means == speech.means).all()
    np.testing.assert_allclose(tracker.speech.variances, np.e * speech.variances, rtol=1e-5)


def test_the_gradient_of_building_is_exact_and_it_lowers():
    parameters, build = constrained((full_gmm(np.random.default_rng(0), 2, 3), particles.Motion()))
    assert_lowers_exactly(build, parameters)
    assert_gradient_matches_differences(build, jax.tree.map(lambda leaf: leaf + 0.1, parameters))


def test_a_users_module_declares_its_ranges_once():
    class Gain(jaxasr.Transform):
        factor: Annotated[float, ranges.Between(0, 2)]
        table: "Annotated[jax.Array, ranges.Fixed()]"
        switch: float = 1.0

        def apply(self, frames, key):
            return frames

    with pytest.raises(InputError, match="Gain's factor must be at least 0 and at most 2, but got 3"):
        Gain(3.0, jnp.ones(2))
    parameters, build = constrained(Gain(0.5, jnp.ones(2)))
    assert parameters.table is None and parameters.switch is None and build(parameters).factor == 0.5
    assert constrained(Gain(0.5, jnp.ones(2)), lambda gain: gain.switch)[0].switch == 1


def test_mistakes_are_named():
    stage = enhance.SpectralSubtraction()
    with pytest.raises(InputError, match="Deltas has nothing to train"):
        constrained(jaxasr.features.Deltas())
    with pytest.raises(InputError, match="where must return parts of the module"):
        constrained(stage, lambda own: 2 * own.floor)
    with pytest.raises(InputError, match="not the parameters that came with"):
        constrained(stage)[1](constrained(stage, lambda own: own.floor)[0])
