import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.special
import scipy.stats
from helpers import assert_behaves_as_a_transform, diagonal_gmm, padded
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression

from jaxasr import Frames, InputError, chain, stack
from jaxasr.enhance import stereo
from jaxasr.features import Cepstra, Deltas, Normalize
from jaxasr.mixtures import BlockGMM, DiagonalGMM, UncertainGMM

KEY = jax.random.key(0)
call = eqx.filter_jit(lambda function, *arguments: function(*arguments))
weights_of = eqx.filter_jit(lambda own, frames: own.weights(frames))


def cepstra(values):
    return Frames(np.asarray(values, "f"), domain="cepstra")


def joint_model(blocks=1, spread=2.0):
    random, size = np.random.default_rng(0), 6 // blocks
    roots = random.normal(size=(4, blocks, size, size))
    means = random.normal(0, spread, (4, 6))
    return BlockGMM(np.log([0.1, 0.2, 0.3, 0.4]), means, roots @ roots.mT / size + 0.3 * np.eye(size))


def covariances_of(joint):
    whole = np.zeros((4, 6, 6))
    for block in range(joint.blocks):
        whole[:, block :: joint.blocks, block :: joint.blocks] = joint.covariances[:, block]
    return whole


def drawn(joint, count, noisy_means=None, seed=1):
    random, means = np.random.default_rng(seed), np.array(joint.means)
    means[:, 3:] = means[:, 3:] if noisy_means is None else noisy_means
    which = random.choice(4, count, p=[0.1, 0.2, 0.3, 0.4])
    rows = means[which] + (np.linalg.cholesky(covariances_of(joint))[which] @ random.normal(size=(count, 6, 1)))[..., 0]
    return stereo.Pairs(rows[:, :3], rows[:, 3:])


JOINT = joint_model()
COMMON = stereo.conditional(JOINT)
SPACE = stereo.EigenSpace(JOINT.means[:, 3:], np.random.default_rng(2).normal(0, 0.5, (2, 4, 3)))
EIGEN = stereo.EigenJointGMM(COMMON, SPACE, 8)
DATA = drawn(JOINT, 2000)
NOISY = cepstra(DATA.noisy[:40])


def eigen_splice(**settings):
    speech = [Frames(np.random.default_rng(n).normal(0, 1, (n, 5)).astype("f"), domain="log-mel") for n in (30, 50)]
    space = stereo.EigenSpace(COMMON.biases, SPACE.directions)
    return stereo.EigenSPLICE(COMMON, space, stack(speech), Cepstra(5, 3, lifter=0), noise_frames=4, **settings)


def test_one_component_is_linear_regression():
    peer = LinearRegression().fit(np.float64(DATA.noisy), np.float64(DATA.clean))
    joint = stereo.joint_gmm(KEY, DATA, 1, iterations=2)[0]
    region = DiagonalGMM([0.0], np.zeros((1, 3)), np.ones((1, 3)))
    for mapping in stereo.conditional(joint), stereo.splice(region, DATA, prior=1e-6):
        mapped = call(mapping, NOISY)
        np.testing.assert_allclose(mapped.values, peer.predict(NOISY.values), atol=1e-3)
        np.testing.assert_allclose(mapped.variance[0], np.var(DATA.clean - peer.predict(DATA.noisy), 0), rtol=1e-3)


def test_a_bias_is_the_posterior_weighted_mean_correction():
    posteriors = np.float64(call(BlockGMM.posteriors, COMMON.regions, DATA.noisy))
    expected = posteriors.T @ np.float64(DATA.clean - DATA.noisy) / posteriors.sum(0)[:, None]
    mapping = stereo.splice(COMMON.regions, DATA, affine=False, prior=1e-6)
    np.testing.assert_allclose(mapping.biases, expected, atol=1e-3)
    np.testing.assert_array_equal(mapping.slopes, np.tile(np.eye(3), (4, 1, 1)))
    np.testing.assert_allclose(stereo.environment_biases(mapping, DATA, prior=1e-6), expected, atol=1e-3)


@pytest.mark.parametrize("blocks", [1, 3], ids=["full", "cross-diagonal"])
def test_the_conditional_mean_and_variance_are_the_closed_forms(blocks):
    joint, y = joint_model(blocks), np.float64(NOISY.values)
    scores, means, variances = [], [], []
    for log_weight, mean, whole in zip(joint.log_weights, np.float64(joint.means), covariances_of(joint), strict=True):
        gain = whole[:3, 3:] @ np.linalg.inv(whole[3:, 3:])
        scores.append(float(log_weight) + scipy.stats.multivariate_normal(mean[3:], whole[3:, 3:]).logpdf(y))
        means.append(mean[:3] + (y - mean[3:]) @ gain.T)
        variances.append(np.diag(whole[:3, :3] - gain @ whole[3:, :3]) + means[-1] ** 2)
    posteriors, mapped = scipy.special.softmax(scores, 0)[..., None], call(stereo.conditional(joint), NOISY)
    np.testing.assert_allclose(mapped.values, (posteriors * means).sum(0), atol=1e-3)
    np.testing.assert_allclose(mapped.variance, (posteriors * variances).sum(0) - mapped.values**2, atol=2e-3)


