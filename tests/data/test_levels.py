import math

import numpy as np
import pytest

from jaxasr import InputError
from jaxasr.data import active_level, mix
from jaxasr.data._augment.noise import NoiseSource, without_silence

RATE = 8000


def p56_sample_by_sample(samples, ratio):
    """The recommendation's own recursion, with 15 thresholds about the tasks' level."""
    thresholds = [2.0**-8 * ratio**power for power in range(-7, 8)]
    pole, hangover = math.exp(-1 / (0.03 * RATE)), 0.2 * RATE
    active, waited, first, second = [0] * 15, [hangover] * 15, 0.0, 0.0
    for sample in samples.tolist():
        first = pole * first + (1 - pole) * abs(sample)
        second = pole * second + (1 - pole) * first
        for index, threshold in enumerate(thresholds):
            waited[index] = 0 if second >= threshold else waited[index] + 1
            active[index] += waited[index] <= hangover and (active[index] > 0 or second >= threshold)
    levels = [10 * math.log10(np.sum(samples**2) / count) for count in active if count]
    margins = [level - 20 * math.log10(threshold) for level, threshold in zip(levels, thresholds, strict=False)]
    return np.interp(15.9, margins[::-1], levels[::-1])


# Its usual thresholds, a factor of two apart, leave an error of interpolation. Closer ones remove it.
@pytest.mark.parametrize(("ratio", "decibels"), [(1.1, 0.01), (2, 0.1)])
def test_the_level_agrees_with_the_recommendations_recursion(synthetic, ratio, decibels):
    for utterance in synthetic.utterances("dev")[:4]:
        samples = np.pad(np.float64(utterance.clean), 4000)
        assert active_level(samples, RATE) == pytest.approx(p56_sample_by_sample(samples, ratio), abs=decibels)


def test_a_tone_has_its_rms_level_whatever_the_silence_around_it():
    tone = 0.1 * np.sin(np.arange(40 * RATE))
    assert active_level(tone, RATE) == pytest.approx(-23.01, abs=0.01)
    assert active_level(np.pad(tone, 40 * RATE), RATE) == pytest.approx(-23.01, abs=0.05)


@pytest.mark.parametrize("gain", [1, 15])
@pytest.mark.parametrize("snr", [-10, 0, 20])
def test_mixing_gives_the_snr_and_never_clips(synthetic, gain, snr):
    clean = gain * synthetic.utterances("dev")[0].clean
    speech, noise = mix(clean, np.random.default_rng(0).laplace(size=len(clean)), snr, RATE)
    assert active_level(speech, RATE) - 10 * np.log10(np.mean(noise**2)) == pytest.approx(snr, abs=1e-3)
    assert np.abs(speech + noise).max() < 1


@pytest.mark.parametrize(
    ("speech", "noise", "snr", "message"),
    [
        (np.zeros(RATE), np.ones(RATE), 0, "speech is digital silence"),
        (np.ones(RATE), np.zeros(RATE), 0, "noise is digital silence"),
        (np.ones(RATE), np.ones(5), 0, "cut or repeat"),
        (np.ones(RATE), np.ones(RATE), np.nan, "SNR"),
        (np.ones(RATE, np.int16), np.ones(RATE), 0, "32768"),
    ],
)
def test_what_cannot_be_mixed_is_refused(speech, noise, snr, message):
    with pytest.raises(InputError, match=message):
        mix(speech, noise, snr, RATE)


def test_silent_stretches_are_dropped_and_short_clips_wrap():
    noise = np.random.default_rng(0).normal(size=1600)
    kept = without_silence(np.concatenate([noise[:800], np.zeros(RATE), noise[800:]]), RATE)
    np.testing.assert_array_equal(kept, noise)
    drawn = NoiseSource([kept]).draw(np.random.default_rng(0), 3200)
    np.testing.assert_array_equal(drawn[:1600], drawn[1600:])


@pytest.mark.parametrize("drift", [0, 0.03])
def test_a_sound_cards_offset_and_drift_count_as_neither_speech_nor_noise(synthetic, drift):
    clean = synthetic.utterances("dev")[0].clean
    offset, hiss = 0.15 + drift * np.sin(np.arange(len(clean)) / RATE), np.random.default_rng(0).normal(size=len(clean))
    noise = mix(clean + offset, 0.01 * hiss + 0.05, 10, RATE)[1]
    assert active_level(clean, RATE) - 10 * np.log10(noise.var()) == pytest.approx(10, abs=0.1)


def test_a_short_sharp_word_has_a_level_between_its_own_and_the_clips():
    clip = np.zeros(RATE)
    clip[-400:] = np.random.default_rng(0).laplace(size=400) ** 3 / 1000
    assert 10 * np.log10(clip.var()) < active_level(clip, RATE) < 10 * np.log10(clip[-400:].var()) + 1
