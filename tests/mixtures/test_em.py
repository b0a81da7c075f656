import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from helpers import (
    assert_gradient_matches_differences,
    assert_lowers_exactly,
    assert_trees_close,
    diagonal_gmm,
    full_gmm,
    padded,
    stacked,
)
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from jaxasr import Frames, InputError
from jaxasr.mixtures import BlockGMM, DiagonalGMM, FullGMM, em, from_kmeans, kmeans, single_gaussian, variance_floor

BOTH = pytest.mark.parametrize("make", [diagonal_gmm, full_gmm])
COVARIANCES = pytest.mark.parametrize("covariance", ["diagonal", "full"])
KEY = jax.random.key(0)


def clusters(seed, rows=600):
    random = np.random.default_rng(seed)
    return (random.normal(0, 2, (4, 3))[random.integers(4, size=rows)] + random.normal(size=(rows, 3))).astype("f")


@BOTH
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_agrees_with_scikit_learn_from_the_same_start(make):
    x, start = clusters(0, 5000), make(np.random.default_rng(0), 4, 3)
    full, weights = make is full_gmm, np.exp(np.float64(start.log_weights))
    precisions = np.linalg.inv(np.float64(start.covariances)) if full else 1 / np.float64(start.variances)
    begin = {"weights_init": weights / weights.sum(), "means_init": start.means, "precisions_init": precisions}
    peer = GaussianMixture(4, covariance_type="full" if full else "diag", max_iter=6, tol=0, reg_covar=0, **begin)
    peer.fit(np.float64(x))
    fitted, objectives = em.fit(start, x, 6, floor=1e-6)
    assert_trees_close(fitted, (np.log(peer.weights_), peer.means_, peer.covariances_), atol=3e-4)
    assert objectives[-1] == pytest.approx(peer.lower_bound_, abs=1e-4)
    np.testing.assert_allclose(fitted.log_likelihood(x), peer.score_samples(x), atol=2e-3)
    np.testing.assert_allclose(fitted.posteriors(x), peer.predict_proba(x), atol=1e-3)


@BOTH
@pytest.mark.parametrize("floor", [1e-4, 0.4])
def test_the_objective_never_falls(make, floor):
    for seed in range(8):
        _, objectives = em.fit(make(np.random.default_rng(seed), 5, 3), clusters(seed) / 2, 15, floor)
        assert np.diff(objectives).min() > -1e-5 and objectives[-1] > objectives[0]


@BOTH
def test_streaming_and_padding_change_nothing(make):
    x, start = clusters(1), make(np.random.default_rng(1), 4, 3)
    batch = stacked([padded(Frames(part), 300) for part in (x[100:380], x[380:])])
    assert_trees_close(em.step(start, iter([x[:100], batch]), 1e-3), em.step(start, x, 1e-3))


@BOTH
def test_vmap_gradients_and_lowering(make):
    random = np.random.default_rng(2)
    x, starts = clusters(2, 60), [make(random, 2, 3) for _ in range(2)]
    together = jax.jit(jax.vmap(lambda start: em.fit(start, x, 2, 0.9)))(stacked(starts))
    assert_trees_close(together, stacked([em.fit(start, x, 2, 0.9) for start in starts]))
    assert_gradient_matches_differences(
        lambda given: em.fit(given[0], given[1], 2, given[2]), (starts[0], x, np.array(0.9))
    )
    assert_lowers_exactly(lambda start, x: em.step(start, x, 0.1), starts[0], x)


@COVARIANCES
def test_starts_work_under_jit_vmap_and_grad(covariance):
    x = clusters(3, 40)
    together = jax.jit(jax.vmap(lambda x: from_kmeans(KEY, x, 2, covariance).split(3)))(np.stack([x, x + 1]))
    np.testing.assert_allclose(together.means[1], together.means[0] + 1, atol=1e-4)
    assert_gradient_matches_differences(lambda x: from_kmeans(KEY, x, 2, covariance).split(3), x)


@BOTH
def test_a_component_without_frames_keeps_its_parameters(make):
    start = make(np.random.default_rng(3), 3, 3)
    leaves = jax.tree.leaves(start)
    start = type(start)(leaves[0], leaves[1].at[0].set(1e3), leaves[2])
    fitted, objectives = em.fit(start, clusters(3), 3, 1e-3)
    assert np.isfinite(objectives).all() and np.exp(fitted.log_weights).sum() == pytest.approx(1)
    assert_trees_close([leaf[0] for leaf in jax.tree.leaves(fitted)[1:]], [start.means[0], leaves[2][0]])


@COVARIANCES
def test_more_components_than_points_and_a_constant_feature(covariance):
    x = np.repeat(np.array([[0, 7.0], [1, 7]], "f"), 50, axis=0)
    fitted, objectives = em.fit(from_kmeans(KEY, x, 5, covariance), x, 4)
    assert np.isfinite(objectives).all()
    assert (fitted.deviations() ** 2 >= 0.999 * variance_floor(x)).all()


