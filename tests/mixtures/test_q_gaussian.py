import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, assert_trees_close, diagonal_gmm
from scipy import integrate, optimize, stats
from scipy.special import gammaln, logsumexp

from jaxasr import Frames, InputError, hmm
from jaxasr.mixtures import QGMM, DiagonalGMM, em, q_gaussian

KEY = jax.random.key(0)
log_density = jax.jit(q_gaussian.log_density)


def student(mean, variance, q):
    """With ν = 2 / (q − 1) − D, and eq. 6's Σq as the scale."""
    dim, q = len(mean), float(np.float32(q))
    scale = ((dim + 4) - (dim + 2) * q) / ((dim + 2) - dim * q) * np.float64(variance)
    return stats.multivariate_t(mean, np.diag(scale), df=2 / (q - 1) - dim)


@pytest.mark.parametrize(
    ("dim", "qs"), [(1, [1.01, 1.09, 1.11, 1.6]), (4, [1.2]), (39, [1 + 1e-6, 1.001, 1.02, 1.048])]
)
def test_above_one_it_is_students_t_even_in_float32_near_one(dim, qs):
    random = np.random.default_rng(0)
    mean, variance, x = random.normal(size=dim), random.uniform(0.5, 2, dim), random.normal(0, 1.5, (20, dim))
    for q in qs:
        np.testing.assert_allclose(log_density(x, mean, variance, q), student(mean, variance, q).logpdf(x), 2e-5, 2e-6)


@pytest.mark.parametrize("dim", [1, 2, 39])
def test_below_one_it_integrates_to_one_and_has_the_stated_variance(dim):
    radii = np.linspace(0, 12, 24001)
    shells = 2 * np.pi ** (dim / 2) / np.exp(gammaln(dim / 2)) * radii ** (dim - 1)
    for q in 0.5, 0.89, 0.91, 1 - 1e-6:
        density = np.exp(np.float64(log_density(radii[:, None] * np.eye(dim)[0], 0.0, 1.0, q)))
        moments = [integrate.simpson(shells * density * radii**power, x=radii) for power in (0, 2)]
        np.testing.assert_allclose(moments, [1, dim], rtol=1e-4)
        assert (density[-1] == 0) == (q < 0.99)


def test_samples_have_the_stated_covariance_and_shape():
    mean, variance, sample = np.array([1.0, -2, 0]), np.array([0.5, 1, 2]), jax.jit(q_gaussian.sample, static_argnums=4)
    for q in 0.3, 0.99, 1.0, 1 + 1e-6, 1.15:
        drawn = np.asarray(sample(KEY, mean, variance, q, 100_000))
        np.testing.assert_allclose(drawn.mean(0), mean, atol=0.02)
        np.testing.assert_allclose(np.cov(drawn.T), np.diag(variance), atol=0.03)
        assert np.isfinite(log_density(drawn, mean, variance, q)).all()
    freedom = 2 / 0.15 - 3
    assert stats.kstest(drawn[:, 1], stats.t(freedom, -2, np.sqrt(1 - 2 / freedom)).cdf).pvalue > 0.01


def test_the_gradient_in_q_is_right_on_both_sides_of_one_and_at_it():
    x, qs = np.random.default_rng(0).normal(size=(5, 39)), np.array([0.95, 1 - 1e-5, 1, 1 + 1e-5, 1.003, 1.04])
    densities = jax.vmap(lambda q: q_gaussian.log_density(x, 0.1, 1.2, q).sum())
    slopes = jax.jit(jax.grad(lambda qs: densities(qs).sum()))(qs)
    with jax.enable_x64(True):
        exact = jax.jit(densities)
        np.testing.assert_allclose(slopes, (exact(qs + 1e-6) - exact(qs - 1e-6)) / 2e-6, rtol=2e-3)