def test_em_on_pairs_reaches_the_likelihood_of_the_true_model():
    truth = joint_model(3, spread=4)
    data = drawn(truth, 2000)
    objectives = stereo.joint_gmm(KEY, data, 4, "cross-diagonal", iterations=8)[1]
    assert np.diff(objectives).min() > -1e-4
    planted = scipy.special.logsumexp(call(BlockGMM.log_joint, truth, data.joint), axis=1).mean()
    assert planted < objectives[-1] < planted + 0.05


def test_the_eigen_space_is_scikit_learns_pca():
    rows = np.random.default_rng(0).normal(size=(9, 4, 3))
    space, peer = stereo.eigen_space(rows, 3), PCA(3, whiten=True).fit(rows.reshape(9, -1))
    np.testing.assert_allclose(np.ravel(space.bias), peer.mean_, atol=1e-6)
    np.testing.assert_allclose(space.project(rows[0]), peer.transform(rows[:1].reshape(1, -1))[0], atol=1e-4)
    scaled = peer.components_ * np.sqrt(peer.explained_variance_)[:, None]
    np.testing.assert_allclose(space.directions.reshape(3, -1), scaled, atol=1e-5)


def test_an_environments_means_are_found_and_unvisited_ones_stay():
    joint = joint_model(spread=8)
    moved = np.asarray(joint.means[:, 3:]) + np.random.default_rng(0).normal(0, 0.7, (4, 3))
    moved[0] = 500
    data = drawn(joint, 6000, moved)
    near = np.flatnonzero(data.noisy[:, 0] < 100)
    found = stereo.environment_means(joint, stereo.Pairs(data.clean[near], data.noisy[near]))
    np.testing.assert_allclose(found, [joint.means[0, 3:], *moved[1:]], atol=0.1)


def test_adaptive_training_takes_the_environments_differences_out_of_the_covariances():
    truth = joint_model(spread=8)
    shifts = np.linspace(-2, 2, 4)[:, None, None] * np.random.default_rng(0).normal(size=(4, 3))
    environments = [drawn(truth, 6000, truth.means[:, 3:] + shift, seed) for seed, shift in enumerate(shifts)]
    blurred = dataclasses.replace(truth, covariances=truth.covariances + np.diag([0, 0, 0, 2, 2, 2]))
    joint, space = stereo.adaptive_training(blurred, environments, 1, iterations=2, floor=1e-4)
    np.testing.assert_allclose(joint.covariances, truth.covariances, atol=0.15)
    np.testing.assert_allclose(np.abs(space.directions[0]), shifts.std(0, ddof=1), atol=0.1)


def test_zero_weights_give_the_mean_model():
    for own in EIGEN, eigen_splice():
        np.testing.assert_allclose(call(own.at(np.zeros(2)), NOISY).values, call(COMMON, NOISY).values, atol=1e-5)


def test_planted_weights_are_recovered_and_the_likelihood_never_falls():
    planted = np.array([1.5, -1.0])
    data = drawn(JOINT, 2000, SPACE(planted))
    weights, objectives = weights_of(EIGEN, frames := cepstra(data.noisy))
    np.testing.assert_allclose(weights, planted, atol=0.1)
    assert np.diff(objectives).min() > -0.01 and objectives[-1] > objectives[0]
    adapted = EIGEN.at(weights)
    direct = scipy.special.logsumexp(call(BlockGMM.log_joint, adapted.regions, data.noisy), axis=1).sum()
    np.testing.assert_allclose(objectives[-1], direct - 0.5 * weights @ weights, rtol=1e-4)
    errors = [float(np.mean((call(own, frames).values - data.clean) ** 2)) for own in (EIGEN, adapted, COMMON)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4) and errors[0] < 0.9 * errors[2]


def test_eigen_splice_solves_the_least_squares_problem_on_its_quasi_parallel_data():
    own = eigen_splice(prior=0)
    clean, noisy = call(stereo.EigenSPLICE.quasi_parallel, own, NOISY)
    x, y = (np.asarray(side.values)[np.asarray(side.mask)] for side in (clean, noisy))
    base, *moved = (np.asarray(call(own.at(w), cepstra(y)).values) for w in np.array([[0, 0], [1, 0], [0, 1.0]]))
    scale = (np.exp(COMMON.regions.log_weights) @ COMMON.variances) ** -0.5
    design = np.stack([np.ravel((one - base) * scale) for one in moved], 1)
    np.testing.assert_allclose(
        weights_of(own, NOISY), np.linalg.lstsq(design, np.ravel((x - base) * scale))[0], rtol=2e-3
    )
    basis = np.asarray(own.cepstra.basis)
    first = np.logaddexp(own.speech.values[0, 0], NOISY.values[-4] @ np.linalg.pinv(basis)) @ basis
    np.testing.assert_allclose(y[0], first, atol=1e-4)


