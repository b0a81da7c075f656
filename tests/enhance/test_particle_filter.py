import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import (
    assert_behaves_as_a_transform,
    assert_trees_close,
    diagonal_gmm,
    noisy_frames,
    padded,
    stacked,
)

from jaxasr import Frames, InputError, chain, waveform
from jaxasr.enhance import Noise, particles, vts_compensate, vts_mmse
from jaxasr.enhance.particles import Motion, ParticleFilter, Stream
from jaxasr.features import Normalize, log_mel, mfcc
from jaxasr.mixtures import DiagonalGMM

KEY = jax.random.key(0)
SPEECH = diagonal_gmm(np.random.default_rng(0), 6, 4, centre=9, spread=2)
FILTER = ParticleFilter(SPEECH, dynamics=particles.polyak, prune=4)
track = eqx.filter_jit(ParticleFilter.track)


def frames_of(values):
    return padded(Frames(np.asarray(values, "f"), domain="log-mel"), 200)


def test_with_a_linear_observation_it_is_the_exact_kalman_filter():
    # Speech far below the noise makes f(S, N) = N, with V's variance as the observation's.
    linear = ParticleFilter(DiagonalGMM([0], [[-20, -20]], [[0.5, 0.5]]), Motion(0.05), particles=1)
    observed = np.cumsum(np.random.default_rng(0).normal(0, 0.3, (200, 2)), axis=0) + 10
    (mean,), (variance,) = (cloud := linear.start(frames_of(observed), KEY).cloud).means, cloud.variances
    expected, mean, variance = [], np.asarray(mean), np.asarray(variance)
    for value in observed:
        gain = (variance + 0.05) / (variance + 0.05 + 0.5)
        mean, variance = mean + gain * (value - mean), (1 - gain) * (variance + 0.05)
        expected.append((mean, variance))
    np.testing.assert_allclose(np.stack(track(linear, frames_of(observed), KEY)[1].noise, 1), expected, rtol=1e-4)


@pytest.mark.parametrize("noise", [np.linspace(11, 14, 200), np.repeat([11.0, 13.5], 100)], ids=["ramp", "step"])
@pytest.mark.parametrize(("dynamics", "variance"), [(particles.random_walk, 0.01), (particles.polyak, 0.05)])
def test_known_noise_is_tracked(noise, dynamics, variance):
    # Polyak's feedback damps the estimate, so it needs a larger Σw to follow the same change.
    clean, noisy = noisy_frames(SPEECH, noise)
    tracker = dataclasses.replace(FILTER, dynamics=dynamics, motion=Motion(variance))
    enhanced, diagnostics = track(tracker, frames_of(noisy), KEY)
    assert np.abs(diagnostics.noise.mean[-30:] - noise[-30:, None]).mean() < 0.4
    assert np.mean((enhanced.values - clean)[10:] ** 2) < 0.5 * np.mean((noisy - clean)[10:] ** 2)
    assert (diagnostics.effective_size > 0.999).all() and (diagnostics.effective_size < 50.001).all()
    assert 0.05 < diagnostics.acceptance.mean() < 0.95


@pytest.mark.parametrize("prune", [None, 1])
@pytest.mark.usefixtures("exact_products")
def test_the_estimate_is_the_mean_of_each_particles_but_for_the_components_pruned(prune):
    frames, own = frames_of(noisy_frames(SPEECH, np.full(200, 10.0))[1]), dataclasses.replace(FILTER, prune=prune)
    state, (clean, _) = eqx.filter_jit(ParticleFilter.step)(own, own.start(frames, KEY), frames.values[0])

    @jax.jit
    def expected(cloud, frame):
        noisy = vts_compensate(SPEECH, cloud.noise)
        posteriors = noisy.posteriors(frame)[0]
        kept, pruned = jax.numpy.split(jax.numpy.argsort(-posteriors), [prune or 6])
        speech = jax.tree.map(lambda leaf: leaf[kept], SPEECH)
        own = jax.vmap(vts_mmse, (None, 0, None))(speech, Noise(cloud.means, cloud.variances), frame).mean(0)[0]
        return posteriors[kept].sum() * own + posteriors[pruned] @ (frame - noisy.means + SPEECH.means)[pruned]

    np.testing.assert_allclose(clean, expected(state.cloud, frames.values[:1]), atol=1e-4)


