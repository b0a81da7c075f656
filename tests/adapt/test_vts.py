import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import assert_gradient_matches_differences, assert_lowers_exactly, diagonal_gmm, padded

from jaxasr import Frames, InputError, hmm
from jaxasr.adapt import Environment, VTSModel
from jaxasr.features import Cepstra
from jaxasr.mixtures import DiagonalGMM

CEPSTRA, WORDS = Cepstra(4, 4, lifter=0), hmm.WholeWords(["A", "B"], 2)
BASIS, GRAPH = np.asarray(CEPSTRA.basis, float), WORDS.loop().with_self_loops(np.full(WORDS.num_states, 0.8))


def clean_model():
    levels = np.random.default_rng(0).normal(10, 3, (WORDS.num_states, 1, 4))
    means = np.concatenate([levels @ BASIS, np.full(levels.shape, 0.3)], -1)
    return DiagonalGMM(np.zeros((WORDS.num_states, 1)), means, np.full(means.shape, 0.01))


def distorted(speech, noise, channel, phase):
    x, n = (own @ np.linalg.inv(BASIS) for own in (speech + channel, noise))
    return np.log(np.exp(x) + np.exp(n) + 2 * phase * np.exp((x + n) / 2)) @ BASIS


@pytest.mark.parametrize("phase", [0.0, 1.5])
def test_the_compensated_gaussians_match_sampling(phase):
    random, clean, step = np.random.default_rng(1), clean_model(), 1e-4
    environment = Environment(np.full(4, 10.0) @ BASIS, random.normal(0, 0.5, 4), np.full((2, 4), 0.02))
    found = VTSModel(clean, CEPSTRA, GRAPH, phase=phase).compensated(environment)[0]
    speech = random.normal(clean.means, 0.1, (20_000, *clean.means.shape))
    noise = random.normal(np.r_[environment.noise, np.zeros(4)], 0.02**0.5, speech.shape)
    now, later = (
        distorted(*(own[..., :4] + time * own[..., 4:] for own in (speech, noise)), environment.channel, phase)
        for time in (0, step)
    )
    heard = np.concatenate([now, (later - now) / step], -1)
    np.testing.assert_allclose(found.means, heard.mean(0), atol=0.02)
    np.testing.assert_allclose(found.variances, heard.var(0), rtol=0.1)


def test_em_finds_a_channel_and_corrects_the_noise():
    random, clean = np.random.default_rng(2), clean_model()
    states = np.repeat(np.asarray(WORDS.transcript(["A", "B", "A"]).states), 30)
    noise, channel = np.full(4, 9.0) @ BASIS, np.array([0.3, -0.2, 0.1, 0.4])
    speech = random.normal(np.asarray(clean.means)[states, 0, :4], 0.1)
    frames = Frames(distorted(speech, random.normal(noise, 0.1, speech.shape), channel, 0))
    statics = DiagonalGMM(clean.log_weights, clean.means[..., :4], clean.variances[..., :4])
    model = VTSModel(statics, CEPSTRA, GRAPH, iterations=25, damping=1.0)
    found, scores = eqx.filter_jit(VTSModel.fit)(model, frames)
    assert np.abs(model.start(frames).noise - noise).max() > 1 and scores[-1] > scores[0]
    np.testing.assert_allclose(found.channel, channel, atol=0.1)
    np.testing.assert_allclose(found.noise, noise, atol=0.15)


def test_padding_gradients_and_lowering():
    random = np.random.default_rng(3)
    model = VTSModel(diagonal_gmm(random, WORDS.num_states, 2, 8), CEPSTRA, GRAPH, iterations=1, noise_frames=3)
    frames, score = Frames(random.normal(0, 2, (12, 8)).astype("f")), jax.jit(lambda own: model(own))
    np.testing.assert_allclose(score(padded(frames, 15))[:12], score(frames), rtol=1e-3)
    assert_gradient_matches_differences(score, frames)
    assert_lowers_exactly(score, frames)
    with pytest.raises(InputError, match="these cepstra"):
        VTSModel(diagonal_gmm(random, WORDS.num_states, 2, 7), CEPSTRA, GRAPH)
