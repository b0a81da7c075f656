import jax
import numpy as np
import pytest
from helpers import assert_behaves_as_a_transform

from jaxasr import Frames, InputError, chain, waveform
from jaxasr.features import (
    AppendEnergy,
    AppendNoise,
    Deltas,
    Framing,
    Normalize,
    SpecAugment,
    SpeechNormalize,
    Splice,
    log_mel,
    mfcc,
)

NOISE = np.random.default_rng(0).normal(0, 0.05, 10160).astype(np.float32)
ROWS = np.random.default_rng(1).normal(3, 2, (30, 4)).astype(np.float32)


@pytest.mark.parametrize(
    "front_end",
    [
        lambda: chain(mfcc(8000), Normalize(), Deltas()),
        lambda: chain(mfcc(8000, "kaldi", dither=1.0), Deltas(mode="kaldi"), Normalize(variance=True)),
        lambda: chain(log_mel(8000, raw_energy=False), AppendEnergy(), Splice(2, 1)),
    ],
)
def test_padding_batching_gradients_and_lowering(front_end):
    assert_behaves_as_a_transform(front_end(), waveform(NOISE[:2400], 8000), jax.random.key(0), step=1e-9)


def test_only_whole_windows_count():
    assert mfcc(16000)(waveform(NOISE, 16000)).unpadded().shape == (62, 13)


def test_fewer_samples_than_a_window_are_refused():
    with pytest.raises(InputError, match="399 samples, fewer than one window of 400"):
        mfcc(16000)(waveform(NOISE[:399], 16000))


@pytest.mark.parametrize(
    ("samples", "message"),
    [(np.ones(500, np.int16), "32768"), (np.ones((500, 2)), "channels"), (np.full(500, np.nan), "NaN")],
)
def test_samples_outside_the_convention_are_refused(samples, message):
    with pytest.raises(InputError, match=message):
        waveform(samples, 8000)


def test_the_wrong_rate_is_refused():
    with pytest.raises(InputError, match="8000 Hz, but the audio is 16000 Hz"):
        mfcc(8000)(waveform(NOISE, 16000))


@pytest.mark.parametrize("mode", ["htk", "kaldi"])
def test_digital_silence_has_finite_features_and_gradients(mode):
    front_end = chain(mfcc(8000, mode), Normalize(variance=True))
    total, gradient = jax.jit(jax.value_and_grad(lambda x: front_end(waveform(x, 8000)).values.sum()))(np.zeros(800))
    assert np.isfinite(total) and np.isfinite(gradient).all()


def test_dither_is_keyed():
    framing, audio = Framing(8000, dither=2.0, taper="rectangular", preemphasis=0), waveform(np.zeros(8000), 8000)
    first, again, other = (framing(audio, jax.random.key(seed)).values for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any()
    assert first.std() == pytest.approx(2, rel=0.03)
    with pytest.raises(InputError, match="pass a key"):
        framing(audio)


def test_empty_mel_bands_are_named():
    with pytest.raises(InputError, match=r"mel bands \[0, .*fewer bands"):
        log_mel(8000, bands=128)


def test_kaldi_deltas_are_one_convolution_of_the_input():
    first = np.arange(-2, 3) / 10
    extended = np.pad(ROWS[:, 0], 4, "edge")
    actual = Deltas(mode="kaldi")(Frames(ROWS[:, :1])).values
    np.testing.assert_allclose(actual[:, 1], np.correlate(extended[2:-2], first), atol=1e-5)
    np.testing.assert_allclose(actual[:, 2], np.correlate(extended, np.convolve(first, first)), atol=1e-5)


def test_splicing_repeats_the_edges():
    spliced = Splice(1, 2)(Frames(np.arange(3.0)[:, None])).values
    np.testing.assert_array_equal(spliced, [[0, 0, 1, 2], [0, 1, 2, 2], [1, 2, 2, 2]])


def test_normalisation_matches_numpy_far_from_zero():
    expected = (ROWS - ROWS.mean(0)) / ROWS.std(0)
    np.testing.assert_allclose(Normalize(variance=True)(Frames(ROWS + 1000)).values, expected, atol=1e-3)


def test_the_mean_of_speech_does_not_depend_on_the_amount_of_silence():
    speech = np.random.default_rng(0).normal([5, 70], 2, (60, 2)).astype("f")
    for count in 10, 600:
        frames = Frames(np.vstack([speech, np.full((count, 2), [-9, 20], "f")]), domain="cepstra")
        np.testing.assert_allclose(SpeechNormalize()(frames).values[:60], speech - speech.mean(0), atol=0.6)
    assert_behaves_as_a_transform(SpeechNormalize(), Frames(speech, domain="cepstra"))


def test_a_prior_draws_a_short_utterances_mean_towards_it_except_in_c0():
    rows, prior = np.tile(np.float32([4, -2, 50]), (40, 1)), np.float32([1, 0, 10])
    found = SpeechNormalize(prior=prior, prior_frames=120)(Frames(rows, None, "cepstra")).values
    np.testing.assert_allclose(found[0], [0.75 * 3, 0.75 * -2, 0], atol=0.01)


def test_spec_augment_masks_as_many_frames_as_its_settings_say_with_each_bands_mean():
    rows, stage = np.random.default_rng(0).normal(size=(20_000, 3)).astype("f"), SpecAugment(0, 1, 2.0, 5, warp=0)
    masked = np.asarray(jax.jit(stage)(Frames(rows, domain="log-mel"), jax.random.key(0)).values)
    changed = (masked != rows).any(1)
    np.testing.assert_allclose(masked[changed], np.broadcast_to(rows.mean(0), masked[changed].shape), atol=1e-5)
    spared = np.prod([1 - 0.02 * (5 - back) / 5 for back in range(5)])  # No earlier frame starts so long a mask.
    assert changed.mean() == pytest.approx(1 - spared, rel=0.12)
    assert np.array_equal(stage(Frames(rows, domain="log-mel")).values, rows)


def test_spec_augment_warps_every_frame_alike_and_ignores_padding():
    ramps, key = np.float32(np.arange(9) + 100 * np.arange(6)[:, None]), jax.random.key(1)
    shifts = jax.jit(SpecAugment(0, 1, 0, 1, warp=0.5))(Frames(ramps, domain="log-mel"), key).values - ramps
    np.testing.assert_allclose(shifts, np.broadcast_to(shifts[0], shifts.shape), atol=1e-3)
    assert 0.1 < np.abs(shifts).max() < 2
    stage, padded = jax.jit(SpecAugment(2, 2, 30, 2)), Frames(np.pad(ramps, [(0, 5), (0, 0)]), 6, "log-mel")
    np.testing.assert_allclose(stage(padded, key).values[:6], stage(Frames(ramps, domain="log-mel"), key).values, 1e-5)


def test_the_appended_noise_is_the_mean_of_the_real_ends():
    appended = AppendNoise(2, noise_frames=3)(Frames(ROWS, 20)).unpadded()
    np.testing.assert_allclose(appended[:, 4:], np.tile(ROWS[np.r_[:3, 17:20], :2].mean(0), (20, 1)), 1e-5)
    assert np.array_equal(appended[:, :4], ROWS[:20])