def test_the_key_alone_decides_the_draws_whatever_the_batch():
    utterances = [frames_of(noisy_frames(SPEECH, np.full(length, 11.0))[1]) for length in (200, 120, 60)]
    keys = jax.random.split(KEY, 3)
    together = jax.jit(jax.vmap(lambda *one: FILTER.track(*one)))(stacked(utterances), keys)
    assert_trees_close(together, stacked([track(FILTER, *one) for one in zip(utterances, keys, strict=True)]))
    assert np.abs(track(FILTER, utterances[0], KEY)[0].values - together[0].values[0]).max() > 0.01


def test_a_sweep_of_the_motion_is_one_vmap():
    frames, settings = frames_of(noisy_frames(SPEECH, np.full(40, 11.0))[1]), np.float32([[0.01, 0, 1], [0.03, 0.1, 2]])
    swept = jax.jit(jax.vmap(lambda row: dataclasses.replace(FILTER, motion=Motion(*row))(frames, KEY).values))(
        settings
    )
    alone = [track(dataclasses.replace(FILTER, motion=Motion(*row)), frames, KEY)[0].values for row in settings]
    np.testing.assert_allclose(swept, alone, atol=1e-3)


def test_padding_batching_gradients_and_lowering():
    frames = Frames(noisy_frames(SPEECH, np.full(20, 11.0))[1], domain="log-mel")
    assert_behaves_as_a_transform(dataclasses.replace(FILTER, particles=5, scatter=0.5), frames, KEY, step=1e-7)


@pytest.mark.parametrize(
    "values",
    [
        noisy_frames(SPEECH, np.full(80, 5.0))[1][10:],
        np.full((3, 4), 11),
        np.zeros((50, 4)),
        np.repeat([5, 18.8, 5, 30], 200).reshape(200, 4),
    ],
    ids=["speech at once", "three frames", "digital silence", "60 dB jumps"],
)
def test_hard_input_gives_finite_output(values):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(track(FILTER, frames_of(values), KEY)))


@pytest.mark.parametrize("length", [6000, 500])
def test_a_stream_equals_the_whole_utterance_in_bounded_memory(length):
    random, front_end = np.random.default_rng(0), log_mel(8000, bands=4)
    samples = (random.normal(0, 0.01, length) * np.linspace(1, 4, length)).astype("f")
    whole = track(FILTER, padded(front_end(waveform(samples, 8000)), 200), KEY)
    stream, parts = Stream(front_end, FILTER, KEY), []
    for chunk in np.split(samples, [0, 1, 90, 199, 200, 960, 1040, 4000, 4003]):
        stream, *output = stream.feed(chunk)
        parts.append(output)
        assert len(stream._waiting) < (200 if stream._state else 1000)
    parts.append(stream.finish())
    streamed = jax.tree.map(lambda *rows: np.concatenate(rows), *[(part.values, own) for part, own in parts])
    assert_trees_close(streamed, jax.tree.map(lambda rows: rows[: whole[0].length], (whole[0].values, whole[1])))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: FILTER(frames_of(np.ones((9, 5))), KEY), "dimension 4, but the frames have 5"),
        (lambda: FILTER(frames_of(np.ones((9, 4)))), "pass a key"),
        (lambda: FILTER.track(Frames(np.ones((9, 4)), domain="cepstra"), KEY), "log-mel frames, not cepstra"),
        (lambda: chain(mfcc(8000), FILTER), "ParticleFilter takes log-mel"),
        (lambda: ParticleFilter(SPEECH, particles=0), "particles must be"),
        (lambda: ParticleFilter(SPEECH, prune=0), "prune must be"),
        (lambda: ParticleFilter(SPEECH, resampler="residual"), "resampler must be a function"),
        (lambda: Motion(alpha=1.5), "alpha must be"),
        (lambda: Motion(variance=-1), "variance must be"),
        (lambda: Motion(alpha=0.5, beta=9), "overshoot"),
        (lambda: Stream(chain(log_mel(8000), Normalize()), FILTER, KEY), "without memory"),
        (lambda: Stream(log_mel(8000, bands=4), FILTER, KEY).finish(), "fewer than one window"),
    ],
)
def test_mistakes_are_refused_by_name(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
