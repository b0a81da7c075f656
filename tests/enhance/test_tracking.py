import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import assert_behaves_as_a_transform, diagonal_gmm, noisy_frames, padded
from scipy.stats import norm

from jaxasr import Frames, InputError, enhance, waveform
from jaxasr.enhance import BothWays, FirstFrames, FramewiseMMSE, KalmanSmoother, MarkovMMSE, Noise, Tracked, particles
from jaxasr.features import log_mel
from jaxasr.mixtures import DiagonalGMM

KEY = jax.random.key(0)
SPEECH = diagonal_gmm(np.random.default_rng(0), 6, 4, centre=9, spread=2)
MARKOV = MarkovMMSE(SPEECH, np.random.default_rng(1).dirichlet(np.full(6, 9.0), 6), hold=4)
PLUS = particles.ParticleFilter(
    SPEECH,
    particles.Motion(0.005, level_variance=0.01),
    particles=8,
    dynamics=particles.wandering_level,
    proposal=particles.posterior_draw,
    resampler=particles.systematic,
    move=particles.no_move,
    variance_floor=0.1,
    scatter=1,
)
call = eqx.filter_jit(lambda function, *arguments: function(*arguments))


def frames_of(values):
    return Frames(np.asarray(values, "f"), domain="log-mel")


def test_with_a_linear_observation_the_smoother_gives_the_exact_posterior():
    observed = np.cumsum(np.random.default_rng(0).normal(0, 0.2, (30, 1)), axis=0) + 10
    smoother = KalmanSmoother(DiagonalGMM([0], [[-20]], [[1]]), 0.05, variance_floor=2, noise_frames=10)
    times = np.arange(1, 31)
    prior = 2 / 10 + 0.05 * np.minimum.outer(times, times)
    gain, start = prior @ np.linalg.inv(prior + 2 * np.eye(30)), observed[:10].mean()
    noise = call(smoother, padded(frames_of(observed), 37))
    np.testing.assert_allclose(noise.mean[:30], start + gain @ (observed - start), rtol=1e-5)
    np.testing.assert_allclose(noise.variance[:30, 0], np.diag(prior - gain @ prior) + 2, rtol=1e-5)


@pytest.mark.parametrize("tracker", [KalmanSmoother(SPEECH, 0.01, 0.1, 10), particles.ParticleSmoother(PLUS)])
def test_smoothers_follow_a_ramp_and_a_step_and_survive_hard_input(tracker):
    for noise in np.linspace(11, 14, 200), np.repeat([11.0, 13.0], 100):
        found = call(tracker, frames_of(noisy_frames(SPEECH, noise)[1]), KEY)
        assert np.abs(found.mean - noise[:, None]).mean() < 0.3
    for values in np.zeros((50, 4)), np.full((3, 4), 11), np.repeat([5, 18.8, 5, 30], 200).reshape(200, 4):
        frames = padded(frames_of(values), 200)
        assert np.isfinite(call(MARKOV, frames, call(tracker, frames, KEY))).all()


def test_both_ways_averages_the_two_ends():
    frames = padded(frames_of(np.arange(10)[:, None]), 13)
    np.testing.assert_allclose(call(BothWays(FirstFrames(2)), frames).mean[:10], (0.5 + 8.5) / 2)


def test_static_tracking_with_the_framewise_estimator_is_vts():
    frames = frames_of(noisy_frames(SPEECH, np.full(30, 10.0))[1])
    tracked = call(Tracked(FirstFrames(10, 0.2), FramewiseMMSE(SPEECH)), frames)
    np.testing.assert_allclose(tracked.values, call(enhance.VTS(SPEECH, 10, 0.2), frames).values, atol=1e-3)


@pytest.mark.usefixtures("exact_products")
def test_the_markov_estimate_equals_enumerating_every_sequence():
    speech, transitions = DiagonalGMM(np.log([0.4, 0.6]), [[9], [11]], [[1], [0.5]]), np.array([[0.9, 0.1], [0, 1]])
    noisy, means, variances = np.array([10.2, 10.9, 10.4, 11.6, 11.0]), speech.means[:, 0], speech.variances[:, 0]
    centres = np.log(np.exp(0.7 * means) + np.exp(0.7 * (10 - 0.2))) / 0.7
    slopes = np.exp(0.7 * (means - centres))
    spreads = slopes**2 * variances + (1 - slopes) ** 2 * 0.3
    paths = np.array(list(itertools.product([0, 1], repeat=5)))
    weights = np.array([0.4, 0.6])[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(1)
    weights *= norm.pdf(noisy, centres[paths], np.sqrt(spreads[paths])).prod(1) ** 0.5
    estimates = means[paths] + (variances * slopes / spreads)[paths] * (noisy - centres[paths])
    estimator = MarkovMMSE(speech, transitions, scale=0.5, exponent=0.7, noise_offset=-0.2, hold=2)
    actual = call(estimator, frames_of(noisy[:, None]), Noise(np.full((5, 1), 10.0), np.full((5, 1), 0.3)))
    np.testing.assert_allclose(actual[:, 0], weights @ estimates / weights.sum(), rtol=1e-5)


def test_transitions_count_pairs_within_utterances():
    speech = DiagonalGMM(np.log([0.5, 0.5]), [[0], [10]], [[0.1], [0.1]])
    counted = enhance.component_transitions(speech, [frames_of([[0], [0], [0], [10]]), frames_of([[10], [10]])])
    np.testing.assert_allclose(counted, [[2.5 / 4, 1.5 / 4], [0.5 / 2, 1.5 / 2]], atol=1e-6)


@pytest.mark.parametrize("tracker", [BothWays(KalmanSmoother(SPEECH)), particles.ParticleSmoother(PLUS)])
def test_padding_batching_gradients_and_lowering(tracker):
    frames = frames_of(noisy_frames(SPEECH, np.full(22, 11.0))[1])
    assert_behaves_as_a_transform(Tracked(tracker, MARKOV), frames, KEY, step=1e-7)


def test_the_oracle_hands_over_the_true_noise():
    sources, front_end = np.random.default_rng(0).normal(0, 0.03, (800, 2)).astype("f"), log_mel(8000)
    oracle = enhance.TrueNoise(front_end, lambda noisy, noise: noisy.values - noise.mean)
    noisy, noise = (call(front_end, waveform(samples, 8000)).values for samples in (sources.sum(1), sources[:, 1]))
    np.testing.assert_allclose(call(oracle, Frames(sources, None, "sources", 8000)).values, noisy - noise, atol=1e-4)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: MarkovMMSE(SPEECH, np.eye(5)), r"shape \(6, 6\)"),
        (lambda: MarkovMMSE(SPEECH, np.ones((6, 6))), "row's sum"),
        (lambda: KalmanSmoother(SPEECH, -1), "walk_variance"),
        (lambda: KalmanSmoother(SPEECH)(frames_of(np.ones((5, 3)))), "dimension 4"),
    ],
)
def test_mistakes_are_refused_by_name(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
