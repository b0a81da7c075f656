import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from jaxasr.enhance import Noise, corrupt, particles
from jaxasr.enhance._explanation import explain
from jaxasr.enhance.particles import Cloud, Motion, Observation, Particle
from jaxasr.enhance.particles._resampling import invert
from jaxasr.mixtures import DiagonalGMM

KEY = jax.random.key(0)
RESAMPLERS = [particles.residual, particles.systematic, particles.multinomial]
SPEECH = DiagonalGMM(np.log([0.3, 0.7]), [[9, 12, 10], [11, 10, 8]], [[0.5, 1, 2], [1, 0.3, 1]])
PREDICTED = Noise(jnp.array([10.0, 9, 11]), jnp.array([0.2, 0.1, 0.3]))
FRAME = jnp.array([11.0, 11.5, 11.2])


@pytest.mark.parametrize("resampler", RESAMPLERS)
def test_resampling_is_unbiased_and_never_draws_a_zero_weight(resampler):
    weights = np.random.default_rng(0).dirichlet(np.full(12, 0.4), 6) * (np.arange(12) % 5 > 0)
    weights = np.float32([*weights / weights.sum(1, keepdims=True), np.eye(12)[3], np.full(12, 1 / 12)])
    parents = jax.jit(jax.vmap(jax.vmap(resampler, (None, 0)), (0, None)))(jax.random.split(KEY, 4000), weights)
    children = (np.asarray(parents)[..., None] == np.arange(12)).sum(-2)
    assert (children.sum(-1) == 12).all() and not children[:, weights == 0].any()
    np.testing.assert_allclose(children.mean(0), 12 * weights, atol=0.1)
    if resampler is not particles.multinomial:
        assert (children >= np.floor(12 * weights)).all()


def test_weights_that_sum_to_just_under_one_give_indices_in_range():
    weights = jnp.array([0, 0.3, 0.699999, 0, 0])
    np.testing.assert_array_equal(invert(weights, jnp.array([0, 0.5, 0.9999999, 1])), [1, 2, 2, 2])


def test_broken_weights_are_dropped_or_reset():
    np.testing.assert_allclose(particles.normalize_weights(jnp.array([np.nan, -1e4, -1e4])), [0, 0.5, 0.5])
    np.testing.assert_allclose(particles.normalize_weights(jnp.array([-np.inf, np.nan, -np.inf, -np.inf])), 0.25)


def test_the_move_accepts_at_the_rate_of_equation_21():
    ratios = np.repeat([0.1, 0.6, 3.0], 20000)
    old, new = (Noise(jnp.full((len(ratios), 1), value), jnp.full((len(ratios), 1), value)) for value in (1.0, 2.0))
    move = jax.jit(particles.metropolis_hastings, static_argnums=2)
    moved, accepted = move(
        KEY, Particle(old, np.full(len(ratios), -50.0)), lambda _: Particle(new, np.log(ratios) - 50)
    )
    np.testing.assert_allclose(accepted.reshape(3, -1).mean(1), [0.1, 0.6, 1], atol=0.01)
    np.testing.assert_array_equal(np.hstack(moved.noise), np.column_stack([1 + accepted] * 2))


def test_polyak_is_equation_27_and_without_alpha_the_random_walk():
    history = np.random.default_rng(0).normal(size=(4, 5, 3)).astype("f")
    cloud, now = Cloud(history, np.ones((4, 3), "f")), history[:, 0]
    expected = 0.9 * now + 0.1 * now.mean(0) + 0.1 * 2 * (history.sum(1) / 5 - now)
    np.testing.assert_allclose(particles.polyak(KEY, cloud, Motion(0.01, 0.1, 2)).mean, expected, atol=1e-6)
    still = Motion(alpha=0)
    np.testing.assert_array_equal(particles.polyak(KEY, cloud, still), particles.random_walk(KEY, cloud, still))