@COVARIANCES
def test_float32_far_from_zero(covariance):
    random = np.random.default_rng(4)
    x = np.concatenate([random.normal(9999, 0.1, (500, 1)), random.normal(0, 0.1, (500, 1))]).astype("f")
    fitted, _ = em.fit(from_kmeans(KEY, x, 2, covariance, floor=1e-6), x, 3, 1e-6)
    order = np.argsort(-fitted.means[:, 0])
    np.testing.assert_allclose(fitted.deviations()[order, 0], np.float64(x).reshape(2, -1).std(1), rtol=1e-2)


def test_ten_million_frames_agree_with_float64():
    x = np.random.default_rng(5).normal(50, 3, (10_000_000, 1)).astype("f")
    fitted, objective = em.step(DiagonalGMM([0], [[45]], [[20]]), x, 1e-3)
    exact = np.float64(x)
    np.testing.assert_allclose([fitted.means[0, 0], fitted.variances[0, 0]], [exact.mean(), exact.var()], rtol=1e-4)
    assert objective == pytest.approx(-0.5 * (np.log(40 * np.pi) + np.mean((exact - 45) ** 2) / 20), rel=1e-4)


def test_an_indefinite_covariance_is_refused_or_under_jit_regularised():
    indefinite = np.array([[[1.0, 2], [2, 1]]])
    with pytest.raises(InputError, match="not positive definite"):
        FullGMM([0], [[0, 0]], indefinite)
    assert np.isfinite(jax.jit(lambda c: FullGMM([0], [[0, 0]], c).log_likelihood(jnp.ones((1, 2))))(indefinite))


def test_the_floor_of_a_full_covariance_holds_in_every_direction():
    line = np.random.default_rng(6).normal(size=(200, 1)) * [1, 1]
    fitted, _ = em.step(single_gaussian(line, "full"), line, 0.1)
    np.testing.assert_allclose(np.linalg.eigvalsh(fitted.covariances[0]), [0.1, 2 * line[:, 0].var()], rtol=1e-4)


def test_a_weight_of_zero_gives_finite_gradients():
    mixture = DiagonalGMM([0, -np.inf], [[0], [1]], [[1], [1]])
    value, gradient = jax.value_and_grad(lambda own: own.log_likelihood(jnp.zeros((1, 1))).sum())(mixture)
    assert value == pytest.approx(-0.5 * np.log(2 * np.pi))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


def test_splitting_halves_the_heaviest():
    grown = DiagonalGMM(np.log([0.2, 0.8]), [[0], [10]], [[1], [4]]).split(3)
    assert_trees_close(grown, (np.log([0.2, 0.4, 0.4]), np.array([[0], [10.4], [9.6]]), np.array([[1], [4], [4]])))


def test_kmeans_agrees_with_scikit_learn():
    x = clusters(7)
    centres, distances = kmeans.fit(x[:4], x, 5)
    np.testing.assert_allclose(centres, KMeans(4, init=x[:4], max_iter=5, tol=0).fit(x).cluster_centers_, atol=1e-4)
    assert (np.diff(distances) <= 1e-6).all()


def test_plus_plus_draws_by_squared_distance():
    x = np.array([[0.0], [1], [3]])
    draws = jax.vmap(lambda key: kmeans.plus_plus(key, x, 2)[:, 0])(jax.random.split(KEY, 6000))
    assert np.mean(draws[draws[:, 0] == 0, 1] == 3) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("x", "message"),
    [(np.full((5, 3), np.nan), "NaN"), (np.zeros((5, 2)), "dimension 3"), (np.zeros((0, 3)), "at least one row")],
)
def test_bad_data_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        em.fit(diagonal_gmm(np.random.default_rng(0), 2, 3), x, 1, 0.1)


def test_nothing_but_padding_is_refused():
    with pytest.raises(InputError, match="no frames"):
        em.step(diagonal_gmm(np.random.default_rng(0), 2, 3), Frames(np.zeros((5, 3)), 0), 0.1)


def test_scoring_makes_no_batched_lapack_call_which_could_deadlock():
    random = np.random.default_rng(0)
    for mixture in full_gmm(random, 7, 3), BlockGMM.like(diagonal_gmm(random, 7, 3)):
        text = jax.jit(type(mixture).log_joint).lower(mixture, np.ones((5, 3), "f")).as_text()
        calls = [line for line in text.splitlines() if "@lapack" in line]
        assert calls and not [line for line in calls if "tensor<7x" in line]


def test_a_large_acoustic_model_scores_each_state_as_scipy_does():
    random = np.random.default_rng(0)
    weights, means = random.dirichlet(np.ones(7), 601), random.normal(size=(601, 7, 2))
    deviations, x = random.uniform(0.5, 2, means.shape), np.float32(random.normal(size=(5, 2)))
    densities = scipy.stats.norm.pdf(x[:, None, None], means, deviations).prod(-1)
    found = DiagonalGMM(np.log(weights), means, deviations**2).log_likelihood(x)
    np.testing.assert_allclose(found, np.log((weights * densities).sum(-1)), atol=1e-4)