def test_noise_mean_normalisation_follows_a_shift():
    own = stereo.NoiseNormalized(COMMON, 5)
    np.testing.assert_allclose(call(own, cepstra(NOISY.values + 7)).values, call(own, NOISY).values + 7, atol=1e-3)
    np.testing.assert_allclose(stereo.noise_mean(NOISY, 5), np.roll(NOISY.values, 5, 0)[:10].mean(0), atol=1e-5)


def test_uncertainty_widens_each_gaussian_and_zero_is_plain_decoding():
    random = np.random.default_rng(0)
    model, frames = diagonal_gmm(random, 3, 2, 9), call(chain(COMMON, Normalize(), Deltas()), NOISY)
    deviations = np.sqrt(model.variances + 0.5 * np.asarray(frames.variance)[:, None, None])
    terms = scipy.stats.norm.logpdf(np.asarray(frames.values)[:, None, None], model.means, deviations).sum(3)
    wide = UncertainGMM.like(model, 0.5)
    np.testing.assert_allclose(call(wide, frames), scipy.special.logsumexp(terms + model.log_weights, 2), rtol=1e-4)
    np.testing.assert_allclose(call(wide, frames.replace(variance=0 * frames.variance)), call(model, frames), rtol=1e-4)
    with pytest.raises(InputError, match="needs frames with a variance"):
        wide(frames.replace(variance=None))


@pytest.mark.usefixtures("exact_products")
def test_the_variance_of_deltas_is_that_of_independent_errors():
    variance = np.random.default_rng(0).uniform(0.5, 2, (12, 1)).astype("f")
    responses = call(Deltas(), cepstra(np.eye(12))).values.reshape(12, 3, 12)
    found = call(Deltas(), cepstra(variance).replace(variance=variance)).variance
    np.testing.assert_allclose(found[4:-4], (responses**2 @ variance)[4:-4, :, 0], rtol=1e-5)


@pytest.mark.parametrize(
    "transform", [stereo.NoiseNormalized(dataclasses.replace(EIGEN, iterations=2)), eigen_splice(view=Normalize())]
)
def test_each_is_a_transform(transform):
    assert_behaves_as_a_transform(transform, NOISY)


def test_too_little_data_falls_back_toward_the_common_model():
    few = padded(cepstra(np.asarray(SPACE(np.array([3.0, 3.0])))[[3, 3]]), 2000)
    free, held = (weights_of(dataclasses.replace(EIGEN, prior=prior), few)[0] for prior in (0, 10))
    assert np.isfinite(free).all() and np.linalg.norm(held) < 0.5 * np.linalg.norm(free)
    np.testing.assert_array_equal(weights_of(dataclasses.replace(EIGEN, prior=0), few.replace(length=0))[0], 0)
    far = DiagonalGMM(np.log([0.25] * 4), 1e3 * np.eye(4, 3), np.ones((4, 3)))
    mapping = stereo.splice(far, DATA)
    np.testing.assert_allclose(mapping.slopes[0], np.eye(3), atol=1e-4)
    np.testing.assert_allclose(mapping.biases[0], np.mean(DATA.clean - DATA.noisy, 0), atol=1e-2)


def test_a_singular_covariance_gives_a_finite_mapping():
    same = np.asarray(DATA.noisy) * [1, 1, 0]
    mapping = stereo.conditional(stereo.joint_gmm(KEY, stereo.Pairs(same, same), 1, iterations=2)[0])
    np.testing.assert_allclose(call(mapping, cepstra(same[:40])).values, same[:40], atol=0.15)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: stereo.pairs([NOISY], [cepstra(NOISY.values[:39])]), "40 clean frames and 39 noisy"),
        (lambda: stereo.pairs([NOISY] * 2, [NOISY]), "2 clean and 1 noisy"),
        (lambda: stereo.Pairs(np.full((2, 2), np.nan), np.ones((2, 2))), "NaN"),
        (
            lambda: stereo.eigen_space(np.ones((4, 5, 3)), 4),
            "4 environments allow at most 3 principal components, not 4",
        ),
        (lambda: stereo.joint_gmm(KEY, DATA, 2, "diagonal"), "did you mean 'cross-diagonal'"),
        (lambda: stereo.EigenJointGMM(COMMON, stereo.eigen_space(np.ones((4, 5, 3)), 1)), r"\(5, 3\).*\(4, 3\)"),
        (lambda: COMMON(cepstra(np.ones((5, 4)))), "3"),
    ],
)
def test_bad_input_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