@pytest.mark.parametrize(("alpha", "beta", "window"), [(0.1, 2, 5), (0.05, 1, 5), (0.4, 2, 3), (0.3, 3, 1)])
def test_polyak_predicts_the_variance_of_simulated_paths(alpha, beta, window):
    random, variance, walk = np.random.default_rng(0), 0.3, 0.01
    history = random.normal(size=(50, window, 1)).astype("f")
    cloud = Cloud(history, np.full((50, 1), variance, "f"))
    paths = np.tile(history[0, :, 0], (200_000, 1))
    paths[:, 0] += random.normal(0, variance**0.5, len(paths))
    following = (1 - alpha) * paths[:, 0] + alpha * history[:, 0].mean() + alpha * beta * (paths.mean(1) - paths[:, 0])
    following += random.normal(0, walk**0.5, len(paths))
    predicted = particles.polyak(KEY, cloud, Motion(walk, alpha, beta, window=window))
    np.testing.assert_allclose(predicted.variance, following.var(), rtol=0.01)
    np.testing.assert_allclose(predicted.mean[0], following.mean(), atol=0.005)


def test_a_wandering_level_moves_all_bands_together():
    cloud = Cloud(np.zeros((5000, 1, 3), "f"), np.ones((5000, 3), "f"))
    means = particles.wandering_level(KEY, cloud, Motion(level_variance=0.04)).mean
    np.testing.assert_allclose(np.cov(means.T), 0.04, rtol=0.05)


def test_the_analytic_jacobian_equals_jacfwd():
    slopes = jax.jit(explain)(SPEECH, PREDICTED, FRAME).slopes
    jacobians = jax.jacfwd(corrupt, 1)(SPEECH.means, PREDICTED.mean)
    np.testing.assert_allclose(jacobians, [np.diag(column) for column in slopes.T], atol=1e-6)


def kalman_step(clean, variance):
    """Eq. 13–16 with whole matrices and an automatic Jacobian."""
    jacobian, prior = jax.jacfwd(corrupt, 1)(clean, PREDICTED.mean), np.diag(PREDICTED.variance)
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + np.diag(variance))
    return PREDICTED.mean + gain @ (FRAME - corrupt(clean, PREDICTED.mean)), np.diag(prior - gain @ jacobian @ prior)


@pytest.mark.usefixtures("exact_products")
def test_the_published_proposal_is_equations_10_to_18():
    draws = jnp.array([0.31, 0.2, 0.5, 0.9])
    actual = jax.jit(particles.prior_draw)(draws, PREDICTED, Observation(FRAME, SPEECH, SPEECH, 0))
    deviations = np.sqrt(SPEECH.variances[1])
    clean = norm.ppf(draws[1:], SPEECH.means[1], deviations).astype("f")
    mean, variance = kalman_step(clean, SPEECH.variances[1])
    np.testing.assert_allclose(actual.noise, [mean, variance], rtol=1e-5)
    np.testing.assert_allclose(actual.log_weight, norm.logpdf(FRAME, corrupt(clean, mean), deviations).sum(), rtol=1e-4)


@pytest.mark.usefixtures("exact_products")
def test_the_posterior_proposals_draw_from_and_merge_each_components_update():
    slopes = 1 / (1 + np.exp(SPEECH.means - PREDICTED.mean))
    variances = (1 - slopes) ** 2 * SPEECH.variances + slopes**2 * 0.4
    deviations = np.sqrt(variances + slopes**2 * PREDICTED.variance)
    joint = np.array([0.3, 0.7]) * norm.pdf(FRAME, corrupt(SPEECH.means, PREDICTED.mean), deviations).prod(1)
    share, updates = joint / joint.sum(), np.array(list(map(kalman_step, SPEECH.means, variances)))
    observation = Observation(FRAME, SPEECH, SPEECH, 0.4)
    for component, draw in enumerate([share[0] - 0.01, share[0] + 0.01]):
        drawn = jax.jit(particles.posterior_draw)(np.full(4, draw), PREDICTED, observation)
        np.testing.assert_allclose(drawn.noise, updates[component], rtol=1e-4)
    merged, mean = jax.jit(particles.posterior_sum)(None, PREDICTED, observation), share @ updates[:, 0]
    np.testing.assert_allclose(merged.noise, [mean, share @ (updates[:, 1] + (updates[:, 0] - mean) ** 2)], rtol=1e-4)
    np.testing.assert_allclose([merged.log_weight, drawn.log_weight], np.log(joint.sum()), rtol=1e-4)