def test_the_mixture_is_a_sum_of_students_and_at_one_the_gmm():
    random = np.random.default_rng(0)
    gmm, x = diagonal_gmm(random, 3, 5), random.normal(0, 2, (50, 5)).astype("f")
    swept = jax.jit(jax.vmap(lambda q: QGMM.like(gmm, q).log_likelihood(x)))(np.array([1.1, 1, 1 + 1e-7]))
    each = [student(*np.float64(own), 1.1).logpdf(x) for own in zip(gmm.means, gmm.variances, strict=True)]
    np.testing.assert_allclose(swept[0], logsumexp(np.transpose(each) + gmm.log_weights, axis=1), rtol=1e-4)
    np.testing.assert_allclose(swept[1:], [gmm.log_likelihood(x)] * 2, rtol=1e-4)
    for exact in False, True:
        assert_trees_close(
            jax.tree.leaves(em.step(QGMM.like(gmm, 1, exact=exact), x, 0.01)[0])[:3], em.step(gmm, x, 0.01)[0]
        )


def test_exact_em_finds_the_maximum_likelihood_and_resists_outliers():
    x = np.random.default_rng(0).normal(0, 1, (300, 2)).astype("f")
    x[:15] += 30
    start = DiagonalGMM([0], [[1, 1]], [[4, 4]])
    fitted, objectives = em.fit(QGMM.like(start, 1.3, exact=True), x, 60, 1e-3)
    best = optimize.minimize(lambda p: -student(p[:2], np.exp(p[2:]), 1.3).logpdf(x).mean(), np.zeros(4))
    np.testing.assert_allclose([fitted.means[0], np.log(fitted.variances[0])], best.x.reshape(2, 2), atol=2e-3)
    assert np.abs(fitted.means).max() < 0.2 and np.diff(objectives).min() > -1e-5
    published = em.step(QGMM.like(start, 1.3), x, 1e-3)[0]
    np.testing.assert_allclose([published.means[0], published.variances[0]], [x.mean(0), x.var(0)], rtol=1e-4)


def test_exact_baum_welch_never_lowers_the_likelihood():
    random, words = np.random.default_rng(0), hmm.WholeWords(["A"], 2)
    frames = jax.tree.map(
        lambda *rows: np.stack(rows), *(Frames(random.standard_t(3, (30, 3)).astype("f")) for _ in range(4))
    )
    model = hmm.HMM(QGMM.like(diagonal_gmm(random, 5, 1, 3), 1.2, exact=True).split(2), np.full(5, 0.5))
    batches, objectives = [(frames, hmm.stack_graphs([words.transcript(["A"])] * 4))], []
    for _ in range(8):
        model, objective = hmm.baum_welch.step(model, batches, 0.05)
        objectives.append(objective)
    assert np.diff(objectives).min() > -1e-5 and objectives[-1] > objectives[0] + 0.5


def test_a_frame_outside_every_support_does_not_lose_the_utterance():
    model, x = QGMM([[0], [0]], [[[0]], [[1]]], np.ones((2, 1, 1)), 0.5), jnp.array([[0.0], [50], [1]])
    table, slopes = model(Frames(x)), jax.jit(jax.grad(lambda x: model(Frames(x)).sum()))(x)
    assert np.isfinite(table).all() and np.isfinite(slopes).all() and table[1, 0] < table[1, 1] < -100
    assert log_density(x[1], 0.0, 1.0, 0.5) == -np.inf


def test_gradients_through_a_step_and_lowering():
    random = np.random.default_rng(0)
    model, x = QGMM.like(diagonal_gmm(random, 2, 3), 1.1, exact=True), random.normal(size=(20, 3)).astype("f")
    assert_gradient_matches_differences(lambda both: em.step(*both, 1e-3), (model, x))
    assert_lowers_exactly(lambda model, x: em.step(model, x, 1e-3), model, x)


@pytest.mark.parametrize(
    ("q", "exact", "message"),
    [(1.05, False, "39 dimensions, below 1.0488"), (0, False, "above 0"), (np.nan, False, "nan"), (0.9, True, "exact")],
)
def test_q_out_of_range_is_refused_with_the_limit(q, exact, message):
    with pytest.raises(InputError, match=message):
        QGMM.like(diagonal_gmm(np.random.default_rng(0), 2, 39), q, exact=exact)
